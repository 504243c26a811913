# The 3GPP spatial channel model. Spreads are standard deviations, in degrees.
kind: scm
clusters: 3
spread_bs: 2
spread_ms: 35
