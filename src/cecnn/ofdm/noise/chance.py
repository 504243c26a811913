"""What white Gaussian noise does by chance, so that only more than that counts as a finding."""

import torch
from torch import Tensor

DEVIATIONS = 4.8  # about one false finding in a million tests
# Few eigenvalues stray past the edges of Marchenko and Pastur's law, by up to these factors.
PAST_THE_TOP, PAST_THE_BOTTOM = 1.1, 1.3
INDEPENDENT = 0.7  # of a residual's values, since the channel's delays are filtered out of it
UNKNOWN_FLOOR = 1e-4  # the least floor, over a σ² that was measured as if all noise were white
LEAST_EXCESS = 1.25  # noise that exceeds the floor by less is not worth a weight


def mean_power(terms: float, deviations: float = DEVIATIONS) -> float:
    """A quantile of the mean of `terms` unit powers, by Wilson and Hilferty's cube."""
    return float((1 - 1 / (9 * terms) + deviations / (3 * terms**0.5)) ** 3)


def clearly_above(terms: float) -> float:
    """The factor by which a mean of `terms` powers must exceed the floor to count."""
    return max(LEAST_EXCESS, mean_power(terms))


def top_eigenvalue(size: int, count: float) -> float:
    """The most that `count` samples of unit noise give a covariance of this size."""
    return float(PAST_THE_TOP * (1 + (size / count) ** 0.5) ** 2)


def flat_floor(values: Tensor, count: float) -> tuple[Tensor, Tensor, Tensor]:
    """The floor under ascending eigenvalues (..., n) of a covariance of `count` samples.

    Marchenko and Pastur: n eigenvalues of noise lie within (1 ± √(n/count))² of their mean.
    Returns the noise variance, the number of eigenvalues on the floor, and its top; each (...).
    """
    size = values.shape[-1]
    lowest = torch.arange(1, size + 1, dtype=values.dtype, device=values.device)
    left = (count - size + lowest).clamp_min(1)  # each stronger mode uses up one sample
    means, reach = values.cumsum(-1) / lowest, (lowest / left).sqrt()
    top = PAST_THE_TOP * means * (1 + reach).square()
    flat = (values <= top) & (PAST_THE_BOTTOM * values[..., :1] >= means * (1 - reach).square())
    last = (flat * lowest).argmax(-1, keepdim=True)
    level, top = (part.gather(-1, last)[..., 0] for part in (means * count / left, top))
    return level, last[..., 0] + 1, top
