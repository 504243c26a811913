# @package _global_
# The paper's Fig. 2, left: the networks, on the points and test samples of the baselines.
defaults:
  - fig2_pilots_baselines
  - _self_

estimators: []

hydra:
  sweeper:
    params:
      model: relu,softmax
