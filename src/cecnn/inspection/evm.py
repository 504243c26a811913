"""Scores an estimate by the data: the error vector magnitude behind a zero-forcing equaliser."""

from typing import NamedTuple

import torch
from torch import Tensor

from cecnn.core.errors import InputError
from cecnn.core.tensors import squared
from cecnn.inspection.capture import Capture
from cecnn.inspection.intervals import by_unit
from cecnn.ofdm.constellation import Payload

LOADING = 1e-7  # of HᴴH's diagonal, so that it can always be inverted
DISTANCES_AT_ONCE = 2**20
# A decision is marginal if its error is this share of the distance between points, as half of all
# random decisions are. On validation files, the EVM against decisions ranked estimators as the sent
# symbols did until 30% were marginal.
MARGINAL, MANY_MARGINAL = 0.4, 0.2
OFF_POINT = 0.1  # of that distance; a sent symbol is no farther from its point


class Equalised(NamedTuple):
    errors: Tensor  # |x̂ − x|² over the constellation's power, by unit
    symbols: Tensor  # (n,): x̂
    wrong: int | None  # decisions, if the sent symbols are known
    flattered: bool  # whether so many decisions are wrong that `errors` is only a lower bound


def scored(capture: Capture, data: Payload) -> Tensor:
    """(B, U, T, K): the data that can be equalised, and are known if any are."""
    where = data.where & (data.where.sum(1, keepdim=True) <= capture.y.shape[1])
    return where if capture.sent is None else where & (capture.sent != 0)


def check_sent(capture: Capture, data: Payload) -> None:
    if capture.sent is None:
        return
    where = scored(capture, data)
    sent = capture.sent.expand(where.shape)
    for stream, points in enumerate(data.points):
        own = sent[:, stream][where[:, stream]]
        if (off := (own - _nearest(own, points)).abs() > OFF_POINT * _distance(points)).any():
            raise InputError(
                f"--sent holds {complex(own[off][0]):.3g} for stream {stream}, which is no point "
                "of --constellation. Save the symbols on the pilots' scale, where the named "
                "constellations have unit power; and check --constellation and --data."
            )


def equalise(capture: Capture, data: Payload, h: Tensor) -> Equalised:
    """x̂ = (ĤᴴĤ)⁻¹Ĥᴴy, against the sent symbols or else the nearest points."""
    where, x = scored(capture, data), _zero_forcing(capture.y, h, data.where)
    errors, wrong, marginal = torch.zeros(where.shape), 0, 0
    for stream, points in enumerate(data.points):
        own = where[:, stream]
        seen = x[:, stream][own]
        decided = meant = _nearest(seen, points)
        if capture.sent is not None:
            meant = capture.sent.expand(where.shape)[:, stream][own]
        errors[:, stream][own] = squared(seen - meant) / squared(points).mean()
        wrong += int(((decided - meant).abs() > _distance(points) / 2).sum())
        marginal += int(((decided - seen).abs() > MARGINAL * _distance(points)).sum())
    units = by_unit(errors.sum((1, 2)), where.sum((1, 2)))
    if capture.sent is None:
        return Equalised(units, x[where], None, marginal > MANY_MARGINAL * int(where.sum()))
    return Equalised(units, x[where], wrong, False)


def _zero_forcing(y: Tensor, h: Tensor, active: Tensor) -> Tensor:
    """(B, U, T, K), from the `active` streams of each element. An antenna of zeros is absent."""
    y = y.nan_to_num(0, 0, 0)
    h = h * active[:, None] * y.any(3, keepdim=True)[:, :, None]
    x = torch.zeros_like(h[:, 0])
    for b, own in enumerate(active.any(1)):
        columns = h[b][..., own].permute(2, 0, 1).to(torch.cdouble)
        gram, matched = (
            columns.mH @ columns,
            columns.mH @ y[b][:, own].T.to(torch.cdouble)[..., None],
        )
        gram.diagonal(0, 1, 2).mul_(1 + LOADING).add_(1e-20)
        x[b][:, own] = torch.linalg.solve(gram, matched)[..., 0].T.to(x)
    return x


def _nearest(values: Tensor, points: Tensor) -> Tensor:
    """The point p with the least |p|² − 2 Re(x p̄), for each of the values x (n,)."""
    plane = torch.view_as_real(points).T
    parts = torch.view_as_real(values).split(max(1, DISTANCES_AT_ONCE // len(points)))
    costs = (torch.addmm(squared(points), part, plane, alpha=-2) for part in parts)
    return points[torch.cat([cost.min(1).indices for cost in costs])]


def _distance(points: Tensor) -> float:
    """The least between two points that differ."""
    gaps = torch.pdist(torch.view_as_real(points))
    return float(gaps.where(gaps > 0, torch.inf).min())
