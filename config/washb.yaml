# WASH Benefits Bangladesh: seven arms in 90 blocks. The two follow-up rounds are one sample.
data:
  path: ../data/washb.csv
  source: see data/README.md.
  cluster: cluster
  outcome: diarrhoea
  unit_covariates: [age, sex]
sample:
  keep: round > 0
design: {kind: arms, column: arm, strata: [block]}
estimators: [hajek, regression, crossfit]
estimand:
  average: person
  scales: [difference, ratio, odds_ratio]
report:
  title: Water, sanitation, handwashing and nutrition in Bangladesh
  outcome: the prevalence of diarrhoea
