"""What the streams sent between their pilots: which points, and where."""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from cecnn.core.errors import InputError, one_of, warn
from cecnn.core.tensors import as_tensor
from cecnn.ofdm.grid import BLOCK

QAM_SIDES = {"qpsk": 2, "16qam": 4, "64qam": 8, "256qam": 16}
MOST_POINTS = 4096
OFF_CENTRE = 0.01  # of the largest point; rounding to three digits moves the mean by less


class Payload(NamedTuple):
    points: list[Tensor]  # for each stream, (M,) complex64, equally likely
    where: Tensor  # (..., U, T, K) bool


def qam(name: str) -> Tensor:
    """At unit mean power."""
    plain = "".join(filter(str.isalnum, name)).lower()
    side = QAM_SIDES[
        one_of("constellation", plain if plain in QAM_SIDES else name, tuple(QAM_SIDES))
    ]
    levels = torch.arange(1 - side, side, 2, dtype=torch.float32)
    points = torch.complex(*torch.meshgrid(levels, levels, indexing="ij")).flatten()
    return points / (2 * levels.square().mean()).sqrt()


def stream_points(constellation: Any, streams: int) -> list[Tensor]:
    """From a name, an array of points, or a list with one of those for each stream."""
    listed = isinstance(constellation, list | tuple) and len(constellation) > 0
    if listed and any(isinstance(one, str) or np.ndim(one) for one in constellation):
        pairs = not any(isinstance(one, str) or np.shape(one) != (2,) for one in constellation)
        if not pairs:
            if len(constellation) != streams:
                raise _miscount(len(constellation), streams)
            return [stream_points(one, 1)[0] for one in constellation]
        constellation = torch.stack([as_tensor(one, "constellation") for one in constellation])
    if isinstance(constellation, str):
        return [qam(constellation)] * streams
    table = _likeliest(as_tensor(constellation, "constellation").detach().cpu().squeeze(), streams)
    return [_points(row) for row in table] * (streams // len(table))


def _miscount(entries: int, streams: int) -> InputError:
    return InputError(
        f"constellation lists {entries} entries, but there are {streams} streams. Give one for "
        "all of them, or one for each. Points are complex, or have an axis of length 2 for I and Q."
    )


def _likeliest(given: Tensor, streams: int) -> Tensor:
    """The points as (1 or U, M). Of the ways to read the axes, one with a true constellation wins.

    That has no point twice, and nearly always a mean of zero.
    """
    if given.ndim < 2:
        return given.reshape(1, -1)

    def by_stream(values: Tensor) -> list[Tensor]:
        if values.ndim != 2:
            return [values[None]] if values.ndim == 1 else []
        return [table for table in (values, values.T) if len(table) == streams]

    halves = [axis for axis in range(given.ndim)[::-1] if given.shape[axis] == 2]
    joined = [] if given.is_complex() else [given.double().unbind(axis) for axis in halves]
    plain = by_stream(given)
    from_parts = [table for real, imag in joined for table in by_stream(real + 1j * imag)]
    tables = [*plain, *from_parts]
    if _flaws(flat := given.reshape(1, -1))[0] == 0:  # such as a square of QAM points
        tables.append(flat)
    if not tables:
        raise _miscount(len(given), streams)
    best = min(tables, key=_flaws)
    differ = plain and best is plain[0] and (best != best[0]).any()
    if differ and any(_flaws(other) <= _flaws(best) for other in from_parts):
        warn(
            f"constellation has shape {tuple(given.shape)}, and is read as real points for each "
            "stream. It would also fit as I and Q. To leave no doubt, give complex points."
        )
    return best


def _flaws(table: Tensor) -> tuple[bool, bool]:
    """Whether a row holds a point twice, and whether one is off centre."""
    points = (table / table.abs().max()).numpy()
    repeats = any(len(np.unique(row.round(5))) < len(row) for row in points)
    return repeats, bool(abs(points.mean(1)).max() > OFF_CENTRE)


def _points(given: Tensor) -> Tensor:
    points = given.to(torch.complex64)
    if not (2 <= len(points) <= MOST_POINTS and points.isfinite().all() and points.any()):
        raise InputError(
            f"constellation has shape {tuple(points.shape)}. Give 2 to {MOST_POINTS:,} finite "
            f"points on the pilots' scale, or one of: {', '.join(QAM_SIDES)}."
        )
    return points


def data_mask(data: Any, shape: tuple[int, ...], batch: tuple[int, ...]) -> Tensor:
    """The user's `data`, checked, as (B, U, T, K) for the flat batch. Not zero means true."""
    given = data if isinstance(data, Tensor) else np.asarray(data)
    mask = as_tensor(given * 1 if given.dtype in (bool, torch.bool) else given, "data").cpu()
    # With only some of the batch's axes, broadcasting would pick among them silently.
    sizes = zip(mask.shape[::-1], (*batch, *shape)[::-1], strict=False)
    if (
        mask.ndim not in (0, 1, 2, 3, 3 + len(batch))
        or any(n not in (1, m) for n, m in sizes)
        or not mask.isfinite().all()
    ):
        raise InputError(
            f"data has shape {tuple(mask.shape)}, or holds NaN. Pass true or false for each "
            f"element, in a shape that broadcasts to (U, T, K) = {shape}, or with Y's batch axes "
            "in front of that."
        )
    return (mask != 0).expand(*batch, *shape).reshape(-1, *shape)


def usual_data(pilots: Tensor, loose: Tensor) -> Tensor:
    """(U, T, K): the symbols without `pilots`, in the band of each stream's nearest pilot symbol.

    The `loose` pilots (T, K), such as PTRS, leave room for data beside them.
    """
    sent = ((pilots != 0) & ~loose).numpy()
    where, place = np.zeros(sent.shape, bool), np.arange(sent.shape[2])
    free = np.flatnonzero(~sent.any((0, 2)))
    for own, target in zip(sent, where, strict=True):
        times, bands = np.flatnonzero(own.any(1)), []
        for row in own[times]:
            at = np.flatnonzero(row)
            spacing = np.quantile(np.diff(at), 0.9, method="lower") if len(at) > 1 else 1
            nearest = at[np.searchsorted((at[1:] + at[:-1]) / 2, place)]
            in_block = np.isin(place // BLOCK, at // BLOCK) | (spacing > BLOCK)
            bands.append((abs(place - nearest) < spacing) & in_block)
        target[free] = np.array(bands)[np.searchsorted((times[1:] + times[:-1]) / 2, free, "right")]
    return torch.from_numpy(where) & ~loose
