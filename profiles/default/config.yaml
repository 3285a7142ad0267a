# The workflow locks its output folder itself, with a lock that a killed run releases.
nolock: true
rerun-incomplete: true
# Every rule's params hold a fingerprint of its settings, inputs and code, so other triggers would
# only repeat work, as when the data file moves.
rerun-triggers: [mtime, params]
scheduler: greedy
