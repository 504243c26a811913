# The paper's channel model on several arrays. List an entry twice to draw it twice as often.
sizes: [[16, 8], [32, 4], [64, 2], [128, 1]]
clusters: [1, 2, 3, 5, 10]
other_spreads: 0
rays: 0
uncorrelated: 0
