style: tuned
optimizer: adam
epochs: 12
batches: 256
batch_size: 64
learning_rate: 0.003
penalty: 0
