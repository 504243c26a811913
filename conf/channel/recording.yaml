# Noisy observations or LS estimates, without the true channel. See docs/recordings.md.
kind: recording
path: null
key: null # the variable, where the file has several
axes: null # such as [sample,bs,pilot] or [sample,bs,symbol,subcarrier]
pilots: null # a variable or a file; null: the file's own
noise_var: null # a number, a variable, a file or estimate; null: the file's own, else measured
bundle: null # on a grid: the subcarriers that share a precoder, or a list of where they start
split_seed: 0
