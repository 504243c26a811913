defaults:
  - common
  - channel: scm
  - baselines
  - _self_
  - experiment: null
  - launcher: null
  - override hydra/job_logging: none

checkpoint: null # a run folder or checkpoint, which also supplies the scenario's defaults
trust_code: false # true: import the user's network or channel model that the checkpoint names
estimators: null # null: those of ls, ml, genie, universal, wiener and wideband that apply
device: cpu

hydra:
  job:
    name: evaluate
  help:
    header: Evaluates a saved model and/or baselines. snr may be a list.
    footer: |-
      channel: scm, file, recording, custom, rays, tr38901
      launcher: joblib, slurm, slurm_local
      experiment: fig1_baselines, fig2_pilots_baselines, fig2_antennas_baselines, fig3_baselines
