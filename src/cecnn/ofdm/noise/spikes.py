"""Covariances over the antennas: a white floor, and the few directions that stand above it."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from cecnn.ofdm.noise.chance import flat_floor, top_eigenvalue

TAPERED_WORTH = 4 / 3  # samples under a sine taper count as this many times the sum of its squares
MARGIN = 1.1  # on what chance explains: the floor is an estimate too
RESOLUTION = 1e-6  # of the largest eigenvalue, in single precision


class Spikes(NamedTuple):
    """R = floor · U diag(excess) Uᴴ, with any leading axes. Chance explains an excess of 1."""

    vectors: Tensor  # U, (..., S, S)
    excess: Tensor  # (..., S)
    floor: Tensor  # (...)

    def shape(self, exponent: float) -> Tensor:
        """(R / floor) to this power."""
        return composed(self.vectors, self.excess**exponent)


def composed(vectors: Tensor, values: Tensor) -> Tensor:
    return (vectors * values[..., None, :]) @ vectors.mH


def powers(hermitian: Tensor, *exponents: float) -> list[Tensor]:
    values, vectors = torch.linalg.eigh(hermitian)
    values = values.maximum(RESOLUTION * values[..., -1:]).clamp_min(1e-30)
    return [composed(vectors, values**exponent) for exponent in exponents]


def find_spikes(samples: Tensor, terms: Tensor, worth: float, least: Tensor) -> Spikes:
    """For samples (B, W, S, n), whose squared weights sum to `terms` (B, W), in W windows.

    Each term is `worth` independent samples. The floor is at least `least` (B,).
    """
    antennas, terms = samples.shape[2], terms.clamp_min(1e-6)
    values, vectors = torch.linalg.eigh(samples @ samples.mH / terms[..., None, None])
    most = terms.amax(1, keepdim=True)
    count = max(1.0, worth * float(most.max()))
    # With fewer samples than antennas, the two swap their roles in the law.
    size = min(antennas, int(count))
    floor = flat_floor(values[..., -size:].clamp_min(0), max(antennas, count))[0] * size / antennas
    floor = floor.maximum(least[:, None]).maximum(RESOLUTION * values[..., -1])
    chance = MARGIN * top_eigenvalue(antennas, count) * (most / terms).sqrt()
    excess = values / floor[..., None]
    return Spikes(vectors, excess.where(excess > chance[..., None], 1), floor)


def local_spikes(noise: Tensor, seen: Tensor, block: int, least: Tensor) -> Spikes:
    """For each block of noise (B, S, P, N), under a Hann window that is two blocks wide.

    The noise is zero where `seen` (P, N) is false.
    """
    steps = torch.arange(2 * block, dtype=least.dtype, device=noise.device)
    taper = torch.sin(torch.pi * (steps + 0.5) / (2 * block))

    def windows(values: Tensor) -> Tensor:
        wide = pad(values, (block // 2, block - block // 2 + -values.shape[3] % block))
        return (wide.unfold(3, 2 * block, block) * taper).permute(0, 3, 1, 2, 4).flatten(3)

    terms = windows(seen[None, None].to(taper)).square().sum((2, 3))
    return find_spikes(windows(noise), terms, TAPERED_WORTH, least)


def wide_spikes(noise: Tensor, seen: Tensor, least: Tensor) -> Spikes:
    """The same for the whole band, as one block."""
    return find_spikes(noise.flatten(2)[:, None], seen.sum().to(least).view(1, 1), 1, least)
