"""One pass through a recording, which keeps what was received at the pilots, by pilot pattern."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import torch
from torch import Tensor

from cecnn.channels import GridPilots, Pilots
from cecnn.core.errors import InputError, warn
from cecnn.core.tensors import as_tensor, squared
from cecnn.ofdm.call import GridCall
from cecnn.progress import progress_bar
from cecnn.recording.observations import Call, Observations
from cecnn.recording.rows import Rows

PIECE_ENTRIES = 2**20
MOST_PATTERNS = 64  # each is held in memory
UNEVEN = 1.25  # 1 dB: given noise levels within this factor of their antenna's mean count as even


@dataclass
class Pattern:
    """The samples whose pilots differ at most in their sequence."""

    pilots: Pilots | GridPilots
    rows: Rows  # (S, pilots), at unit power; NaN where an antenna is dead or to be ignored
    # For each sample: its place in the file, its power, and its given noise over that, or NaN.
    facts: list[Tensor] = field(default_factory=list)


def on_grid(rows: Tensor, pilots: Pilots | GridPilots) -> Tensor:
    """(B, S, pilots) -> Y, as `estimate` takes it."""
    if isinstance(pilots, Pilots):
        return rows
    y = rows.new_zeros(*rows.shape[:2], *pilots.grid_shape)
    y[:, :, pilots.used.to(y.device)] = rows
    return y


def read_patterns(seen: Observations) -> tuple[list[Pattern], str]:
    """The most common pattern first; and a digest of the samples."""
    layout, patterns, digest = seen.layout, list[Pattern](), hashlib.sha256()
    places = np.arange(layout.length("sample")).reshape(
        [layout.shape[p] for p in layout.sample_axes]
    )
    zeros = others = 0
    for index in progress_bar(seen.pieces(PIECE_ENTRIES), "Reading", leave=False, delay=0.5):
        place = torch.tensor(np.ravel(places[tuple(index[p] for p in layout.sample_axes)]))
        for call in seen.read(index):
            for samples, pilots, y, noise in _runs(call):
                held = y.flatten(1).any(1)
                zeros += int((~held).sum())
                if not held.any():
                    continue
                if (found := _matched(patterns, pilots, y[held])) is None:
                    others += int(held.sum())
                    continue
                pattern, y = found
                rows, facts = _normalised(y, None if noise is None else noise[held], pattern.pilots)
                pattern.rows.append(rows)
                pattern.facts.append(torch.cat([place[samples][held, None], facts], 1))
                for values in (rows.nan_to_num(0), facts.log().float().nan_to_num(0)):
                    digest.update(values.numpy().tobytes())
    if not patterns:
        raise InputError(f"{seen.variable.path}: the samples are all zero. Check how it was saved.")
    if zeros:
        print(f"Dropped {zeros:,} all-zero samples")
    if others:
        warn(
            f"{seen.variable.path} has more than {MOST_PATTERNS} patterns of pilots and gaps, so "
            f"{others:,} samples are left out. Cut all samples to the elements that they share."
        )
    for pattern in patterns:
        own = pattern.pilots
        digest.update((own.matrix if isinstance(own, Pilots) else own.values).numpy().tobytes())
    return sorted(patterns, key=lambda pattern: -pattern.rows.count), digest.hexdigest()[:6]


def _runs(call: Call) -> Iterator[tuple[slice, Pilots | GridPilots, Tensor, Tensor | None]]:
    """Runs of samples with one pattern: which, its pilots, y (B, S, pilots), and their noise."""
    if isinstance(call.pilots, Pilots):
        y = as_tensor(call.y, "Y").to(torch.complex128)
        noise = None if call.noise_var is None else as_tensor(call.noise_var, "noise_var")
        yield slice(None), call.pilots, y, None if noise is None else noise.double().expand(y.shape)
        return
    grids = GridCall(*call[:3], call.keywords["array"], call.keywords.get("bundle"))
    for pilots, run in grids.patterns:
        samples = slice(run.start, run.stop)
        y = grids.y[samples]
        noise = (
            None if grids.noise is None else grids.noise[samples].expand(y.shape)[..., pilots.used]
        )
        yield samples, pilots, y[..., pilots.used].to(torch.complex128), noise


def _matched(
    patterns: list[Pattern], pilots: Pilots | GridPilots, y: Tensor
) -> tuple[Pattern, Tensor] | None:
    """The known pattern, with y turned to its sequence; or a new one, while there is room."""
    for pattern in patterns:
        if (own := pattern.pilots) is pilots:
            return pattern, y
        if isinstance(own, GridPilots) and isinstance(pilots, GridPilots):
            turn = own.turn_to(pilots.values)
            if turn is not None:
                return pattern, y * turn[own.used].conj()
    if len(patterns) == MOST_PATTERNS:
        return None
    patterns.append(Pattern(pilots, Rows(tuple(y.shape[1:]))))
    return patterns[-1], y


def _normalised(y: Tensor, noise: Tensor | None, pilots: Pilots | GridPilots) -> list[Tensor]:
    """The rows, and the last two `facts`. Given noise levels are made equal on all antennas."""
    live = torch.ones(y.shape, dtype=torch.bool)
    if isinstance(pilots, GridPilots):  # quantised data have single zeros, but no symbol of them
        symbol = pilots.used.nonzero()[:, 0]
        heard = y.real.new_zeros(*y.shape[:2], pilots.grid_shape[0]).index_add(2, symbol, y.abs())
        live = heard[..., symbol] > 0
    level = y.real.new_full((len(y), 1, 1), torch.nan)
    if noise is not None:
        live = live & noise.isfinite()
        noise = noise.where(live, torch.nan)
        antennas = noise.nanmean(2, keepdim=True)
        level = antennas.nanmean(1, keepdim=True)
        y = y * (level / antennas).sqrt()
        if ((noise / antennas).log().abs() > np.log(UNEVEN)).any():
            warn(
                "The given noise differs between an antenna's pilots, and training and scores take "
                "it for white. Make it infinite, on all antennas, where it stands out."
            )
    y = y.where(live, torch.nan)
    power = squared(y).nanmean((1, 2), keepdim=True)
    return [(y / power.sqrt()).to(torch.complex64), torch.cat([power, level / power], 1)[..., 0]]
