"""The noise variance of an OFDM grid from its pilots alone."""

import math
from functools import lru_cache
from typing import NamedTuple

import torch
from torch import Tensor

from cecnn.core.tensors import squared
from cecnn.ofdm.grid import Panel
from cecnn.ofdm.lattice import Lattice
from cecnn.ofdm.noise.chance import flat_floor
from cecnn.ofdm.noise.few_pilots import level_of_few
from cecnn.ofdm.pilots import GridPilots

LARGEST_PATCH, SMALLEST_PATCH = 48, 8  # entries
ENOUGH_PATCHES = 4096
MOSTLY = 0.8
ENOUGH_ENERGIES, EVEN_FLOOR = 256, 0.6  # patches; and their median floor over the mean one
MOST_OVER_PATCHES = 3  # on white noise, the two levels scatter by this factor
CLEAR_SIGNAL = 1.5  # over the floor's top


class Floor(NamedTuple):
    level: Tensor  # σ² (B,) float64
    seen: Tensor  # (B,): whether the sample itself shows a floor
    told: Tensor  # (B,): or else `level_of_few` could tell noise from signal


def estimate_grid_noise(y: Tensor, pilots: GridPilots, array: Panel) -> Floor:
    """From Y (B, S, T, K).

    Patches of neighbouring antennas, symbols and subcarriers span few dimensions. The noise is
    the flat floor under the eigenvalues of their covariance. No taper is needed, so neither gaps
    nor an uncalibrated array raise that floor.
    """
    parts = [_from_lattice(y, lattice, array) for lattice in pilots.lattices]
    levels, seen, sure, clear = (torch.cat(part, 1) for part in zip(*parts, strict=True))
    told = sure.any(1)
    if told.double().mean() < MOSTLY:  # where many fail the tests, others may pass by chance
        told &= clear.any(1)
    level = ((levels * sure).sum(1) / sure.sum(1)).where(told, levels.amin(1))
    return Floor(level, seen.any(1), told)


@lru_cache(maxsize=64)
def _patch(lattice: Lattice, array: Panel) -> tuple[int, ...]:
    """Grows along each axis in turn, as long as patches outnumber their entries threefold."""
    sizes = (*array, math.prod(lattice.present.shape[:2]), lattice.run_length(LARGEST_PATCH))
    patch = [1] * 5
    for axis in (4, 2, 4, 3, 1, 4, 0) * LARGEST_PATCH:
        grown = [length + (other == axis) for other, length in enumerate(patch)]
        if grown[axis] <= sizes[axis] and math.prod(grown) <= LARGEST_PATCH:
            places = math.prod(s - p + 1 for s, p in zip(sizes[:4], grown, strict=False))
            if places * len(lattice.whole_runs(grown[4])) >= 3 * math.prod(grown):
                patch = grown
    return tuple(patch)


def _from_lattice(y: Tensor, lattice: Lattice, array: Panel) -> tuple[Tensor, ...]:
    """The floor for each set of streams, (B, J); whether it is seen, is noise, and clearly so."""
    patch = _patch(lattice, array)
    seen = lattice.gather(y).to(torch.complex128)
    z = seen.flatten(3, 4).unflatten(2, array)
    for axis, length in enumerate(patch, 2):
        z = z.unfold(axis, length, 1)
    starts = lattice.whole_runs(patch[4])
    starts = starts[:: max(1, math.prod(z.shape[2:6]) * len(starts) // ENOUGH_PATCHES)]
    patches = z[:, :, :, :, :, :, starts.to(y.device)].flatten(7).flatten(2, 6)
    count, size = max(1, patches.shape[2]), patches.shape[3]
    values, vectors = torch.linalg.eigh(patches.mH @ patches / count)
    values = values.clamp_min(0)

    level, count_on_floor, top = flat_floor(values, count)
    has_floor = count_on_floor >= max(4, size / 4)
    # Noise is at all antennas. A floor that a dead one causes is only in the patches around it.
    on_floor = torch.arange(size, device=y.device) < count_on_floor[..., None]
    places = math.prod(z.shape[2:5])
    if places > 1 and patches.shape[2]:
        some = patches.unflatten(2, (places, -1))[:, :, :, :: 1 + count // ENOUGH_ENERGIES]
        energy = (squared(some.flatten(2, 3) @ vectors) * on_floor[:, :, None]).sum(3)
        energy = energy.unflatten(2, (places, -1)).mean(3)
        has_floor &= energy.median(2).values > EVEN_FLOOR * energy.mean(2)
    noiseless = values[..., size // 4] <= 1e-10 * values[..., -1]
    has_signal = (values[..., -1] > CLEAR_SIGNAL * top) | noiseless
    # A channel hardly changes from one symbol to the next, and pilots skip only subcarriers that
    # their neighbours can stand for. So what is white across those is noise in any case.
    smooth = len(lattice.times) > 1 or lattice.skips_subcarriers
    sure = (has_floor & (has_signal | smooth) | noiseless) & (size >= SMALLEST_PATCH)
    clear = (count_on_floor >= max(16, 0.6 * size)) & (values[..., -1] > 10 * level)
    visible = sure
    if smooth and not sure.all() and (few := level_of_few(seen, lattice)) is not None:
        # Paths beyond the cyclic prefix would pass for noise, but the patches still bound it.
        fits = ~sure & (few < MOST_OVER_PATCHES * level)
        level, sure = few.where(fits, level), sure | fits
    return level / lattice.noise_gain.to(y.device), visible, sure, clear
