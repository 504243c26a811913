# The paper's CNN.
kind: cnn
activation: relu
convolution: fft # or conv2d: the same weights, in O((SU)²)
