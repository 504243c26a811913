# What `wideband` is trained on: random arrays, grids, environments and hardware flaws.
kind: ofdm
scenarios: 700
tr38901: 0.45 # the share of UMi and UMa, which need the "sionna" extra; the rest is rays
