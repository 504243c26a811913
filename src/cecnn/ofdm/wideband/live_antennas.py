"""Dead ports and ignored antennas: the network sees only the part of the array that is left."""

from collections.abc import Callable
from dataclasses import replace

import torch
from torch import Tensor

from cecnn.core.tensors import squared
from cecnn.ofdm.call import GridObservation
from cecnn.ofdm.estimator import GridEstimate
from cecnn.ofdm.grid import Panel


def on_live_antennas(
    compute: Callable[[GridObservation], GridEstimate], observation: GridObservation
) -> GridEstimate:
    """The others' estimate is zero. An ignored antenna's variance is the channel's power."""
    live = observation.y.detach()[:, :, observation.pilots.used].any(2)
    if live.all():
        return compute(observation)
    y, uneven = observation.y, observation.uneven
    h = y.new_zeros(*y.shape[:2], *observation.pilots.values.shape)
    variance = y.real.new_zeros(h.shape)
    for kind in live[live.any(1)].unique(dim=0):
        samples, (kept, array) = (live == kind).all(1).nonzero(), _around(kind, observation.array)
        part = replace(
            observation,
            y=y[samples, kept],
            noise_var=observation.noise_var[samples[:, 0]],
            array=array,
            uneven=None if uneven is None else uneven.expand(y.shape)[samples, kept],
            noise={},
        )
        found = compute(part)
        h[samples, kept], variance[samples, kept] = found.h, found.variance.to(variance)
    live = live[..., None, None, None]
    h, variance = h * live, variance * live
    if uneven is not None:
        power = squared(h.detach()).mean((3, 4), keepdim=True).sum(1, keepdim=True)
        ignored = uneven[:, :, observation.pilots.used].isinf().all(2)[..., None, None, None]
        variance = variance + ignored * power / live.sum(1, keepdim=True).clamp_min(1)
    return GridEstimate(h, variance)


def _around(live: Tensor, array: Panel) -> tuple[Tensor, Panel]:
    """The smallest panel that holds the `live` antennas (S,), and the numbers of its antennas."""
    groups, rows, columns = live.view(array).nonzero().T
    numbers = torch.arange(len(live), device=live.device).view(array)[groups.unique()]
    numbers = numbers[:, rows.min() : rows.max() + 1, columns.min() : columns.max() + 1]
    return numbers.flatten(), Panel(*numbers.shape)
