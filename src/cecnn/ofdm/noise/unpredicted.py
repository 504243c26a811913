"""The part of each pilot that neither its neighbours nor the other symbols predict.

A channel is smooth along frequency, or at least the same from symbol to symbol. Noise and other
cells' users are neither. So this residual holds them and no channel, before any estimate exists.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from cecnn.core.tensors import squared
from cecnn.core.torch_state import lasting
from cecnn.ofdm.lattice import Lattice

LONGEST_RUN, SHORTEST_RUN = 16, 4  # cells that predict each other
PILOTS_PER_TAP = 3  # with fewer, the predictor learns the noise itself
ENOUGH_RUNS = 384  # to fit it on
TINY = 1e-30


class Tiles(NamedTuple):
    """Runs of neighbouring cells. Each cell is predicted in the run where it is most central."""

    cells: Tensor  # (tiles, length)
    home: Tensor  # (N,): each cell's place in the flattened tiles
    seen: Tensor  # (N,): false for a cell that lies in no run
    examples: Tensor  # (runs, length): places in a flattened (S, P, N)


@lru_cache(maxsize=64)
@lasting()
def tiles_of(lattice: Lattice, antennas: int, device: torch.device) -> Tiles | None:
    """None if the lattice has too few evenly spaced pilots to tell noise from channel."""
    rows, cells = lattice.present.flatten(0, 1).shape
    length = lattice.run_length(min(LONGEST_RUN, cells // 2, rows * cells // PILOTS_PER_TAP))
    if length < SHORTEST_RUN:
        return None
    runs = lattice.whole_runs(length).numpy()
    inner = np.isin(runs - 1, runs) & np.isin(runs + 1, runs)
    starts = runs[~inner | (runs % (length // 2) == 0)]
    tile = np.searchsorted((starts[1:] + starts[:-1] + length - 1) / 2, np.arange(cells))
    place = np.arange(cells) - starts[tile]
    # Every start takes part equally often, so that a spur is white among the examples.
    turns = min(antennas * rows, -(-ENOUGH_RUNS // len(runs)))
    row = np.arange(turns * len(runs)).reshape(-1, turns) % (antennas * rows)
    parts = (
        starts[:, None] + np.arange(length),
        tile * length + place.clip(0, length - 1),
        (place >= 0) & (place < length),
        (row * cells + runs[:, None]).reshape(-1, 1) + np.arange(length),
    )
    return Tiles(*(torch.from_numpy(part).to(device) for part in parts))


def unpredicted(z: Tensor, tiles: Tiles) -> Tensor:
    """z (B, S, P, N) on P combs -> its residual, in which white noise keeps its power."""
    examples = (
        z.flatten(1).index_select(1, tiles.examples.flatten()).view(-1, *tiles.examples.shape)
    )
    examples = examples * (squared(examples).sum(2, keepdim=True) + TINY).rsqrt()
    covariance = examples.mH @ examples
    along = _innovation(covariance + covariance.flip(1, 2).conj())  # a run reversed is one too
    runs = z.flatten(1, 2).index_select(2, tiles.cells.flatten()).view(len(z), -1, along.shape[1])
    rest = (runs @ along).view(*z.shape[:3], -1).index_select(3, tiles.home) * tiles.seen
    return across_combs(rest)


def across_combs(rest: Tensor) -> Tensor:
    """What the other combs do not predict of a residual (B, S, P, N)."""
    if rest.shape[2] == 1:
        return rest
    # Each comb on its own scale, since one symbol may be noisier than the others; and each cell
    # too, so that only what persists all over the band passes for channel.
    power = squared(rest).sum(1, keepdim=True)
    rows = (power / (power.sum(2, keepdim=True) + TINY)).mean(3, keepdim=True) + 1e-12
    even = (rest * (rows * (power / rows).sum(2, keepdim=True) + TINY).rsqrt()).transpose(1, 2)
    even, rows = even.flatten(2), rows[:, 0].sqrt()
    return (_innovation(even @ even.mH).mH * rows / rows.mT)[:, None] @ rest


def _innovation(covariance: Tensor) -> Tensor:
    """C⁻¹ with unit columns: column i leaves what the other entries do not predict of entry i."""
    values, vectors = torch.linalg.eigh(covariance)
    # Adding the floor's level keeps its chance lows from dominating.
    load = values[:, values.shape[1] // 4, None].maximum(1e-6 * values[:, -1:]) + 1e-12
    inverse = (vectors * (load / (values.clamp_min(0) + load))[:, None]) @ vectors.mH
    return inverse * squared(inverse).sum(1, keepdim=True).rsqrt()
