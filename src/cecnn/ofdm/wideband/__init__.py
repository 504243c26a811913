"""The network behind `wideband`. Begin with `Wideband.on_lattice` in network.py.

The letters in a tensor's shape:

B  samples                      S  antennas, as G groups of R rows and C columns
U  streams                      T, K  the grid's symbols and subcarriers
J  sets of streams, alike       L  streams in a set, which share their pilot elements
V  pilot symbols                N  cells along frequency, each of M pilot subcarriers
A  angle bins                   D  delay bins
E  eigenmodes, G·V of them      F  power spectra that a stage is shown
P  combs, V·M of them

The denoiser knows no cells: it takes the P combs for its V symbols, and N for its K.
"""
