"""A narrowband network as C: what surrounds the network's own kernels."""
