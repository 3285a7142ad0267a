# WASH Benefits Bangladesh: seven arms in 90 blocks, with a baseline and two follow-up rounds.
data:
  path: ../data/washb.csv
  source: see data/README.md.
  cluster: cluster
  period: round
  baseline: 0
  outcome: diarrhoea
  unit_covariates: [age, sex]
design: {kind: arms, column: arm, strata: [block]}
estimators: [hajek, regression, crossfit]
estimand:
  average: person
  scales: [difference, ratio, odds_ratio]
report:
  title: Water, sanitation, handwashing and nutrition in Bangladesh
  outcome: the prevalence of diarrhoea
