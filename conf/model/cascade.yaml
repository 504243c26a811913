# The network behind `universal`.
kind: cascade
stages: 3
width: 24
head: 8
dilations: [1, 3, 9]
linear_stage: auto # auto: on for a channel file with enough samples
