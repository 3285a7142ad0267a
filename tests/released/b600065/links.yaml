data: {path: homes.csv, cluster: home, unit: id, treatment: a, outcome: y, unit_covariates: [x]}
design: {kind: bernoulli, probability: 0.5}
exposure: {links: {path: friends.csv, from: id, to: friend}}
policy: {alpha: [0.3, 0.7]}
crossfit: {repeats: 2, learners: [linear]}
inference: {draws: 200}
