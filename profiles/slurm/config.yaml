# snakemake --profile profiles/slurm
# Add your site's account and partition in a copy of this file, or on the command line:
#   --default-resources slurm_account=NAME slurm_partition=NAME
executor: slurm
jobs: 100
local-cores: 2
# Each retry asks for more memory and time, and resumes from the journal.
retries: 2
# NFS may take a while to show a node's files to the others.
latency-wait: 60
keep-going: true
