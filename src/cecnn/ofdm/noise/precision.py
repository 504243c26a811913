"""One weight for every pilot: the inverse of its noise's covariance over the antennas."""

import math
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from cecnn.core.tensors import squared
from cecnn.ofdm.grid import BLOCK
from cecnn.ofdm.lattice import Lattice
from cecnn.ofdm.noise.chance import INDEPENDENT, clearly_above
from cecnn.ofdm.noise.levels import levels
from cecnn.ofdm.noise.spikes import local_spikes, powers, wide_spikes
from cecnn.ofdm.noise.unpredicted import Tiles, unpredicted

BLOCK_PILOTS = 12  # a block is widened until it holds this many
OWN_SHARE = 0.7  # of an antenna's noise that the others must not predict, for it to be its own


class Precision(NamedTuple):
    """W = √w Q⁻¹ √w at each pilot of z (B, S, P, N), on P combs of N cells.

    The weights w serve gaps, where they are 0, and spurs and noisy blocks, symbols and antennas.
    Q serves interferers: it is I but for their directions, and holds for a block of cells.
    """

    root: Tensor  # √w, (B, S or 1, P, N)
    shape: Tensor  # Q⁻¹, (B, blocks or 1, S, S)
    block: int  # cells

    def __call__(self, residual: Tensor) -> Tensor:
        return self.root * by_block(self.shape, self.root * residual, self.block)

    def scaled(self, root: Tensor) -> "Precision":
        return self._replace(root=self.root * root)

    def combs(self) -> Tensor:
        """The typical weight of each comb over that of the best one, (B, 1, P, 1)."""
        weights = self.root.square().mean(1, keepdim=True)
        typical = weights.where(weights > 0, torch.nan).nanmedian(3, keepdim=True).values
        typical = typical.nan_to_num(0)
        return (typical / typical.amax(2, keepdim=True)).clamp_min(1e-8)

    def per_block(self) -> Tensor:
        """About the mean of W over each block, (B, blocks, S, S)."""
        root = _blocks(self.root.square().mean(2), self.block, "replicate").mean(3).sqrt().mT
        return root[..., None] * self.shape * root[:, :, None]


def block_of(lattice: Lattice) -> int:
    combs = math.prod(lattice.present.shape[:2])
    return max(BLOCK // lattice.period, -(-BLOCK_PILOTS // combs))


def shared_precision(blocks: Tensor) -> Tensor:
    """P (B, 1, S, S) of precisions W (B, blocks, S, S).

    Each block counts by its own weight, so that P^(−1/2) W P^(−1/2) stays below about I.
    """
    return (blocks @ powers(blocks.mean(1, keepdim=True), -1)[0] @ blocks).mean(1, keepdim=True)


def by_block(matrices: Tensor, z: Tensor, block: int = 0) -> Tensor:
    """Applies (B, blocks or 1, S, S) to the antennas of z (B, S, P, N)."""
    if matrices.shape[1] == 1:
        return (matrices[:, 0] @ z.flatten(2)).view(z.shape)
    blocks = _blocks(z, block).permute(0, 3, 1, 2, 4)
    found = (matrices @ blocks.flatten(3)).view(blocks.shape)
    return found.permute(0, 2, 3, 1, 4).flatten(3)[..., : z.shape[3]]


def _blocks(values: Tensor, block: int, mode: str = "constant") -> Tensor:
    return pad(values, (0, -values.shape[-1] % block), mode).unflatten(-1, (-1, block))


def first_precision(z: Tensor, tiles: Tiles, block: int, least: Tensor) -> Precision:
    """A safe start from z (B, S, P, N) alone: the mean covariance, but for outliers and combs.

    The white floor is at least `least` (B,).
    """
    seen = tiles.seen.expand(z.shape[2], -1)
    gross = _taming(z, seen, least)  # or the prediction would smear a spur over its neighbours
    noise = unpredicted(z * gross, tiles)
    fine = _taming(noise, seen, least)
    spikes = wide_spikes(noise * fine, seen, least)
    return Precision(gross * fine * spikes.floor[..., None, None].rsqrt(), spikes.shape(-1), block)


def _taming(values: Tensor, seen: Tensor, least: Tensor) -> Tensor:
    """Factors (B, 1, P, N) that bring loud pilots and combs down to their surroundings."""
    found = levels(squared(values).mean(1), seen, 1, least)
    return (found.run / found.pilot).sqrt()[:, None]


def fit_precision(noise: Tensor, seen: Tensor, block: int, least: Tensor) -> Precision:
    """From `noise` (B, S, P, N), zero unless `seen` (P, N). What chance explains stays white."""
    tamed = _taming(noise, seen, least)  # or a spur would pass for an interferer in its blocks
    antennas = _noisy_antennas(noise * tamed, seen, least).rsqrt()[..., None, None]
    noise = noise * antennas
    local = local_spikes(noise * tamed, seen, block, least).shape(-0.5)
    # An interferer that is too weak to show in a block still shows in the whole band.
    rest = by_block(local, noise, block)
    rest = rest * levels(squared(rest).mean(1), seen, noise.shape[1], least).pilot.rsqrt()[:, None]
    whitener = wide_spikes(rest, seen, torch.ones_like(least)).shape(-0.5) @ local
    power = squared(by_block(whitener, noise, block)).mean(1)
    root = levels(power, seen, noise.shape[1], least).pilot.rsqrt()[:, None]
    return Precision(root * antennas, whitener.mH @ whitener, block)


def _noisy_antennas(noise: Tensor, seen: Tensor, least: Tensor) -> Tensor:
    """Each antenna's own noise over the usual one, (B, S). 1 unless it is clearly above."""
    antennas, count = noise.shape[1], int(seen.sum())
    spikes = wide_spikes(noise, seen, least)
    shared = spikes.shape(1).diagonal(0, 2, 3).real * spikes.shape(-1).diagonal(0, 2, 3).real
    power = squared(noise).sum((2, 3)) / count
    usual = power.kthvalue(1 + (antennas - 1) // 4, keepdim=True).values.maximum(least[:, None])
    own = (OWN_SHARE * shared[:, 0] < 1).all(1, keepdim=True)
    return (power / usual).where(own & (power > usual * clearly_above(INDEPENDENT * count)), 1)
