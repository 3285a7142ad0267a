data:
  path: trial.csv
  cluster: village
  treatment: offered
  take_up: took
  outcome: [y, ill]
  unit_covariates: [x]
design: {kind: arms, column: arm}
estimand: {average: person}
crossfit: {repeats: 2, learners: [linear]}
inference: {draws: 200}
