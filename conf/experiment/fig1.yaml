# @package _global_
# The paper's Fig. 1: the networks, on the points and test samples of the baselines.
defaults:
  - fig1_baselines
  - _self_

estimators: []

hydra:
  sweeper:
    params:
      model: relu,softmax
