"""The noise variance from the observation alone."""

import math

import torch
from torch import Tensor

from cecnn.channels import Pilots

ENOUGH_ENTRIES = 32  # of pure noise, for a direct measurement to beat the periodogram
BINS_AVERAGED = 10


def estimate_noise(y: Tensor, pilots: Pilots) -> Tensor:
    """σ² for each sample: (B, S, N) -> (B,) float64."""
    y = y.to(torch.complex128)
    bs, count = y.shape[1:]
    spare = bs * (count - pilots.ms)
    if spare < ENOUGH_ENTRIES:
        return _from_quiet_directions(y)
    # With N > U, whatever lies outside the pilots' row space is noise.
    basis = torch.linalg.qr(pilots.matrix.mH).Q.to(y)
    return torch.view_as_real(y - y @ basis @ basis.mH).square().sum((1, 2, 3)) / spare


def _from_quiet_directions(y: Tensor) -> Tensor:
    """The mean of the Hann periodogram over the BS bins that stand near its floor.

    This needs directions from which nothing arrives. The constants were set on validation
    channels at 64×2, for the least loss in the final estimate.
    """
    bs, count = y.shape[1:]
    hann = torch.sin(math.pi * (torch.arange(bs).to(y.real) + 0.5) / bs).square()
    spectrum = torch.fft.fft(y.mT * (hann / hann.norm()))
    power = (spectrum.real.square() + spectrum.imag.square()).mean(1)
    reach = min(BINS_AVERAGED // count, bs // 8) // 2
    power = torch.stack([power.roll(k, 1) for k in range(-reach, reach + 1)]).mean(0)
    tolerance = 1 + 3.5 / math.sqrt((2 * reach + 1) * count)
    level = 1.3 * power.kthvalue(max(1, bs // 4), keepdim=True).values
    for _ in range(4):
        quiet = power <= tolerance * level
        level = (power * quiet).sum(1, keepdim=True) / quiet.sum(1, keepdim=True)
    return level[:, 0]
