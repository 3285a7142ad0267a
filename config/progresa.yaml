# Progresa, Mexico's conditional cash transfer. Villages were randomised, and only poor households
# were eligible, so the spillover is the effect on the children of the others.
data:
  path: ../data/progresa.dta
  source: >-
    copy progresa.dta, a teaching extract of the evaluation surveys, from the GitHub repository
    Alessandro-Dodon/progresa into the data/ folder.
  cluster: villid
  treatment: D_assig
  treated: 1
  outcome: enroll_child
  unit_covariates: [age, sex, lang, ageHH, sexHH, eduHH, yycali]
  cluster_covariates: [entidad]
  categorical: [entidad]
sample:
  keep: year == 1998
  eligible: pov_HH == 1
design:
  kind: arms
  column: D_assig
estimand:
  average: person
report:
  title: Progresa and school enrolment
  outcome: the enrolment rate
seed: 1
