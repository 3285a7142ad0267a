# A subsample of a trial of pneumococcal vaccine, in 36 areas.
data:
  path: ../data/pneumococcal.csv
  source: see data/README.md.
  cluster: area
  outcome: episodes
design: {kind: arms, column: vaccine}
estimators: [hajek]
estimand:
  average: person
  scales: [difference, ratio, effectiveness]
report:
  title: A pneumococcal vaccine
  outcome: episodes of pneumonia
