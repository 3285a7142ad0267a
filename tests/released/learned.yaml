data:
  path: data.csv
  cluster: home
  treatment: a
  outcome: y
  unit_covariates: [x, girl]
  cluster_covariates: [region]
types: {sizes: [1+]}
design: {kind: super_learner, learners: [linear]}
exposure: count
policy: {alpha: [0.4, 0.6]}
crossfit: {repeats: 2, learners: [linear]}
inference: {draws: 200}
