# @package _global_
# The paper's Fig. 2, left: the baselines, once for each point.
estimators: [genie, ge, ml, omp, ls, universal]
samples: 4000

hydra:
  mode: MULTIRUN
  sweep:
    dir: outputs/paper/fig2
  sweeper:
    params:
      pilots.count: 2,4,8,16
