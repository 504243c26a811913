# The paper's CNN.
kind: cnn
activation: softmax
convolution: fft # or conv2d: the same weights, in O((SU)²)
