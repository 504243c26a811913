"""Improves an estimate by the data, in rounds of soft decisions and denoising.

It stops short, and keeps the pilots' estimate, where the data do not fit or add nothing.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from cecnn.core.tensors import squared
from cecnn.ofdm.call import GridObservation
from cecnn.ofdm.constellation import Payload
from cecnn.ofdm.data.correction import Estimate, denoised_step
from cecnn.ofdm.data.slot import Slot
from cecnn.ofdm.pilots import GridPilots

MOST_ROUNDS, SETTLED = 8, 0.7  # it ends once a round moves Ĥ by less than this of its variance
UNSEEN_DOPPLER = 0.006  # turns per symbol, rms: what one pilot symbol is assumed to miss
SLOT = 14  # symbols; a longer frame with one pilot symbol is made for a slower channel
MISFIT = 0.01  # nats an element, by which another signal may explain the data better
# The data may move the estimate at the pilots by the first multiple of its variance. Right data
# pass that in a few samples of a thousand, so only the second is worth a warning.
FARTHEST, CLEARLY_FAR = 2, 4
# The variance, from validation channels. It keeps this much of the pilots' where the decisions
# carry no information or correct nothing, and has this much of the last move on top.
UNINFORMED, STILL_MOVING = 0.7, 0.6
CORRECTED = 1.3  # of the pilots' variance is gone for each unit that Ĥ has moved


class Refined(NamedTuple):
    h: Tensor  # (S, U, T, K)
    variance: Tensor
    fits: bool  # whether all of the data did


def refine(
    estimate: Estimate, one: GridObservation, first: Refined, noise: Tensor, data: Payload
) -> Refined:
    """For `one` sample, with the pilots' estimate and the covariance R (blocks, S, S)."""
    sigma = one.noise_var.sqrt().to(one.y.real)
    y, start, noise = (
        x.to(torch.complex64) for x in (one.y[0] / sigma, first.h / sigma, noise / sigma**2)
    )
    known = (first.variance / sigma**2).float()
    prior = known + squared(start).mean(3, keepdim=True) * _ageing(one.pilots).to(known)
    slot, h, variance = Slot(one, y, noise, data), start, prior
    step = slot.step(h, variance)
    dropped, clearly = slot.drop_empty(step.decisions)
    if not slot.where.any():
        return first._replace(fits=False)
    for number in range(MOST_ROUNDS):
        step = slot.step(h, variance) if number or dropped else step
        change, error, informed = denoised_step(estimate, one, slot, h, step)
        h, moved = slot.anchored(h + change, start), squared(change).mean((0, 3), keepdim=True)
        variance = error + UNINFORMED * (1 - informed) * known
        settled = moved.mean() < SETTLED * variance.mean()
        variance = variance + STILL_MOVING * moved
        if settled:
            break
    far = squared(slot.at_pilots(h - start).sum(1)).mean() / slot.error_at_pilots(known)
    if far > CLEARLY_FAR or slot.misfit(step.decisions) > MISFIT:
        return first._replace(fits=False)
    if far > FARTHEST or not variance.mean() < prior.mean():
        return first
    left = (known.mean() - CORRECTED * squared(h - start).mean()) * UNINFORMED
    variance = variance * (left / variance.mean()).clamp_min(1)
    return Refined(h.to(one.y) * sigma, variance.to(sigma) * sigma**2, not clearly)


def _ageing(pilots: GridPilots) -> Tensor:
    """(U, T, 1): the share of its power by which a stream with one pilot symbol may have moved."""
    shares = torch.zeros(pilots.ms, pilots.grid_shape[0], 1, dtype=torch.float32)
    for lattice in pilots.lattices:
        if len(lattice.times) == 1:
            away = (torch.arange(pilots.grid_shape[0]) - lattice.times).abs()
            turns = UNSEEN_DOPPLER * away / (away.max() / SLOT).clamp_min(1)
            shares[lattice.streams.flatten(), :, 0] = (2 * math.pi * turns).float() ** 2 / 2
    return shares
