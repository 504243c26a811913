# @package _global_
# The network for OFDM grids.
defaults:
  - override /channel: rays

model:
  kind: wideband
  stages: 4
  width: 20
  head: 12
