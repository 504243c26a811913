# 3GPP TR 38.901 on an OFDM grid. Needs the "sionna" extra. See docs/grids.md.
kind: tr38901
scenario: uma # umi, uma, rma, or cdl-a to cdl-e
delay_spread: 300e-9 # seconds, for CDL
speed: 3 # km/h: a number, or a range
carrier: 3.5e9 # Hz
timing_offset: 0 # seconds, either way
