"""Noise without channel: the part of the pilots that lies far from the channel's delays.

Runs of neighbouring pilots are written in a basis that is ordered by the distance from a central
delay. The channel fills the first modes. Noise and other cells' users fill all of them alike.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from cecnn.core.tensors import squared
from cecnn.core.torch_state import lasting
from cecnn.ofdm.lattice import Lattice

RUN, OVERLAP = 32, 8  # pilots; a run's outermost ones show little of their noise
SHORTEST_RUN = 8  # combs with fewer pilots form one run together, across the symbols
# The basis diagonalises the correlation 1/(1 + (Δ/reach)²). Its spectrum falls by 120 dB over the
# range of delays, which is as much as double precision can put in order.
REACH_IN_CELLS, REACH_IN_SYMBOLS = 9, 30
CENTRES = 16  # the central delays that are tried
TRIAL_BEAMS, TRIAL_RUNS = 4, 8  # they are tried on these
LEAST_CHANNEL, LEAST_NOISE = 1 / 4, 1 / 6  # shares of the modes
RUN_WORTH = 3  # the most that they count as: one interferer may repeat on all beams and symbols
MODE_ROUNDING = 1e-12  # of the loudest mode: what single precision leaves in the others


class Runs(NamedTuple):
    """R runs of L pilots, which cover the P combs of N cells."""

    pilots: Tensor  # (R, L): places in the flattened (P, N)
    home: Tensor  # (P·N,): each pilot's place in the flattened (R, L), where it is most central
    present: Tensor  # (P·N,)
    modes: Tensor  # (R or 1, L, L): orthonormal columns
    ramps: Tensor  # (CENTRES, R or 1, L): they move each central delay to zero


class Projection(NamedTuple):
    """Q for each sample: onto the modes that hold no channel."""

    runs: Runs
    ramp: Tensor  # (B, 1, R or 1, L)
    kept: Tensor  # (B, L): 1 for those modes, and else 0

    def __call__(self, x: Tensor) -> Tensor:
        """Q x for runs x (B, S, R, L)."""
        inside = _times(x * self.ramp, self.runs.modes) * self.kept[:, None, None]
        return _times(inside, self.runs.modes.mT) * self.ramp.conj()

    def widest(self) -> "Projection":
        """With as few channel modes as there may be."""
        modes = torch.arange(self.kept.shape[1], device=self.kept.device)
        kept = (modes >= LEAST_CHANNEL * len(modes)).float()
        return self._replace(kept=kept.expand_as(self.kept))

    def diagonal(self) -> Tensor:
        """Qᵢᵢ (B, R, L): the share of its white noise that each pilot keeps."""
        shares = torch.einsum("rik,bk->bri", self.runs.modes.real.square(), self.kept)
        return shares.expand(-1, len(self.runs.pilots), -1)


def _times(x: Tensor, matrices: Tensor) -> Tensor:
    """(..., R, L) times each run's matrix."""
    return x @ matrices[0] if len(matrices) == 1 else torch.einsum("...ri,rik->...rk", x, matrices)


