defaults:
  - common
  - channel: scm
  - _self_
  - override hydra/job_logging: none

output: null # .npz, .mat or .h5

hydra:
  job:
    name: generate
  # The output file is all that this command leaves behind.
  run:
    dir: .
  sweep:
    subdir: .
  help:
    header: Writes H, Y, pilots and noise_var from the simulator to output=FILE.
    footer: "channel: scm, custom, rays, tr38901"
