# A SYNTHETIC study: a lottery for a schooling grant among the children of 3,000 made-up
# households. The workflow generates the data, and draws the true effects beside the estimates.
data:
  path: synthetic:households
  cluster: household
  treatment: enrolled
  outcome: days_attended
  unit_covariates: [age, sex, test_score]
  cluster_covariates: [income, region]
  labels:
    region: {north: north, south: south}
    sex: {boy: boy, girl: girl}
sample:
  derive: {secondary: age >= 12}
types:
  by: [region]
  sizes: [1, 2, 3+]
design:
  kind: stratified
  strata: [region, secondary]
policy:
  alpha: {from: 0.1, to: 0.9, step: 0.1}
  reference: 0.5
report:
  title: A schooling grant and attendance (synthetic demo)
  outcome: school attendance
  units: days
seed: 1
