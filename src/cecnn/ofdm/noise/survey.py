"""A quick look at whether the noise on a lattice is white, so that white noise costs no more."""

from collections.abc import Iterator
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import avg_pool1d

from cecnn.core.tensors import squared
from cecnn.ofdm.lattice import Lattice, as_combs, unit_noise
from cecnn.ofdm.noise.chance import (
    INDEPENDENT,
    UNKNOWN_FLOOR,
    clearly_above,
    mean_power,
    top_eigenvalue,
)
from cecnn.ofdm.noise.second_look import standardised
from cecnn.ofdm.noise.spikes import MARGIN
from cecnn.ofdm.noise.unpredicted import Tiles, across_combs, tiles_of, unpredicted
from cecnn.ofdm.pilots import GridPilots

WINDOW = 12  # cells
LEAST_SPIKE = 1.6  # over the floor; the network itself copes with a fainter interferer
LEAST_SPUR = 4  # likewise, in a single cell; a filter's roll-off at the band's edge gives 2 to 3
MOST_MISSED = 30  # by a measured floor; one that is further below the noise was set low on purpose
LEAK = 0.03  # of the noise: what the predictor leaves of paths near its level, in their direction
NEARLY_ALL = 0.9  # of the power, in one direction
FLAT = 0.5  # an interferer's delay spectrum has a median of about its mean, and a cluster's less
# A channel's latest paths are unpredictable too. Their share of its power on N cells stayed below
# (FEW_CELLS/N)² + LATE_SHARE/N on validation channels, and below LATE_PEAK in any one cell.
FEW_CELLS, LATE_SHARE, LATE_PEAK = 6, 0.5, 0.01
LEFT_IN_TIME = 0.03  # of those paths, once other symbols have predicted them
# Among n values, a predictor with m taps finds about this many times m/n of signal in noise alone.
FOUND_BY_CHANCE = 8


class Survey(NamedTuple):
    coloured: Tensor  # (B,) bool
    noise: Tensor  # (B, S, P, N): see `unpredicted`
    seen: Tensor  # (P, N): where that is known


@torch.no_grad()
def survey(z: Tensor, lattice: Lattice, least: Tensor) -> Survey:
    """For z (B, S, P, N), whose white floor is known to be at least `least` (B,)."""
    batch, antennas, combs, cells = z.shape
    tiles = tiles_of(lattice, antennas, z.device)
    if tiles is None:
        nothing = z.new_zeros(combs, cells, dtype=torch.bool)
        return Survey(z.new_zeros(batch, dtype=torch.bool), torch.zeros_like(z), nothing)
    noise = unpredicted(z, tiles)
    coloured = _stands_out(z, noise, lattice, tiles, least)
    if coloured.any():
        part, present = z[coloured], lattice.present.flatten(0, 1).all(0).to(z.device)
        sharper = across_combs(standardised(part, present) * tiles.seen)
        confirmed = _stands_out(part, sharper, lattice, tiles, least[coloured])
        coloured = coloured.masked_scatter(coloured, confirmed)
    return Survey(coloured, noise, tiles.seen.expand(combs, -1))


def _stands_out(z: Tensor, noise: Tensor, lattice: Lattice, tiles: Tiles, least: Tensor) -> Tensor:
    _, antennas, combs, cells = z.shape
    power = squared(noise).mean(1)[:, :, tiles.seen]
    mean, count = power.mean((1, 2)), power[0].numel()
    total = squared(z).mean((1, 2, 3))
    late = total * (LEFT_IN_TIME if len(lattice.times) > 1 else 1)
    level, spread = mean.maximum(least), late * ((FEW_CELLS / cells) ** 2 + LATE_SHARE / cells)
    coloured = _uneven(power, antennas, level, least, LATE_PEAK * late)
    coloured |= _directed(noise, count, level, spread)
    # More white noise than was stated or measured. Where every subcarrier has a pilot, that may be
    # the channel's diffuse part on one symbol, and with nothing above it, the channel itself.
    stated = least.clamp_min(1)
    excess = mean > stated * clearly_above(INDEPENDENT * antennas * count)
    excess &= (mean > stated + spread) & ((least >= 1) | (mean < MOST_MISSED))
    if lattice.skips_subcarriers:
        return coloured | excess
    if len(lattice.times) > 1 and excess.any():
        taps = tiles.cells.shape[1] + combs
        total = squared(z[..., tiles.seen]).mean((1, 2, 3))
        coloured |= excess & (total > mean * (1 + FOUND_BY_CHANCE * taps / z[0].numel()))
    return coloured