def _cut_into_runs(present: np.ndarray, joined: int) -> tuple[np.ndarray, np.ndarray]:
    """`pilots` and `home` for pilots (V, M, N), of which `joined` combs form one sequence."""
    numbers = np.arange(present.size).reshape(present.shape)
    rows = numbers.reshape(-1, joined, present.shape[2]).swapaxes(1, 2)
    groups = [row[present.flat[row]] for row in rows if present.flat[row].any()]
    if min(map(len, groups)) < SHORTEST_RUN:
        groups = [numbers.T[present.T]]
    length, runs = min(RUN, *map(len, groups)), []
    for group in groups:
        count = 1 + math.ceil((len(group) - length) / (length - OVERLAP * length // RUN))
        starts = np.linspace(0, len(group) - length, count).round().astype(int)
        runs.append(group[starts[:, None] + np.arange(length)])
    pilots, home = np.concatenate(runs), np.zeros(present.size, int)
    for place in np.argsort(-abs(np.arange(length) - (length - 1) / 2), kind="stable"):
        home[pilots[:, place]] = np.arange(len(pilots)) * length + place
    return pilots, home


def ordered_modes(
    cells: np.ndarray, times: np.ndarray | int, slots: np.ndarray | int
) -> tuple[np.ndarray, np.ndarray]:
    """From the distances (..., L, L) of a run's pilots: the modes' powers, and the modes."""
    prior = 1 / (1 + (cells / REACH_IN_CELLS) ** 2) / (1 + (times / REACH_IN_SYMBOLS) ** 2)
    powers, modes = np.linalg.eigh(prior * (slots == 0))
    return powers[..., ::-1], modes[..., ::-1]


@lru_cache(maxsize=64)
@lasting()
def runs_of(lattice: Lattice, device: torch.device) -> Runs:
    present = lattice.present.numpy()
    # One stream has one channel on all of a symbol's combs. Under a cover code, they differ.
    joined = present.shape[1] if lattice.codes.shape[2] == 1 else 1
    pilots, home = _cut_into_runs(present, joined)
    symbol, slot, _ = (axis.flatten() for axis in np.indices(present.shape))
    cell = lattice.places[0].numpy().flatten() * joined / lattice.period
    time, slot = lattice.times.numpy()[symbol], slot // joined
    geometry = np.stack([axis[pilots] - axis[pilots[:, :1]] for axis in (cell, time, slot)], 1)
    kinds, kind = np.unique(geometry.round(6), axis=0, return_inverse=True)
    kind = kind.flatten() if len(kinds) > 1 else np.zeros(1, int)
    cells, times, slots = (kinds[..., None] - kinds[:, :, None]).swapaxes(0, 1)
    modes = ordered_modes(cells, times, slots)[1][kind].astype(np.complex64)
    centres = np.fft.fftfreq(CENTRES)[:, None, None]
    ramps = np.exp(2j * np.pi * centres * kinds[kind, 0]).astype(np.complex64)
    parts = pilots, home, present.flatten(), modes, ramps
    return Runs(*(torch.from_numpy(part).to(device) for part in parts))


def eigenbeams(x: Tensor) -> Tensor:
    """A few uncorrelated beams of the antennas of x (B, S, ·, ·), in which each takes part."""
    numbers = torch.arange(x.shape[1], device=x.device)
    members = numbers % TRIAL_BEAMS == numbers[:TRIAL_BEAMS, None]
    rows = (members * (1j * numbers.float().square()).exp()) @ x.flatten(2)  # no null at any angle
    return (torch.linalg.eigh(rows @ rows.mH).eigenvectors.mH @ rows).unflatten(2, x.shape[2:])


def fit_projection(x: Tensor, runs: Runs) -> Projection:
    """The likeliest central delay and number of channel modes, for runs x (B, S, R, L).

    Each eigenbeam of the antennas has a floor of its own, or an interferer would hide the channel.
    """
    count, length = x.shape[2:]
    some = torch.linspace(0, count - 1, min(count, TRIAL_RUNS)).round().long()
    kinds = some if len(runs.modes) > 1 else [0]
    turned = eigenbeams(x[:, :, some])[:, None] * runs.ramps[:, None, kinds]
    power = squared(_times(turned, runs.modes[kinds]))  # (B, centres, beams, R, L)
    power = power + MODE_ROUNDING * power.amax((1, 2, 3, 4), keepdim=True) + 1e-30
    level = power[..., length // 4 :].mean(4, keepdim=True).amin(1, keepdim=True).sum(2, True)
    best = _description_length(power / level).flatten(1).argmin(1)  # so a loud run counts no more
    kept = (torch.arange(length, device=x.device) >= best[:, None] % length) & (length > 1)
    return Projection(runs, runs.ramps[best // length, None], kept.float())


def _description_length(power: Tensor) -> Tensor:
    """(..., S, R, L) -> (..., L): in nats, if the modes from each one on share a noise floor.

    Each earlier mode has a power of its own. It costs one nat, and one more for each beam.
    """
    beams, count, length = power.shape[-3:]
    power, first = power.mean(-2), torch.arange(length, device=power.device)
    floor = power.flip(-1).cumsum(-1).flip(-1) / (length - first)
    own = power.log().cumsum(-1) - power.log()
    misfit = (own + (length - first) * floor.log()).sum(-2)
    cost = min(count, RUN_WORTH) * misfit + (1 + beams) * first
    allowed = (first >= LEAST_CHANNEL * length) & (length - first >= LEAST_NOISE * length)
    return cost.where(allowed, torch.inf)
