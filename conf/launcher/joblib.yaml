# @package _global_
# One point of a sweep on each core of this machine. Needs the "joblib" extra.
defaults:
  - override /hydra/launcher: joblib

threads: 1
progress: false

hydra:
  launcher:
    n_jobs: -1
    batch_size: 1
