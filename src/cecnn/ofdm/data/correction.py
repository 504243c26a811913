"""From every element's step to a denoised correction of the estimate.

The mean step over a few symbols is a noisy view of H − Ĥ on every subcarrier. So Ĥ plus that step
goes to the estimator, as if it were a short grid full of pilots.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import torch
from torch import Tensor
from torch.nn.functional import avg_pool1d

from cecnn.core.tensors import squared
from cecnn.core.torch_state import lasting
from cecnn.ofdm.call import GridObservation
from cecnn.ofdm.data.slot import Slot, Step
from cecnn.ofdm.grid import BLOCK
from cecnn.ofdm.noise.matrices import by_block, powers
from cecnn.ofdm.pilots import GridPilots

GROUP_SYMBOLS = 5  # that share a step; half slots lose 1 dB at a high SNR
SMOOTH_BAND = 0.08  # turns per symbol, of the curve through the groups' corrections
LEAST_WEIGHT = 0.4  # of the data's power; unsure decisions would else make the step overshoot
# Ĥ only shows the estimator where the signal lies. Stronger than this, it would stop denoising.
GUIDING_SNR = 500
MEASURED_HIGH = 1.2  # a measured floor can be this much too high, which is no lack of information
SURE = 0.9  # the share of the data's power that the decisions have found

Estimate = Callable[[GridObservation], tuple[Tensor, Tensor]]


def denoised_step(
    estimate: Estimate, one: GridObservation, slot: Slot, h: Tensor, step: Step
) -> tuple[Tensor, Tensor, Tensor]:
    """The change of Ĥ, its variance, and the share (U, 1, 1) of a known symbol's information."""
    groups, curve = (part.to(h.device) for part in _groups(h.shape[2]))
    members = (groups > 0).T.to(h)
    power = torch.stack([squared(own).mean() for own in slot.points])[:, None, None]
    weight = _typical(groups @ step.weight).maximum(LEAST_WEIGHT * power)  # (U, G, 1)
    # Unsure decisions hold some of an interferer, so its null must stay as the pilots left it.
    # Sure ones see through it, as through noise. Either way, whiten what all blocks share.
    mean, moment = step.decisions[:2]
    sure = squared(mean).sum() > SURE * moment.diagonal(0, 1, 2).real.sum()
    precision = powers(slot.noise.mean(0)[None, None], -1)[0] if sure else slot.whiten @ slot.whiten
    whiten, restore = (part.to(h) for part in powers(_shared(precision), 0.5, -0.5))

    def mixed(matrices: Tensor, x: Tensor) -> Tensor:
        return by_block(matrices, x.flatten(1, 2)[None], BLOCK).view(x.shape)

    size = mixed(restore @ precision, step.size)
    mean, before = groups.to(h) @ size, mixed(whiten, groups.to(h) @ h)
    # Differences between a group's symbols show the step's noise without its signal.
    scatter = groups @ squared(size - members @ mean).mean((0, 3))[..., None]
    counts = members.real.sum(0)[:, None]
    scatter = (scatter * counts / (counts - 1) if counts.min() > 1 else weight).clamp_min(1e-6)
    level = (scatter / counts).sqrt() / weight
    snr = (squared(before).mean((0, 3))[..., None] / level.square()).amax(1, keepdim=True)
    before = before * (GUIDING_SNR / snr).clamp_max(1).sqrt()
    z = ((before + mean / weight) / level).transpose(0, 1)
    dense = GridPilots.of(torch.ones(1, *z.shape[2:])).bundled(one.pilots.cuts)
    ones = torch.ones(len(z), dtype=torch.float64, device=z.device)
    after, error = estimate(GridObservation(z, ones, dense, one.array, white=True))
    change = after[:, :, 0].transpose(0, 1) * level - before
    back = restore if sure else precision @ restore / torch.linalg.eigvalsh(whiten @ whiten).max()
    change = mixed(back, change)
    error = error.expand(after.shape)[:, :, 0].transpose(0, 1) * level.square()
    error = members.real @ error.float() * squared(restore).sum(3).view(-1, 1, 1, 1)
    informed = (scatter / weight).mean(1, keepdim=True) * (MEASURED_HIGH if one.measured else 1)
    return curve.to(h) @ change, error, informed.clamp_max(1)


def _shared(precisions: Tensor) -> Tensor:
    """P (1, 1, S, S) of precisions W (1, blocks, S, S).

    Each block counts by its own weight, so that P^(−1/2) W P^(−1/2) stays below about I.
    """
    blocks = precisions.to(torch.complex128)
    return (blocks @ powers(blocks.mean(1, keepdim=True), -1)[0] @ blocks).mean(1, keepdim=True)


def _typical(weight: Tensor) -> Tensor:
    """(U, G, K) -> (U, G, 1): the mean of a block, where blocks count by their own weight."""
    blocks = avg_pool1d(weight, BLOCK, ceil_mode=True) if weight.shape[2] > BLOCK else weight
    return blocks.square().sum(2, keepdim=True) / blocks.sum(2, keepdim=True).clamp_min(1e-9)


@lru_cache(maxsize=16)
@lasting()
def _groups(symbols: int) -> tuple[Tensor, Tensor]:
    """The means A (G, T) over groups of symbols, and the smooth curve (T, G) through them."""
    count, time = math.ceil(symbols / GROUP_SYMBOLS), torch.arange(symbols, dtype=torch.float64)
    means = ((time + 0.5) * count // symbols == torch.arange(count)[:, None]).double()
    means /= means.sum(1, keepdim=True)
    cross = means @ torch.sinc(SMOOTH_BAND * (time[:, None] - time))
    curve = torch.linalg.solve(cross @ means.T + 1e-5 * torch.eye(count), cross).T
    return means.float(), curve.float()
