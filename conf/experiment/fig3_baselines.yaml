# @package _global_
# The paper's Fig. 3: the baselines, once for each point.
estimators: [genie, omp, ls, universal]
samples: 4000
antennas:
  ms: ${antennas.bs}

hydra:
  mode: MULTIRUN
  sweep:
    dir: outputs/paper/fig3
  sweeper:
    params:
      antennas.bs: 8,16
      snr: -15,-10,-5,0,5,10,15,20
