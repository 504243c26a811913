# Clusters of rays on an OFDM grid. See docs/grids.md.
kind: rays
clusters: 24 # the most; each user draws a number
delay_spread: [20e-9, 1e-6] # seconds: a number, or a range
line_of_sight: 0.4 # the share of users
speed: 3 # km/h: a number, or a range
carrier: 3.5e9 # Hz
timing_offset: 0.5e-6 # seconds, either way
