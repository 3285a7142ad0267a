data: {path: trial.csv, cluster: village, treatment: offered, outcome: y, unit_covariates: [x]}
design: {kind: arms, column: arm, strata: [block]}
estimand: {subgroups: {girls: girl == 1}}
crossfit: {repeats: 2, learners: [linear]}
inference: {draws: 200}
