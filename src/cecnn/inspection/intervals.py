"""Mean errors in dB with confidence intervals, and the ranking that these allow."""

import math
from collections.abc import Collection, Mapping
from typing import NamedTuple

import torch
from scipy.special import stdtrit
from torch import Tensor

from cecnn.evaluation.results import decibels

LEAST_UNITS = 8  # for an interval: samples, or else parts of their band
CONFIDENCE = 0.95


class Interval(NamedTuple):
    value: float  # dB
    half: float


def by_unit(errors: Tensor, counts: Tensor) -> Tensor:
    """Sums (B, K) of so many errors -> units that are about independent, with the errors' mean."""
    counts = counts.expand_as(errors)
    held = counts.any(0)
    parts = min(-(-LEAST_UNITS // int(counts.any(1).sum())), int(held.sum()))
    sums, sizes = (
        torch.cat([part.sum(1) for part in values[:, held].double().tensor_split(parts, 1)])
        for values in (errors, counts)
    )
    sums, sizes = sums[sizes > 0], sizes[sizes > 0]
    mean = sums.sum() / sizes.sum()
    return mean + (sums - mean * sizes) / sizes.mean()  # units of any size scatter about it alike


def _half_width(values: Tensor, mean: float) -> float:
    """In dB, of `mean` plus or minus the confidence interval of the values' own mean."""
    if len(values) < 2:
        return math.inf
    width = stdtrit(len(values) - 1, (1 + CONFIDENCE) / 2) * values.std() / len(values) ** 0.5
    return 10 / math.log(10) * float(width) / mean if mean > 0 else 0


def level(units: Tensor) -> Interval:
    return Interval(decibels(mean := float(units.mean())), _half_width(units, mean))


def ratio(units: Tensor, other: Tensor) -> Interval:
    """Both share the noise of the elements that they are scored on, which cancels here."""
    factor = float((units.mean() / other.mean()).nan_to_num(1))
    return Interval(decibels(factor), _half_width(units - factor * other, float(units.mean())))


def ranking(errors: Mapping[str, Tensor], flattered: Collection[str] = ()) -> list[list[str]]:
    """Groups, the best first. Each member beats all of the later groups beyond its interval.

    A `flattered` error is only a lower bound, so it can lose but never win.
    """

    def beats(name: str, other: str) -> bool:
        lead = ratio(errors[other], errors[name])
        return name not in flattered and lead.value > lead.half

    names, groups = sorted(errors, key=lambda name: float(errors[name].mean())), [list[str]()]
    for place, name in enumerate(names, 1):
        groups[-1].append(name)
        if all(beats(one, later) for one in groups[-1] for later in names[place:]):
            groups.append([])
    return groups[:-1]
