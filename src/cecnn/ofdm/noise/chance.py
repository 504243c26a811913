"""How far white Gaussian noise strays by chance, and a soft threshold that discounts this."""

from typing import Any

import torch
from torch import Tensor

DEVIATIONS = 4.0  # about three false alarms in 100,000 tests
LEAST_EXCESS = 1.25  # 1 dB: a smaller difference in noise is not worth a weight
LEVEL_SPREAD = 3  # to scale antennas bends the array's response, which costs more than this does
EDGE_MARGIN = 1.1  # the top eigenvalue of a small matrix strays past Marchenko and Pastur's edge


def mean_power(terms: Any, deviations: float = DEVIATIONS) -> Any:
    """A quantile of the mean of `terms` unit powers, by Wilson and Hilferty's cube."""
    return (1 - 1 / (9 * terms) + deviations / (3 * terms**0.5)) ** 3


def top_eigenvalue(size: Any, count: Any) -> Any:
    """The most that `count` samples of unit noise give a covariance of this size."""
    return EDGE_MARGIN * (1 + (size / count) ** 0.5) ** 2


def thresholded(ratio: Tensor, threshold: Tensor) -> Tensor:
    """1 up to the threshold. From there it rises without a jump, and tends to `ratio`."""
    return (ratio - threshold * (threshold - 1) / ratio.clamp_min(1)).clamp_min(1)


def excess(ratio: Tensor, terms: Tensor) -> Tensor:
    """The ratio of a mean of `terms` powers to its expected value, or 1 if chance explains it."""
    return thresholded(ratio, mean_power(terms.clamp_min(1)).clamp_min(LEAST_EXCESS))


def is_level(levels: Tensor) -> Tensor:
    """(B, n) -> (B,): whether the antennas' levels are close enough to count as one."""
    return levels.amax(1) < LEVEL_SPREAD * levels.amin(1)


def relative_levels(power: Tensor, terms: Tensor) -> tuple[Tensor, Tensor]:
    """Powers (B, n), each a mean of `terms`, as levels over a typical power (B, 1); and that.

    A level is 1 unless it differs significantly from the median. Zeros take no part.
    """
    if power.shape[1] == 1:
        return torch.ones_like(power), power
    seen = power > 0
    median = power.where(seen, torch.nan).nanmedian(1, keepdim=True).values.nan_to_num(1)
    ratio = (power / median).where(seen, 1)
    levels = excess(ratio.maximum(1 / ratio), terms / 2)  # the median scatters too
    levels = levels.where(ratio > 1, 1 / levels)
    weights = seen * terms
    typical = (weights * power / levels).sum(1, keepdim=True) / weights.sum(1, keepdim=True)
    return levels, typical.nan_to_num(0)
