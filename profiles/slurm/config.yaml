# snakemake sweep --profile profiles/slurm
# The rules state their own threads, memory and run time. The checkout and its .venv must be on a
# file system that the nodes share.
executor: slurm
jobs: 100
latency-wait: 60
# default-resources:
#   slurm_account: my_account
#   slurm_partition: my_partition
# Without an accounting database sacct sees no job end, and Snakemake waits for ever. Then use:
# slurm-status-command: squeue
