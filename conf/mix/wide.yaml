# What `universal` is trained on. List an entry twice to draw it twice as often.
sizes:
  [[64, 2], [32, 4], [8, 8], [64, 2], [128, 2], [16, 2], [64, 16], [64, 2], [4, 2], [32, 1],
   [64, 2], [16, 16], [64, 4], [8, 1], [64, 2], [256, 1], [32, 8], [64, 1], [4, 4], [24, 3],
   [64, 2], [32, 2], [128, 8], [16, 4], [12, 32]]
clusters: [1, 2, 3, 3, 3, 3, 3, 4, 5, 7, 10]
other_spreads: 0.14
rays: 0.14
uncorrelated: 0.05
