data: {path: homes.csv, cluster: home, treatment: chose, outcome: y, unit_covariates: [x]}
types: {sizes: [3+]}
design: {kind: mixed_logistic}
estimators: [hajek, parametric, crossfit]
policy: {odds: [0.5, 2]}
sensitivity: {strengths: [{cf_y: 0.1, cf_d: 0.1}]}
crossfit: {repeats: 2, learners: [linear]}
inference: {draws: 200}
