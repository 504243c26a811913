# What each name in `estimators` stands for. Add your own: +baselines.NAME._target_=module.Class
baselines:
  ls: {_target_: cecnn.estimators.LeastSquares}
  lmmse: {_target_: cecnn.estimators.LMMSE, samples: 50000}
  ml: {_target_: cecnn.estimators.MaximumLikelihood}
  omp: {_target_: cecnn.estimators.GenieOMP, oversampling: 4}
  fe: {_target_: cecnn.estimators.Fast}
  se: {_target_: cecnn.estimators.Structured, points: null}
  ge: {_target_: cecnn.estimators.Gridded, points: null}
  genie: {_target_: cecnn.estimators.Genie}
  bayes: {_target_: cecnn.estimators.Bayes, steps: null, chains: 400}
  gmm: {_target_: cecnn.estimators.GaussianMixture, components: null, samples: 20000, iterations: 30}
  universal: {_target_: cecnn.load, model: universal}
  wiener: {_target_: cecnn.estimators.DelayWindow, start: -0.02, stop: 0.0703125, doppler: 0.01}
  wiener_irc: {_target_: cecnn.estimators.DelayWindow, start: -0.02, stop: 0.0703125, doppler: 0.01, whiten: true}
  wideband: {_target_: cecnn.load, model: wideband}
  wideband-fast: {_target_: cecnn.load, model: wideband-fast}
