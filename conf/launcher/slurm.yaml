# @package _global_
# One Slurm job for each point of a sweep. Needs the "submitit" extra.
defaults:
  - override /hydra/launcher: submitit_slurm

threads: 1
progress: false

hydra:
  launcher:
    partition: null
    cpus_per_task: 1
    mem_gb: 4
    timeout_min: 60
    max_num_timeout: 3 # a requeued point goes on from its last checkpoint
