# Channels from a .npy, .npz, .mat or .h5 file. See docs/files.md.
kind: file
path: null
key: null # the variable, where the file has several
axes: null # such as [sample,bs,ms]; subcarrier:fft names subcarriers that start at DC
normalize: sample # or dataset
split_seed: 0 # apart from `seed`, so that another seed cannot test on training samples
