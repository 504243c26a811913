# The paper's schedule, with the values of its released code.
style: paper
optimizer: adam
epochs: 250
batches: 40
batch_size: 20
learning_rate: 0.001
penalty: 0.01
