# A campaign for HIV testing, which reached eight Chinese cities two at a time: a stepped wedge.
data:
  path: ../data/hiv.csv
  source: see data/README.md.
  cluster: city
  period: period
  treatment: intervention
  outcome: tested
design: {kind: rollout}
estimators: [hajek]
estimand:
  average: person
  scales: [difference, ratio]
report:
  title: Promoting HIV testing in eight cities
  outcome: HIV testing
