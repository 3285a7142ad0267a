# A synthetic trial of a cholera vaccine. Two thirds of those who took part were vaccinated.
data:
  path: ../data/vaccinesim.csv
  source: see data/README.md.
  cluster: group
  treatment: A
  outcome: Y
  unit_covariates: [X1, X2]
design: {kind: mixed_logistic, participation: B, randomisation: 2/3}
estimators: [hajek]
policy: {alpha: [0.3, 0.45, 0.6], reference: 0.3}
estimand:
  scales: [effectiveness]
report:
  title: A cholera vaccine's effectiveness, by coverage
  outcome: the risk of cholera
