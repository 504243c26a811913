"""Spurs and impulses: single pilots whose noise is far above that of their run."""

from typing import NamedTuple

import torch
from torch import Tensor

from cecnn.core.tensors import squared
from cecnn.ofdm.noise.chance import thresholded
from cecnn.ofdm.noise.projection import Projection, Runs, fit_projection

ROUNDS = 6  # each removes one spur from every run
FALSE_ALARM = 3e-4  # for each pilot, even if one interferer fills all antennas alike
EDGE_POWER = 4  # so that the signal counts in full at the outermost pilot, and hardly at the next
LEAST_NOISE_SHARE = 1e-4  # of its noise; rounding hides a pilot that keeps less


class Separated(NamedTuple):
    """The parts of pilots z (B, S, P, N) that are no channel."""

    spurs: Tensor  # the likeliest value of each spur, and 0 elsewhere
    noise: Tensor  # Q (z − spurs)
    shares: Tensor  # (B, 1, P, N): Qᵢᵢ
    projection: Projection


def separate(z: Tensor, runs: Runs) -> Separated:
    """A spur spreads over all modes, and so spoils the fit of Q. Hence the two take turns."""

    def by_pilot(x: Tensor) -> Tensor:
        return (x.flatten(2)[..., runs.home] * runs.present).unflatten(2, z.shape[2:])

    spurs = torch.zeros_like(z)
    for left in reversed(range(ROUNDS + 1)):
        x = (z - spurs).flatten(2)[:, :, runs.pilots]
        projection = fit_projection(x, runs)
        noise, widest = projection(x), projection.widest()
        found = _spurs(noise, projection, x)
        # A spur near the band's edge passes for a channel with many modes, so also try the fewest.
        if not torch.equal(widest.kept, projection.kept):
            found = found.where(found.any((1, 3), keepdim=True), _spurs(widest(x), widest, x))
        found = by_pilot(found)
        if not left or not found.any():
            break
        spurs = spurs + found
    if spurs.any():  # a long channel can pass for a spur at the edge; to remove that adds noise
        whole = projection(z.flatten(2)[:, :, runs.pilots])
        real = squared(whole).sum((1, 2, 3), keepdim=True) > squared(noise).sum((1, 2, 3), True)
        spurs, noise = spurs * real, noise.where(real, whole)
    return Separated(spurs, by_pilot(noise), by_pilot(projection.diagonal()[:, None]), projection)


def _spurs(noise: Tensor, projection: Projection, x: Tensor) -> Tensor:
    """The spur at each run's worst pilot, from the residual e (B, S, R, L); 0 for the others.

    A pilot minus its prediction from the run x is eᵢ/Qᵢᵢ. At the band's edge that prediction is
    poor and Qᵢᵢ is small, so a spur must be stronger there before it is replaced. If it has the
    channel's direction, it must be stronger than that, or it may be the roll-off of a filter.
    """
    power, shares = squared(noise).sum(1), projection.diagonal().clamp_min(LEAST_NOISE_SHARE)
    others = (projection.kept.sum(1) - 1).clamp_min(1e-3).view(-1, 1, 1)
    received = squared(x).sum(1)
    explained = power / shares
    worst = explained.amax(2, keepdim=True)
    rest = (power.sum(2, keepdim=True) - worst).clamp_min(1e-6 * worst + 1e-20) / others
    parallel = squared((noise * x.conj()).sum(1)) / (power * received + 1e-30)
    edge = parallel * (1 - shares / shares.amax(2, keepdim=True))
    rest = rest + received.median(2, keepdim=True).values * edge**EDGE_POWER
    threshold = others * (FALSE_ALARM ** (-1 / others.clamp_min(1)) - 1)  # of Fisher's F
    ratio = thresholded(power / rest, threshold.where(others >= 1, torch.inf))
    return noise * ((1 - 1 / ratio) / shares * (explained == worst))[:, None]
