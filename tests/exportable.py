"""Networks and inputs for the tests of the C code."""

import numpy as np
import torch
from helpers import simulate

from cecnn import load
from cecnn.channels import Pilots
from cecnn.networks import Cascade, CircularCNN


def shaken(network, size):
    """Every weight differs from its neighbours, so a wrong index shows."""
    with torch.no_grad():
        for parameter in network.parameters():
            parameter += size * torch.randn_like(parameter)
    return network


def cnn(bs, pilots, activation="relu"):
    network = CircularCNN(bs, pilots.ms, activation, blocks=not pilots.orthogonal)
    network.initialise()
    network.pilots = pilots
    return shaken(network, 0.1 / (bs * pilots.ms)), bs, pilots


def cascade(bs, pilots, **options):
    return shaken(Cascade(**options), 0.1), bs, pilots


def with_linear_stage(bs, ms):
    network, *rest = cascade(bs, Pilots.dft(ms), stages=1, dilations=[], fixed_array=(bs, ms))
    linear = network.linear
    linear.vectors.normal_(std=len(linear.values) ** -0.5)
    linear.mean.normal_(std=0.3)
    linear.values.exponential_()
    linear.snr_span.copy_(torch.tensor([1.0, 5.0]))
    return network, *rest


def universal(bs, ms):
    return load("universal"), bs, Pilots.dft(ms)


def samples(bs, pilots):
    """Y and σ² from −30 to 40 dB and at gains from 1e-12 to 1e6. The last Y is zero."""
    _, y, noise_var = simulate(bs, pilots.ms, pilots, 8, torch.linspace(-30, 40, 8))
    gains = torch.tensor([1, 1e-12, 1e6, 1e-6, 1e3, 1e-12, 1e6, 1])
    y, noise_var = y * gains[:, None, None], noise_var * gains**2
    return torch.cat([y, 0 * y[:1]]).numpy(), torch.cat([noise_var, noise_var[:1]]).numpy()


def assert_each_close(actual, expected):
    """Each sample on its own scale."""
    assert actual.shape == expected.shape and actual.dtype == expected.dtype
    scale = (
        abs(expected).max((-2, -1), keepdims=True).clip(1e-300 if expected.itemsize > 8 else 1e-37)
    )
    errors, sizes = (
        np.linalg.norm(x / scale, axis=(-2, -1)) for x in (actual - expected, expected)
    )
    assert (errors <= 1e-4 * sizes).all(), errors / sizes
