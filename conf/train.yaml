defaults:
  - common
  - channel: scm
  - model: relu
  - recipe: ${model}
  - mix: null
  - trainer: single
  - baselines
  - _self_
  - experiment: null
  - launcher: null
  - override hydra/job_logging: none

snr_range: null # [low,high]: train on SNRs drawn uniformly in dB
estimators: null # null: those of ls, ml, genie, universal, wiener and wideband that apply
resume: null # a run folder to continue
init_from: null # universal, wideband, wideband-fast, a run folder or a checkpoint to start from
workers: 0 # processes that simulate training samples
device: cpu # for the final evaluation; trainer.accelerator chooses it for training

hydra:
  job:
    name: train
  run:
    dir: ${resumed_or:'outputs/${now:%Y-%m-%d}/${now:%H-%M-%S-%f}'}
  help:
    header: Trains a model, then evaluates it beside the baselines.
    footer: |-
      channel: scm, file, recording, custom, rays, tr38901
      model: relu, softmax, cascade, custom, wideband
      recipe: paper, fine_tune, or the model's name for its tuned one (the default)
      mix: sizes, wide, ofdm
      trainer: single, ddp
      launcher: joblib, slurm, slurm_local
      experiment: fig1, fig2_pilots, fig2_antennas, fig3, universal_base, universal, wideband, wideband_fast
