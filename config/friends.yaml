# Weather insurance in rural China: Cai, de Janvry and Sadoulet (2015), AEJ: Applied Economics 7(2).
# Did an intensive session in the first round raise take-up among friends in the second?
# The design is a simplification of the trial's.
data:
  path: ../data/households.csv
  source: see data/README.md for households.csv and links.csv.
  cluster: village
  unit: id
  treatment: early
  outcome: takeup_survey
  unit_covariates: [age, male]
sample:
  derive: {early: delay == 0 and intensive == 1}
  eligible: delay == 0
design:
  kind: bernoulli
  probability: 0.55
exposure:
  links: {path: ../data/links.csv, from: id, to: friend}
policy:
  alpha: [0.25, 0.5, 0.75]
  reference: 0.25
estimand:
  average: person
  subgroups: {uninformed: delay == 1 and info_none == 1}
inference:
  small_sample: true
report:
  title: Friends and the purchase of weather insurance
  outcome: the purchase rate
seed: 1
