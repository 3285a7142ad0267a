# Election observers in Ghana. Constituencies were randomised in blocks of three, and a lottery then
# chose areas within the treated ones. Did irregular registrations move to the areas nearby?
data:
  path: ../data/ghana.csv
  source: see data/README.md.
  cluster: constituency
  unit: area
  treatment: treated
  outcome: growth
design: {kind: arms, column: arm, strata: [block]}
exposure:
  distance: {path: ../data/ghana_distances.csv, from: area, to: other, column: km, within: 5}
estimand:
  average: person
report:
  title: Election observers and voter registration in Ghana
  outcome: the growth in registrations
