"""What the streams sent between their pilots: which points, and where."""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from cecnn.core.errors import InputError, one_of
from cecnn.core.tensors import as_tensor
from cecnn.ofdm.grid import BLOCK

QAM_SIDES = {"qpsk": 2, "16qam": 4, "64qam": 8, "256qam": 16}
MOST_POINTS = 4096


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
    listed = isinstance(constellation, list | tuple) or np.ndim(constellation) == 2
    if not (listed and any(isinstance(one, str) or np.ndim(one) for one in constellation)):
        return [_points(constellation)] * streams
    if len(constellation) != streams:
        raise InputError(
            f"constellation lists {len(constellation)} entries, but there are {streams} streams. "
            "Give one for all of them, or one for each."
        )
    return [_points(one) for one in constellation]


def _points(given: Any) -> Tensor:
    if isinstance(given, str):
        return qam(given)
    points = as_tensor(given, "constellation").detach().to("cpu", torch.complex64)
    if not (
        points.ndim == 1
        and 2 <= len(points) <= MOST_POINTS
        and points.isfinite().all()
        and points.any()
    ):
        raise InputError(
            f"constellation has shape {tuple(points.shape)}. Give 2 to {MOST_POINTS:,} finite "
            f"points on the pilots' scale, or one of: {', '.join(QAM_SIDES)}."
        )
    return points


def data_mask(data: Any, shape: tuple[int, ...]) -> Tensor:
    """The user's `data`, checked, as (U, T, K)."""
    mask = data.cpu() if isinstance(data, Tensor) else torch.from_numpy(np.array(data))
    sizes = zip(mask.shape[::-1], shape[::-1], strict=False)
    if (
        mask.ndim > 3
        or any(n not in (1, m) for n, m in sizes)
        or not ((mask == 0) | (mask == 1)).all()
    ):
        raise InputError(
            f"data has shape {tuple(mask.shape)} and type {mask.dtype}. Pass true or false for "
            f"each element, in a shape that broadcasts to (U, T, K) = {shape}."
        )
    return (mask != 0).expand(shape)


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
