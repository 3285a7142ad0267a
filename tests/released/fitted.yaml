data:
  path: data.csv
  cluster: home
  treatment: a
  outcome: y
  unit_covariates: [x, girl]
  cluster_covariates: [region]
types: {sizes: [1+]}
design: {kind: mixed_logistic}
estimators: [ipw, hajek, parametric]
policy: {alpha: [0.4, 0.6], by: region, reference: 0.5}
estimand: {average: person}
inference: {draws: 200}
