# @package _global_
# The training behind the packaged model, which `make wideband` runs.
defaults:
  - override /model: wideband
  - override /channel: tr38901
  - override /mix: ofdm

snr_range: [-22, 33]
seed: 1000 # figures are reported on other seeds
estimators: [ls, wiener, lmmse]
threads: 1

# The scenario for validation.
channel:
  scenario: umi
antennas:
  array: [2, 2, 4]
  ms: 1

recipe:
  epochs: 31
  batches: 1000
  learning_rate: 0.005

trainer:
  accumulate_grad_batches: 2 # each step sees two scenarios

hydra:
  run:
    dir: ${resumed_or:outputs/wideband}
