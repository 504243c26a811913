# @package _global_
# The paper's Fig. 2, right: the baselines, once for each point.
estimators: [genie, ge, ml, omp, ls, universal]
samples: 4000

hydra:
  mode: MULTIRUN
  sweep:
    dir: outputs/paper/fig2
  sweeper:
    params:
      antennas.bs: 8,16,32,64,128
