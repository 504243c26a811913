"""Scores estimators without a true channel: they predict pilots that they were not shown."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import torch
from scipy.stats import t as student
from torch import Tensor

from cecnn.channels import GridPilots
from cecnn.core.errors import InputError
from cecnn.evaluation.held_out import FIRST_CELLS, held_out
from cecnn.evaluation.results import decibels
from cecnn.evaluation.scores import Score, squared_errors
from cecnn.inspection.capture import Capture
from cecnn.ofdm.grid import BLOCK

ENOUGH_ENTRIES = 20_000  # there are further turns, while fewer were held out
LEAST_UNITS = 8  # for an interval: samples, or else parts of their band
CONFIDENCE = 0.95

Predict = Callable[[GridPilots], Tensor]  # Ĥ from these pilots


class Interval(NamedTuple):
    value: float  # dB
    half: float


class Row(NamedTuple):
    name: str
    error: Interval  # over the received power
    behind: Interval | None = None  # the best estimator, on the same pilots


def hold_out(
    capture: Capture,
    estimators: Mapping[str, Predict],
    spurs: list[int],
    advance: Callable[[], object],
) -> tuple[list[Row], list[str]]:
    """A row for each estimator and last one for the noise; and why any estimator was left out."""
    y, pilots = capture.y, capture.pilots
    errors: dict[str, list[Tensor]] = {name: [] for name in estimators}
    scored, notes = [], []
    calm = ~torch.isin(torch.arange(y.shape[3]) // BLOCK, torch.tensor(spurs).long() // BLOCK)
    for held in folds(capture):
        rest = GridPilots(pilots.values * ~held).bundled(pilots.cuts)
        held = held & calm if (held & calm).any() else held
        for name in list(errors):
            try:
                predicted = pilots.transmit(estimators[name](rest))
            except InputError as error:
                notes.append(f"Left out {name}: {error}")
                del errors[name]
            else:
                each = (part[..., held].mT.flatten(0, 1) for part in (predicted, y))
                errors[name].append(squared_errors(*each).view(len(y), -1))
            advance()
        scored.append(held.nonzero()[:, 1])
    if not scored or not errors:
        return [], [*notes, "There are too few pilots to hold any out."]
    places = torch.cat(scored)
    means = {name: _by_unit(torch.cat(parts, 1), places) for name, parts in errors.items()}
    best = min(means.values(), key=lambda values: float(values.mean()))
    rows = [Row(name, _level(values), _ratio(values, best)) for name, values in means.items()]
    noise = capture.found.covariance.diagonal(0, 2, 3).real.mean(2)[:, places // BLOCK]
    return [*rows, Row("noise", _level(_by_unit(noise, places)))], notes


def folds(capture: Capture) -> Iterator[Tensor]:
    """The masks (T, K) of the turns."""
    pilots, entries = capture.pilots, 0
    for first in FIRST_CELLS:
        held = held_out(pilots, first)
        if held.any() and entries < ENOUGH_ENTRIES:
            entries += int(held.sum()) * capture.y[:, :, 0, 0].numel()
            yield held


def _by_unit(values: Tensor, places: Tensor) -> Tensor:
    """(B, elements) -> the means of units that are about independent."""
    parts = min(-(-LEAST_UNITS // len(values)), values.shape[1])
    return torch.cat([part.mean(1) for part in values[:, places.argsort()].tensor_split(parts, 1)])


def _half_width(values: Tensor, mean: float) -> float:
    """In dB, of `mean` plus or minus the confidence interval of the values' own mean."""
    score = Score()
    score.add(values, 0)
    width = student.ppf((1 + CONFIDENCE) / 2, len(values) - 1) * score.stderr
    return 10 / math.log(10) * float(width) / mean if mean > 0 else 0


def _level(values: Tensor) -> Interval:
    return Interval(decibels(mean := float(values.mean())), _half_width(values, mean))


def _ratio(values: Tensor, best: Tensor) -> Interval:
    """Both share the held-out pilots' noise, which cancels here."""
    ratio = float((values.mean() / best.mean()).nan_to_num(1))
    return Interval(decibels(ratio), _half_width(values - ratio * best, float(values.mean())))
