# @package _global_
# The paper's Fig. 2, right: the networks, on the points and test samples of the baselines.
defaults:
  - fig2_antennas_baselines
  - _self_

estimators: []

hydra:
  sweeper:
    params:
      model: relu,softmax
