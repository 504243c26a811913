# @package _global_
# The paper's Fig. 3: the networks, on the points and test samples of the baselines.
defaults:
  - fig3_baselines
  - _self_

estimators: []

hydra:
  sweeper:
    params:
      model: relu
