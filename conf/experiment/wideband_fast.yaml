# @package _global_
# The training behind the packaged model, which `make wideband-fast` runs.
defaults:
  - wideband

estimators: [ls]
samples: 20

model:
  stages: 2
  width: 12
  head: 8

recipe:
  epochs: 16

hydra:
  run:
    dir: ${resumed_or:outputs/wideband-fast}
