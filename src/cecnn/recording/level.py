"""Measures a recording's noise: each sample's level, and how far all of them can be trusted."""

import math
import sys
import warnings
from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from cecnn.channels import GridPilots, Pilots
from cecnn.core.inputs import noise_floor
from cecnn.core.seeds import complex_normal, seeded
from cecnn.core.tensors import squared
from cecnn.estimators import LinearLS
from cecnn.narrowband.noise.blind import blind_noise
from cecnn.ofdm.doubts import UNKNOWN_NOISE
from cecnn.ofdm.grid import Panel
from cecnn.recording.floor import common_floor, highest_floor
from cecnn.recording.patterns import on_grid

CHUNK_ENTRIES = 2**17  # of Y
SURVEYED_ENTRIES = 2**18
SINGLE_SAMPLES = 16  # on a grid, so many are asked one by one whether their noise shows
TRIAL_SAMPLES = 48  # of pure noise, which show the scatter of a measurement
# The relative error of the mean of the samples' own levels, if their floor is clear and if not.
CLEAR, UNCLEAR = 0.05, 0.25
MOST_OVER_OWN = 1.3  # a common floor further above the samples' own is made of channel

Meter = Callable[[Tensor], Tensor]  # from rows (B, S, pilots) to their levels (B,)


class Measured(NamedTuple):
    levels: Tensor  # (B,)
    whole: Tensor  # (B,): the power of noise and interference, over that of their white part
    doubt: str | None  # why the levels may be channel
    exact: bool = False  # spare pilots hold nothing but noise


class Survey(NamedTuple):
    level: float
    uncertainty: float  # relative
    doubt: str | None
    colour: float  # 1 for white noise


def measure(rows: Tensor, pilots: Pilots | GridPilots, array: Panel | None) -> Measured:
    """Each sample on its own, from rows (B, S, pilots)."""
    if isinstance(pilots, Pilots):
        noise = blind_noise(rows, pilots, noise_floor(rows))
        whole = _spare_colour(rows, pilots) if noise.spare else torch.ones(len(rows))
        return Measured(noise.variance, whole, noise.cause, noise.spare > 0)
    levels, totals = [], []
    with warnings.catch_warnings(record=True, action="always") as caught:
        for part in rows.split(max(1, CHUNK_ENTRIES // (rows.shape[1] * pilots.used.numel()))):
            found = LinearLS().analyse(on_grid(part, pilots), None, pilots, array)
            levels.append(found.noise_var.double())
            totals.append(found.covariance.diagonal(0, 2, 3).real.mean((1, 2)))
    unknown = any(str(warning.message) == UNKNOWN_NOISE for warning in caught or [])
    doubt = "the pilots are few, or the channel fills all delays" if unknown else None
    return Measured(torch.cat(levels), torch.cat(totals) / torch.cat(levels), doubt)


def _spare_colour(y: Tensor, pilots: Pilots) -> Tensor:
    """The periodogram P of white noise has E[P²] = 2 E[P]². A direction or antenna adds more."""
    spare = torch.linalg.qr(pilots.matrix.mH, mode="complete").Q[:, pilots.ms :]
    noise = y @ spare.to(y)
    powers = [squared(part).flatten(1) + 1e-30 for part in (noise, torch.fft.fft(noise, dim=1))]
    return torch.stack([p.square().mean(1) / (2 * p.mean(1) ** 2) for p in powers]).amax(0).sqrt()


def _of_some(rows: Tensor, pilots: Pilots | GridPilots, array: Panel | None) -> Measured:
    """With a doubt only if it concerns most samples."""
    some = rows[:: 1 + rows.numel() // SURVEYED_ENTRIES]
    found = measure(some, pilots, array)
    if found.doubt and isinstance(pilots, GridPilots):
        singles = some[:: 1 + len(some) // SINGLE_SAMPLES].split(1)
        doubts = [measure(one, pilots, array).doubt for one in singles]
        return found if 2 * doubts.count(None) < len(doubts) else found._replace(doubt=None)
    return found


def _vectors(rows: Tensor, pilots: Pilots | GridPilots) -> Tensor:
    """On a grid, the antennas share their delays, so each is a vector of its own."""
    return rows.flatten(0, 1) if isinstance(pilots, GridPilots) else rows.flatten(1)


def meter(rows: Tensor, pilots: Pilots | GridPilots, array: Panel | None) -> Meter:
    """For samples like these. If they cannot show their noise alone, their common floor may."""
    floor = common_floor(_vectors(rows, pilots)) if _of_some(rows, pilots, array).doubt else None
    if floor is None:
        return lambda some: measure(some, pilots, array).levels
    return lambda some: floor.of_each(_vectors(some, pilots)).view(len(some), -1).mean(1)


def steadied(levels: Tensor, shape: tuple[int, ...], measured_by: Meter) -> Tensor:
    """The levels (B,) of rows of this shape, drawn together as far as they differ by chance.

    A level that follows its own sample's noise would bias the loss, and most radios have one level.
    """
    count = max(2, min(TRIAL_SAMPLES, SURVEYED_ENTRIES // math.prod(shape)))
    trial = complex_normal(seeded("trial"), count, *shape)
    scatter = 2 * measured_by(trial).log().var()  # a signal about doubles it
    logs = levels.log()
    off = logs - logs.median()
    spread = off.square().median() / 0.455  # a variance that outliers leave alone
    kept = 1 - (scatter / spread).minimum(8 * scatter / off.square()).nan_to_num(1).clamp_max(1)
    steady = (logs.median() + kept * off).exp()
    return steady * (levels / steady).mean()


def survey(rows: Tensor, pilots: Pilots | GridPilots, array: Panel | None) -> Survey:
    """Of rows (B, S, pilots) that should have one level of noise.

    Many samples show a floor far more exactly than each alone, if their channels leave some
    directions free that they all share, such as late delays.
    """
    levels, whole, doubt, exact = _of_some(rows, pilots, array)
    level, colour = float(levels.mean()), float((whole * levels).sum() / levels.sum())
    if exact:
        levels = measure(rows, pilots, array).levels
        level = float(levels.mean())
        return Survey(
            level, float(levels.std().nan_to_num()) / level / len(rows) ** 0.5, None, colour
        )
    vectors = _vectors(rows, pilots)
    if not doubt:
        colour = max(colour, level / max(highest_floor(vectors), sys.float_info.min))
    own, floor = Survey(level, UNCLEAR if doubt else CLEAR, doubt, colour), common_floor(vectors)
    if floor is None or floor.level > MOST_OVER_OWN * level or floor.uncertainty > own.uncertainty:
        return own
    return Survey(floor.level, floor.uncertainty, None, colour)
