# Health insurance in Karnataka, India: Imai, Jiang and Malani (2021), JASA 116.
# Villages were randomised to offer it to 40% or to 80% of their households.
data:
  path: ../data/india.csv
  source: >-
    in R, write.csv(RCT2::india, "india.csv", row.names = FALSE), and copy the file into the data/
    folder.
  cluster: id
  treatment: Z
  take_up: D
  outcome: Y
  cluster_covariates: [DistrictId]
  categorical: [DistrictId]
  labels:
    A: {0: 40% offered, 1: 80% offered}
design:
  kind: arms
  column: A
report:
  title: An offer of health insurance and hospital spending in India
  outcome: hospital spending
  units: rupees
seed: 1
