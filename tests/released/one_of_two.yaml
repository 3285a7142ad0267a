data: {path: pairs.csv, cluster: home, treatment: a, outcome: y, unit_covariates: [x]}
design: {kind: cluster_probability, column: chance}
policy: {alpha: [0, 0.5, 1], reference: 0}
crossfit: {repeats: 1, learners: [linear]}
inference: {draws: 200}
