# @package _global_
# The second training behind the packaged model. The network cannot tell a weak channel from a low
# SNR, so the range acts as its prior: one that reaches −20 dB costs accuracy at −10 and −5 dB.
defaults:
  - universal_base
  - _self_

init_from: outputs/universal_base
snr_range: [-15, 30]
seed: 1001

recipe:
  epochs: 6
  learning_rate: 0.001

hydra:
  run:
    dir: ${resumed_or:outputs/universal}
