"""A covariance over the antennas as a white noise floor plus a few directions of interference."""

from typing import NamedTuple

import torch
from torch import Tensor

from cecnn.core.tensors import squared
from cecnn.ofdm.noise.chance import mean_power, thresholded, top_eigenvalue

POWER_STEPS = 2  # of subspace iteration; directions that matter are far above the floor
FLOOR_SCATTER = -2  # standard deviations: a floor that is low by chance must not make interferers
DYNAMIC_RANGE = 1e6  # of a covariance's eigenvalues, so that it stays definite in single precision


class Spectrum(NamedTuple):
    """The leading eigenvectors of a sample covariance, with any leading axes."""

    vectors: Tensor  # (..., S, r)
    values: Tensor  # (..., r), descending
    floor: Tensor  # (...): the mean of the eigenvalues that do not stand out
    samples: Tensor  # (...): the number of independent ones
    size: Tensor  # (...): antennas that are not all zero

    def over(self, floor: Tensor) -> "LowRank":
        """Keeps the eigenvalues that exceed this floor (...) by more than chance."""
        floor = floor.maximum(self.values[..., 0] / DYNAMIC_RANGE).clamp(1e-30, 1e30)
        threshold = top_eigenvalue(self.size, self.samples)[..., None]
        return LowRank(floor, self.vectors, thresholded(self.values / floor[..., None], threshold))


class LowRank(NamedTuple):
    """R = floor · (I + U diag(gains − 1) Uᴴ)."""

    floor: Tensor  # (...)
    vectors: Tensor  # U, (..., S, r)
    gains: Tensor  # (..., r), at least 1

    def apply(self, exponent: float, x: Tensor) -> Tensor:
        """(R / floor)^exponent · x, for x (..., S, n)."""
        vectors = self.vectors.to(x.dtype)
        return x + (vectors * (self.gains**exponent - 1)[..., None, :]) @ (vectors.mH @ x)

    def matrix(self) -> Tensor:
        """R / floor, (..., S, S)."""
        identity = torch.eye(self.vectors.shape[-2]).to(self.vectors)
        return self.apply(1, identity)


def spectrum(samples: Tensor, terms: Tensor, count: Tensor, rank: int) -> Spectrum:
    """Of Σ x xᴴ / terms, for samples (..., S, n) that are worth `count` (...) independent ones.

    Up to `rank` directions are found, at O(S · n · rank).
    """
    size = samples.any(-1).sum(-1).clamp_min(1)
    samples = samples.to(torch.complex128) * terms.clamp_min(1e-6).rsqrt()[..., None, None]
    if samples.shape[-2] <= rank:
        values, vectors = torch.linalg.eigh(samples @ samples.mH)
    else:
        steps = torch.arange(samples.shape[-1], device=samples.device)
        basis = samples @ (steps[:, None] % rank == torch.arange(rank).to(steps)).to(samples)
        for _ in range(POWER_STEPS):
            basis = samples @ (samples.mH @ torch.linalg.qr(basis).Q)
        basis = torch.linalg.qr(basis).Q
        inside = basis.mH @ samples
        values, vectors = torch.linalg.eigh(inside @ inside.mH)
        vectors = basis @ vectors
    values, count = values.flip(-1).clamp_min(0), count.clamp_min(1).expand(values.shape[:-1])
    floor = _floor(values, squared(samples).sum((-2, -1)), size[..., None], count[..., None])
    return Spectrum(
        vectors.flip(-1).to(torch.complex64), values.float(), floor.float(), count, size
    )


def _floor(values: Tensor, trace: Tensor, size: Tensor, count: Tensor) -> Tensor:
    """The mean of what the k largest eigenvalues leave, for the last k that stands above it."""
    k = torch.arange(values.shape[-1] + 1, device=values.device)
    taken = torch.nn.functional.pad(values.cumsum(-1), (1, 0))
    others, left = (size - k).clamp_min(1), (count - k).clamp_min(1)  # a direction uses up a sample
    floors = (trace[..., None] - taken).clamp_min(0) / others * count / left
    threshold = top_eigenvalue(others + 1, left) / mean_power(others * left, FLOOR_SCATTER)
    stands = (values[..., k - 1] > threshold * floors) & (2 * k < count) & (k < size)
    stands &= floors * DYNAMIC_RANGE**2 > values[..., :1]  # copies of an antenna leave no noise
    return floors.gather(-1, (stands * k).amax(-1, keepdim=True))[..., 0]
