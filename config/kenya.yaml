# Voter registration in Kenya: local registration, crossed with a message by SMS or by canvassers.
data:
  path: ../data/kenya.csv
  source: see data/README.md.
  cluster: station
  outcome: registered
  unit_covariates: [poverty, distance]
  labels:
    message: {0: control, 1: SMS, 2: canvass}
sample:
  derive:
    local: arm in ["local", "local + SMS", "local + canvass"]
    message: (arm in ["SMS", "local + SMS"]) + 2 * (arm in ["canvass", "local + canvass"])
design: {kind: arms, column: [local, message], strata: [block]}
estimators: [hajek, regression, crossfit]
estimand:
  average: person
report:
  title: Voter registration in Kenya
  outcome: the share newly registered
