# @package _global_
# The paper's Fig. 1: the baselines, once for each point.
estimators:
  - genie
  - {name: bayes, _target_: cecnn.estimators.Bayes, chains: 200} # half the usual, for time
  - ge
  - fe
  - ml
  - omp
  - ls
  - universal
samples: 4000

hydra:
  mode: MULTIRUN
  sweep:
    dir: outputs/paper/fig1
  sweeper:
    params:
      channel.clusters: 1,3,10
      snr: -15,-10,-5,0,5,10,15,20
