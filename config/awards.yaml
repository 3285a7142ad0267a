# Cash awards for matriculating, in Israeli schools. The schools' pairs are ignored.
data:
  path: ../data/awards.csv
  source: see data/README.md.
  cluster: school
  outcome: matriculated
  unit_covariates: [earlier_score, father_ed, mother_ed]
sample:
  keep: year == 2001
design: {kind: arms, column: treated}
estimators: [hajek, regression, crossfit]
estimand:
  average: person
  subgroups: {girls: sex == "Girl", boys: sex == "Boy"}
  compare: [[girls, boys]]
report:
  title: Achievement awards
  outcome: the matriculation rate
