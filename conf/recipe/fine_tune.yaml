# For a cascade or wideband with init_from. It is their default on a recording.
style: tuned
optimizer: soap
epochs: 8
batches: 128
batch_size: 48
learning_rate: 0.002
penalty: 0
