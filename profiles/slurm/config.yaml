# spillover run STUDY.yaml -- --profile slurm
# Each rule asks for time and memory in proportion to its input, and twice as much on each retry.
executor: slurm
jobs: 100
retries: 2
latency-wait: 60
# Name your site's partition and account here, or with --default-resources:
# default-resources:
#   slurm_partition: short
#   slurm_account: my_lab
