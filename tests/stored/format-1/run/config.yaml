snr: 5
antennas:
  bs: 6
  ms: 2
pilots:
  count: 2
  kind: dft
  path: null
  seed: 0
samples: 50
seed: 0
threads: null
progress: false
channel:
  kind: scm
  clusters: 3
  spread_bs: 2
  spread_ms: 35
model:
  kind: cnn
  activation: relu
  convolution: fft
recipe:
  style: tuned
  optimizer: adam
  epochs: 1
  batches: 5
  batch_size: 64
  learning_rate: 0.01
  penalty: 0
trainer:
  accelerator: cpu
  devices: 1
  logger: false
baselines:
  ls:
    _target_: cecnn.estimators.LeastSquares
  lmmse:
    _target_: cecnn.estimators.LMMSE
    samples: 50000
  ml:
    _target_: cecnn.estimators.MaximumLikelihood
  omp:
    _target_: cecnn.estimators.GenieOMP
    oversampling: 4
  fe:
    _target_: cecnn.estimators.Fast
  se:
    _target_: cecnn.estimators.Structured
    points: null
  ge:
    _target_: cecnn.estimators.Gridded
    points: null
  genie:
    _target_: cecnn.estimators.Genie
  gmm:
    _target_: cecnn.estimators.GaussianMixture
    components: null
    samples: 20000
    iterations: 30
  universal:
    _target_: cecnn.load
    model: universal
snr_range: null
estimators:
- ls
resume: null
init_from: null
workers: 0
device: cpu
