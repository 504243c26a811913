# @package _global_
# The first of the two trainings behind the packaged model. `make universal` runs both.
defaults:
  - override /model: cascade
  - override /mix: wide

snr_range: [-20, 30]
seed: 1000 # figures are reported on other seeds
estimators: [ls, genie]
threads: 1

recipe:
  epochs: 60
  batches: 1000
  batch_size: 48
  learning_rate: 0.004

hydra:
  run:
    dir: ${resumed_or:outputs/universal_base}
