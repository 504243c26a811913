"""Soft decisions on y = Hx + z with unit noise, by expectation propagation."""

from typing import NamedTuple

import torch
from torch import Tensor

from cecnn.core.tensors import squared
from cecnn.ofdm.constellation import QAM_SIDES, qam

UPDATES, DAMPING = 2, 0.8  # of the Gaussian that stands in for each stream's points
SUREST = 0.02  # that Gaussian's variance over the noise's; less is lost in single precision
EMPTY = 0.002  # the chance that an element holds no data after all
SCORES_AT_ONCE = 2**18  # which fit the cache
FIT_ELEMENTS = 4096  # of a stream; more would hardly sharpen the test


class Decisions(NamedTuple):
    """For n elements. Each stream alone sees x + noise."""

    mean: Tensor  # (n, U): E[x]
    moment: Tensor  # (n, U, U): E[x xᴴ]
    seen: Tensor  # (n, U)
    noise: Tensor  # (n, U): its variance


def detect(gram: Tensor, matched: Tensor, points: list[Tensor]) -> Decisions:
    """From HᴴH (n, U, U) and Hᴴy (n, U)."""
    streams = len(points)
    precision = torch.stack([1 / squared(own).mean() for own in points]).expand(len(gram), -1)
    pull = torch.zeros_like(matched)
    for left in reversed(range(1 + UPDATES * (streams > 1))):
        covariance = torch.linalg.inv_ex(gram + torch.diag_embed(precision)).inverse
        centre = (covariance * (matched + pull)[:, None]).sum(2)
        own = covariance.diagonal(0, 1, 2).real
        noise = own / (1 - own * precision).clamp_min(1e-6)
        seen = noise * (centre / own - pull)
        parts = [_moments(seen[:, u], noise[:, u], points[u]) for u in range(streams)]
        mean, variance = (torch.stack(part, 1) for part in zip(*parts, strict=True))
        if left:
            kept = variance.maximum(SUREST * noise)
            step = DAMPING * (kept < noise)  # a Gaussian cannot take certainty away
            precision = precision + step * (1 / kept - 1 / noise - precision)
            pull = pull + step * (mean / kept - seen / noise - pull)
    # Column u takes stream u by its points, and the others as Gaussians that depend on it.
    slopes = covariance / own[:, None]
    others = centre[:, :, None] + slopes * (mean - centre)[:, None]
    return Decisions(mean, others * mean.conj()[:, None] + slopes * variance[:, None], seen, noise)


def _scores(seen: Tensor, noise: Tensor, points: Tensor) -> Tensor:
    """log p(x) + log p(seen | x) + log(π·noise) for each point, and last for x = 0: (n, M + 1)."""
    points = torch.cat([points, points.new_zeros(1)])
    prior = torch.full_like(points.real, (1 - EMPTY) / (len(points) - 1))
    prior[-1] = EMPTY
    distance = (seen.real[:, None] - points.real).square_()
    distance += (seen.imag[:, None] - points.imag).square_()
    return torch.addcmul(prior.log(), distance, -1 / noise[:, None])


def _moments(seen: Tensor, noise: Tensor, points: Tensor) -> tuple[Tensor, Tensor]:
    terms = torch.stack([points.real, points.imag, squared(points)], 1)
    step, parts = max(1, SCORES_AT_ONCE // len(points)), []
    for piece in zip(seen.split(step), noise.split(step), strict=True):
        scores = _scores(*piece, points)
        # The bound keeps denormals away, which slow a CPU down many times.
        weights = scores.sub_(scores.amax(1, keepdim=True)).clamp_min_(-30).exp_()
        parts.append(weights[:, :-1] @ terms / weights.sum(1, keepdim=True))
    real, imag, power = torch.cat(parts).T
    return torch.complex(real, imag), (power - real.square() - imag.square()).clamp_min(0)


def misfit(seen: Tensor, noise: Tensor, points: Tensor) -> float:
    """By how many nats an element another signal explains `seen` (n,) better, beyond chance.

    The rivals are the usual constellations at the same power, and a Gaussian of any power.
    """
    step = 1 + len(seen) // FIT_ELEMENTS
    seen, noise = seen[::step], noise[::step]
    if len(seen) < 2:
        return 0
    scale, weights = squared(points).mean().sqrt(), (1 + noise) ** -2
    own = _scores(seen, noise, points).logsumexp(1)
    rivals = [_scores(seen, noise, scale * qam(name).to(seen)).logsumexp(1) for name in QAM_SIDES]
    total = noise + (((squared(seen) - noise) * weights).sum() / weights.sum()).clamp_min(0)
    leads = torch.stack([*rivals, (noise / total).log() - squared(seen) / total]) - own
    leads = leads.clamp(-5, 5)  # a few wild elements, such as a spur's, must not decide
    return float((leads.mean(1) - 2 * leads.std(1) / len(seen) ** 0.5).max())
