"""Bases for the axes without a geometry: G groups of antennas, and V pilot symbols."""

import math

import torch
from torch import Tensor

from cecnn.core.tensors import squared

CLEAR_OF_NOISE = 2  # standard deviations by which a bin must exceed the noise to count in full
QUIET_WEIGHT = 0.01  # of the other bins, so that a sample without a strong one still has a basis


@torch.no_grad()
def eigenbases(z: Tensor, panel: tuple[int, int]) -> tuple[Tensor, Tensor]:
    """The sample's own eigenvectors over G and over V, from the bins that stand above the noise.

    z is (B, G, V, R·C, K) with unit noise, on a panel (R, C). An axis of one gets an empty basis.
    The bases turn what polarisations or symbols have in common into a few strong groups.
    """
    bases = [z.new_empty(0), z.new_empty(0)]
    if z.shape[1] * z.shape[2] > 1:
        bins = torch.fft.fftn(z.unflatten(3, panel), dim=(3, 4, 5), norm="ortho")
        bins = bins.flatten(3)
        power = squared(bins).mean((1, 2), keepdim=True)
        level = 1 + CLEAR_OF_NOISE / math.sqrt(z.shape[1] * z.shape[2])
        bins = bins * ((1 - level / power.clamp_min(level)) + QUIET_WEIGHT).sqrt()
        for axis in (1, 2):
            if z.shape[axis] > 1:
                vectors = bins.movedim(axis, 1).flatten(2)
                covariance = (vectors @ vectors.mH).to(torch.complex128)
                bases[axis - 1] = torch.linalg.eigh(covariance).eigenvectors.to(z.dtype)
    return bases[0], bases[1]


def rotate(z: Tensor, bases: tuple[Tensor, Tensor], back: bool = False) -> Tensor:
    """(B, G, V, ...) into the eigenbases, or out of them."""
    over_groups, over_times = (basis if back or not len(basis) else basis.mH for basis in bases)
    if len(over_groups):
        z = (over_groups @ z.flatten(2)).view(z.shape)
    if len(over_times):
        z = (over_times[:, None] @ z.flatten(3)).view(z.shape)
    return z
