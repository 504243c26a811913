style: tuned
optimizer: soap
epochs: 14
batches: 256
batch_size: 32
learning_rate: 0.008
penalty: 0
