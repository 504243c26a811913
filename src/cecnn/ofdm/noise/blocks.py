"""The covariance of noise and interference in each block of subcarriers, from a residual."""

import math
from functools import lru_cache
from typing import NamedTuple

import torch
from torch import Tensor

from cecnn.core.tensors import squared
from cecnn.core.torch_state import lasting
from cecnn.ofdm.grid import BLOCK
from cecnn.ofdm.lattice import Lattice
from cecnn.ofdm.noise.chance import relative_levels
from cecnn.ofdm.noise.low_rank import LowRank, spectrum

BLOCK_PILOTS = 12  # a lattice's blocks are widened until they hold this many
LOCAL_INTERFERERS = 8  # directions in a block
# Over the whole band an interferer may fill all directions, and lift the floor by this much.
LIFTED_FLOOR = 1e4


class Windows(NamedTuple):
    """Hann windows that are two blocks wide, each around its block."""

    pilots: Tensor  # (blocks, n): the pilots under each
    taper: Tensor  # (blocks, n): their weights; 0 fills up a row
    block: Tensor  # (pilots,): each pilot's own
    place: Tensor  # (pilots,): where it stands in the flattened (blocks, n)

    def gather(self, x: Tensor) -> Tensor:
        """(B, S, pilots) -> (B, blocks, S, n)."""
        return x[:, :, self.pilots].transpose(1, 2)

    def scatter(self, x: Tensor) -> Tensor:
        """The way back, each pilot from its own block."""
        return x.transpose(1, 2).flatten(2)[..., self.place]


def windows(places: Tensor, width: int, blocks: int) -> Windows:
    """For pilots on the subcarriers `places`, in blocks of `width`."""
    ordered, order = places.sort(stable=True)
    centres = (torch.arange(blocks, device=places.device) + 0.5) * width - 0.5
    first, last = (torch.searchsorted(ordered, centres + way * width) for way in (-1, 1))
    steps = first[:, None] + torch.arange(max(1, int((last - first).max()))).to(first)
    pilots = order[steps.clamp_max(len(order) - 1)]
    taper = ((places[pilots] - centres[:, None]) * (math.pi / 2 / width)).cos().square()
    block = places // width
    place = block * steps.shape[1] + order.argsort() - first[block]
    return Windows(pilots, taper.float() * (steps < last[:, None]), block, place)


@lru_cache(maxsize=64)
@lasting()
def lattice_windows(lattice: Lattice, device: torch.device) -> Windows:
    """Over its flattened (P, N), with blocks of whole cells."""
    times, size, cells = lattice.present.shape
    width = max(BLOCK // lattice.period, math.ceil(BLOCK_PILOTS / (times * size)))
    places = torch.arange(cells, device=device).repeat(times * size)
    return windows(places, width, math.ceil(cells / width))


def is_even(noise: Tensor, shares: Tensor, independence: Tensor, lattice: Lattice) -> Tensor:
    """(B,): whether all blocks of noise (B, S, P, N), which is worth `shares`, have one level."""
    where = lattice_windows(lattice, noise.device)
    power, terms = (
        (part.sum(1).flatten(1)[:, where.pilots] * where.taper).sum(2)
        for part in (squared(noise), shares)
    )
    return (relative_levels(power / terms.clamp_min(1e-6), terms * independence)[0] == 1).all(1)


def block_noise(residual: Tensor, seen: Tensor, where: Windows, least: Tensor) -> LowRank:
    """For each block (B, blocks), from a residual (B, S, pilots) where `seen` (B, pilots).

    The blocks share one floor, unless theirs differ significantly. It is at least `least` (B,).
    """
    taper = where.taper * seen[:, where.pilots]
    terms = taper.sum(2)
    count = terms.square() / taper.square().sum(2).clamp_min(1e-12)
    samples = where.gather(residual) * taper.sqrt()[:, :, None]
    found = spectrum(samples, terms, count, LOCAL_INTERFERERS)
    levels, typical = relative_levels(found.floor, found.samples * found.size / 2)
    return found.over((levels * typical).maximum(least[:, None]))


def quiet_floor(blocks: LowRank) -> Tensor:
    """(B,): the floor that a quarter of the blocks have at most."""
    return blocks.floor.quantile(0.25, 1, interpolation="lower")
