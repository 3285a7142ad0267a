# A trial that has yet to be run: spillover plan config/plan.yaml. See docs/planning.md.
clusters: [50, 100, 200]
size: 20
icc: 0.1
saturations: [0, 0.5]
shares: best
