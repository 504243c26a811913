style: tuned
optimizer: soap
epochs: 8
batches: 256
batch_size: 48 # a sample counts once for every 128 pilot entries
learning_rate: 0.008
penalty: 0
