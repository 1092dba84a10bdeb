# Run on Slurm. Each rule's memory and time come from its estimated cost, and grow with each retry.
executor: slurm
jobs: 64
retries: 2
# One failed shard does not hold up the others.
keep-going: true
# Seconds to wait for a file to show on a network disk.
latency-wait: 60

# Add your site's names here, or on the command line.
# default-resources:
#   slurm_account: my_account
#   slurm_partition: my_partition
