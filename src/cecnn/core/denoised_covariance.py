"""The covariance of channels, from samples that hold noise of a known covariance."""

import math

import torch
from torch import Tensor

LEAST_NOISE = 1e-6  # of the largest eigenvalue; the samples do not reach weaker directions


def without_noise(total: Tensor, noise: Tensor, entries: float) -> Tensor:
    """From the sample covariance `total` (D, D) of so many independent noisy `entries`.

    Subtracting `noise` would leave the sampling error of its eigenvalues, which a filter takes
    for channel. With the noise whitened and γ = D/samples, an eigenvalue λ > (1 + √γ)² comes from
    a channel mode of power θ, where λ = (1 + θ)(1 + γ/θ). Its eigenvector holds the share
    (1 − γ/θ²)/(1 + γ/θ) of that (Donoho, Gavish and Johnstone, 2018). The others share the rest.
    """
    levels, basis = torch.linalg.eigh(noise)
    reached = levels > LEAST_NOISE * levels[-1]
    root, basis = levels[reached].sqrt(), basis[:, reached]
    values, modes = torch.linalg.eigh((basis / root).mH @ total @ (basis / root))
    ratio = len(values) ** 2 / entries
    clear = values > (1 + math.sqrt(ratio)) ** 2
    half = (values - 1 - ratio) / 2
    power = half + (half.square() - ratio).clamp_min(0).sqrt()
    power = (power * (1 - ratio / power.square()) / (1 + ratio / power)).where(clear, 0)
    rest = ((values - 1 - power).sum() / (~clear).sum().clamp_min(1)).clamp_min(0)
    modes = (basis * root) @ modes
    return (modes * power.maximum(rest * (~clear).any())) @ modes.mH