def _uneven(power: Tensor, antennas: int, level: Tensor, least: Tensor, late: Tensor) -> Tensor:
    """Whether a pilot, a cell, a run of cells or a comb of power (B, P, N) stands out."""
    combs, cells = power.shape[1:]
    cell, width = power.mean(1), min(WINDOW, cells // 2)
    run, comb = avg_pool1d(cell[:, None], width, 1)[:, 0], power.mean(2)
    terms = INDEPENDENT * antennas
    found = power.amax((1, 2)) > (level + late) * max(LEAST_SPUR, clearly_above(terms))
    found |= cell.amax(1) > (level + late) * max(LEAST_SPUR, clearly_above(terms * combs))
    # These may be most of the power, so they are also held against the quietest of their kind.
    for means, count in ((run, terms * combs * width), (comb, terms * cells)):
        low, high = torch.aminmax(means, dim=1)
        usual = (low / max(0.01, mean_power(count, -4))).maximum(least).minimum(level)
        found |= high > (usual + late) * max(LEAST_SPIKE, clearly_above(count))
    return found


def _directed(noise: Tensor, count: int, level: Tensor, late: Tensor) -> Tensor:
    """Whether one direction holds more than its share, and does so at all delays."""
    rows, antennas = noise.flatten(2), noise.shape[1]
    covariance = rows @ rows.mH / count
    chance = max(LEAST_SPIKE, MARGIN * top_eigenvalue(antennas, INDEPENDENT * count))
    chance += LEAK * antennas
    # The level includes the interferer, so no direction can exceed S times it.
    chance = min(chance, max(LEAST_SPIKE, NEARLY_ALL * antennas))
    identity = torch.eye(antennas, dtype=rows.dtype, device=rows.device)
    bound = (chance * level).maximum(antennas * late)[:, None, None] * identity
    found = torch.linalg.cholesky_ex(bound - covariance).info > 0  # cheaper than eigenvalues
    if not found.any():
        return found
    # A faint, late cluster of the channel shows too, but only at its own delay.
    direction = torch.linalg.eigh(covariance).eigenvectors[..., -1:]
    spectrum = squared(torch.fft.fft((direction.mH @ rows).view_as(noise[:, 0]))).mean(1)
    typical = spectrum.median(1).values / mean_power(noise.shape[2], 0)
    return found & (typical > FLAT * spectrum.mean(1))


def _surveys(y: Tensor, noise_var: Tensor, pilots: GridPilots) -> Iterator[tuple[Lattice, Survey]]:
    for lattice in pilots.lattices:
        z = as_combs(unit_noise(y, noise_var, lattice)[0])
        yield lattice, survey(z, lattice, z.real.new_full((len(z),), UNKNOWN_FLOOR))


def is_coloured(y: Tensor, noise_var: Tensor, pilots: GridPilots) -> Tensor:
    """(B,): whether the noise of Y (B, S, T, K), of about this level, is not white anywhere."""
    found = [one.coloured.view(len(y), -1) for _, one in _surveys(y, noise_var, pilots)]
    return torch.cat(found, 1).any(1)


def blind_residual(y: Tensor, noise_var: Tensor, pilots: GridPilots) -> tuple[Tensor, Tensor]:
    """Noise and interference on the grid (B, S, T, K), and the elements (T, K) that show them."""
    noise, seen = torch.zeros_like(y), torch.zeros_like(y[0, 0], dtype=torch.bool)
    for lattice, found in _surveys(y, noise_var, pilots):
        held = found.seen.view(lattice.present.shape).expand(lattice.subcarriers.shape)
        symbols = lattice.symbols[:, :1, None].expand(held.shape)
        at = symbols.to(y.device)[held], lattice.subcarriers.to(y.device)[held]
        rest = found.noise.unflatten(0, (len(y), -1)).transpose(1, 2).flatten(2)
        noise[:, :, at[0], at[1]], seen[at] = rest[..., held.flatten()], True
    return noise * noise_var.sqrt().to(y.real).view(-1, 1, 1, 1), seen
