# Snakemake runs a script with its own Python when the rule's environment has none. That Python has
# spillover, which planned the run, and the package versions that the fingerprints record. A second
# Python here would have neither. To make that one environment with conda, use environment.yml.
channels:
  - conda-forge
  - nodefaults
dependencies: []
