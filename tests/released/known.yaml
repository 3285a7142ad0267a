data:
  path: data.csv
  cluster: home
  treatment: a
  outcome: y
  unit_covariates: [x, girl]
  cluster_covariates: [region]
types: {sizes: [1-2, 3+]}
design: {kind: stratified, strata: [region]}
policy: {alpha: [0.3, 0.7], target: priority}
estimand: {subgroups: {girls: girl == 1}}
crossfit: {repeats: 2, learners: [linear, ridge]}
inference: {draws: 200}
