# @package _global_
# The Slurm launcher's dry run: all points start at once, as processes of this machine.
defaults:
  - override /hydra/launcher: submitit_local

threads: 1
progress: false
