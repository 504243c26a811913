"""The noise variance from the observation alone."""

import math

import torch
from torch import Tensor

from cecnn.core.tensors import squared
from cecnn.narrowband.pilots import Pilots

BINS_AVERAGED = 10


def spare_entries(bs: int, pilots: Pilots) -> int:
    """How many dimensions of one sample hold nothing but noise."""
    return bs * max(0, pilots.count - pilots.ms)


def estimate_noise(y: Tensor, pilots: Pilots) -> Tensor:
    """σ² for each sample: (B, S, N) -> (B,) float64."""
    y = y.to(torch.complex128)
    spare = spare_entries(y.shape[1], pilots)
    if not spare:
        return _from_quiet_directions(y)
    # With N > U, whatever lies outside the pilots' row space is noise.
    basis = torch.linalg.qr(pilots.matrix.mH).Q.to(y)
    return torch.view_as_real(y - y @ basis @ basis.mH).square().sum((1, 2, 3)) / spare


def hann(bs: int, like: Tensor) -> Tensor:
    return torch.sin(math.pi * (torch.arange(bs).to(like.real) + 0.5) / bs).square()


def smoothed_power(spectrum: Tensor) -> tuple[Tensor, int]:
    """|spectrum|² averaged over pilots and nearby bins, (B, N, S) -> (B, S), and over how many."""
    count, bs = spectrum.shape[1:]
    power, reach = squared(spectrum).mean(1), min(BINS_AVERAGED // count, bs // 8) // 2
    power = torch.stack([power.roll(k, 1) for k in range(-reach, reach + 1)]).mean(0)
    return power, (2 * reach + 1) * count


def quiet_bins(power: Tensor, averaged: int, level: Tensor | float) -> Tensor:
    """Which bins of `smoothed_power` noise of this level can explain."""
    return power <= (1 + 3.5 / math.sqrt(averaged)) * level


def _from_quiet_directions(y: Tensor) -> Tensor:
    """The mean of the Hann periodogram over the BS bins that stand near its floor.

    This needs directions from which nothing arrives. The constants were set on validation
    channels at 64×2, for the least loss in the final estimate.
    """
    bs = y.shape[1]
    window = hann(bs, y)
    power, averaged = smoothed_power(torch.fft.fft(y.mT * (window / window.norm())))
    level = 1.3 * power.kthvalue(max(1, bs // 4), keepdim=True).values
    for _ in range(4):
        quiet = quiet_bins(power, averaged, level)
        level = (power * quiet).sum(1, keepdim=True) / quiet.sum(1, keepdim=True)
    return level[:, 0]
