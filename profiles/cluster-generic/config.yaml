# snakemake --profile profiles/cluster-generic
# For any scheduler with a submit command. This one is for PBS; change it in a copy of this file.
executor: cluster-generic
cluster-generic-submit-cmd: >-
  qsub -V -l select=1:ncpus={threads}:mem={resources.mem_mb}mb -l walltime=00:{resources.runtime}:00
cluster-generic-cancel-cmd: qdel
# Without a status command, Snakemake waits for ever on a job that the scheduler killed:
# cluster-generic-status-cmd: a script that is given a job id and prints running, success or failed
jobs: 100
local-cores: 2
retries: 2
latency-wait: 60
keep-going: true
