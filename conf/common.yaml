# Shared by train, evaluate and generate. docs/configuration.md explains every key.
snr: 5 # dB
antennas:
  bs: 64 # S
  ms: 2 # U
  array: null # on a grid: [groups,rows,columns], in place of bs; the last runs fastest
pilots:
  count: ${antennas.ms} # N
  kind: dft # dft, random or file; on a grid: comb (the default there), dmrs1, dmrs2 or file
  path: null # for kind=file: a U×N matrix, or U×T×K on a grid
  seed: 0 # for kind=random
  symbols: null # on a grid: those that carry pilots; null is all
  step: null # for kind=comb: subcarriers from one pilot to the next; null is U
grid: # for channel=rays and channel=tr38901
  symbols: 1 # T
  subcarriers: 96 # K
  spacing: 60000 # Hz
constellation: null # on a grid: qpsk, 16qam, 64qam or 256qam, sent between the pilots
interference: # on a grid; powers are in dB over the noise
  users: 0 # of other cells
  inr: 10 # their total power
  band: 1 # the share of the subcarriers that they use
  spurs: 0 # tones on random subcarriers
  spur_inr: 30 # the power of each
samples: null # null: 10,000 from the simulator (200 on a grid), or all that a file has
seed: 0
threads: null # null: torch's choice
progress: true

hydra:
  output_subdir: null # a run writes its own resolved config.yaml
  run:
    dir: outputs/${now:%Y-%m-%d}/${now:%H-%M-%S-%f}
  sweep:
    # Neither depends on the time, so a repeated sweep finds its finished points.
    dir: outputs/sweep
    subdir: ${point_name:}
  help:
    template: |
      usage: cecnn ${hydra.job.name} [-m] [KEY=VALUE ...]

      ${hydra.help.header}

      Lists take brackets ('estimators=[ls,ml]'). With -m, commas sweep (-m snr=0,5,10).
      docs/configuration.md explains every key; --hydra-help lists Hydra's own flags.

      Groups, chosen with GROUP=OPTION:
      ${hydra.help.footer}

      Keys and their defaults:
      $CONFIG
