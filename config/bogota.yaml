# Conditional cash transfers in Bogotá, as analysed by Park and Kang (arXiv:2004.08950).
# The data are from Barrera-Osorio, Bertrand, Linden and Perez-Calle (2011), AEJ: Applied
# Economics 3(2). See docs/bogota.md.
data:
  path: ../data/Public_Data_AEJApp_2010-0132.dta
  source: >-
    download openICPSR project 113783 (the replication files of Barrera-Osorio and others, 2011)
    and copy Public_Data_AEJApp_2010-0132.dta into the data/ folder.
  cluster: fu_nim_hogar
  treatment: treatment
  outcome: fu_self_attendance
  unit_covariates: [s_age_sorteo, grade, s_sexo]
  cluster_covariates: [s_edadhead, s_single, s_tpersona, s_puntaje, s_ingtotal, suba]
  labels:
    suba: {0: san_cristobal, 1: suba}
sample:
  derive: {private: school_code == 1}
  randomised: suba == 0 or grade >= 9
  keep: survey_selected == 1
  varying_covariates: drop_clusters
  varying_tolerance: 1
  missing: drop_units
  # Suba has only two households of three, too few to form a type.
  keep_clusters: cluster_size >= 2 and not (suba == 1 and cluster_size >= 3)
types:
  by: [suba]
  sizes: [1, 2, 3+]
design:
  kind: stratified
  strata: [suba, private, r_be_gene, grade]
estimators: [ipw, hajek, crossfit]
exposure: bins
policy:
  by: suba
  alpha: {from: 0, to: 1, step: 0.05}
  reference: design
crossfit:
  folds: 2
  repeats: 100
  learners: paper
  per_type: true
report:
  title: Conditional cash transfers and school attendance in Bogotá
  outcome: the attendance rate
seed: 1
