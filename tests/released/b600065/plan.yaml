clusters: [30, 60]
size: [10, 20]
icc: 0.1
explained: 0.3
saturations: [0, 0.5, 1]
