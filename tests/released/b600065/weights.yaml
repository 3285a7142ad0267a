data:
  path: trial.csv
  cluster: village
  treatment: offered
  outcome: later
  weights: weight
  unit_covariates: [x]
sample: {attrition: model}
design: {kind: arms, column: arm, strata: [pair]}
crossfit: {repeats: 2, learners: [linear]}
inference: {draws: 200}
