"""What a grid estimator warns of."""

from torch import Tensor

from cecnn.core.tensors import squared
from cecnn.ofdm.call import GridObservation

UNKNOWN_NOISE = (
    "The noise cannot be told from the signal in some samples: the pilots are few, the channel "
    "fills all delays and angles, or none stands above the noise. Their estimates stay close to "
    "least squares, with too low a variance. Give the noise variance (noise_var, or --noise-var)."
)
BY_DELAY = (
    "On one pilot symbol, the noise of some samples was told from the signal only by its delays. "
    "With paths beyond the cyclic prefix, their estimates may be worse than least squares. Give "
    "the noise variance (noise_var, or --noise-var)."
)
NO_SIGNAL = (
    "No signal stands out of noise and interference in some samples, so their estimates are near "
    "zero. If there should be one, check that the pilots are those that were sent."
)
JUMPS = (
    "The channel jumps at the edges of resource blocks, as it does where the precoder changes. "
    "Smoothing across them can be worse than least squares. Give bundle (or --bundle): 24 or 48 "
    "for 5G's groups of 2 or 4 blocks."
)
MISFIT = (
    "In some samples the data do not fit the constellation, so the pilots alone count there. "
    "Check constellation, its power beside the pilots', and data. A channel that changes "
    "too fast for the pilots does this too."
)
NO_DATA = "No element holds data, so constellation has no effect. Mark those that do with data."
UNEVEN_NOISE = (
    "{} takes the noise for equal at all elements of an antenna, so what noise_var says of single "
    "elements is lost. Use wideband, or ignore an element on all antennas at once."
)
LEAST_EXPLAINED = 0.03  # of the pilots' power; with wrong pilots, chance explains about 0.01


def explains_nothing(h: Tensor, observation: GridObservation) -> bool:
    """Whether in all samples the pilots hold a power that is neither in h nor known as noise."""
    pilots, sigma = observation.pilots, observation.noise_var.sqrt().view(-1, 1, 1)
    places = pilots.used.flatten().nonzero()[:, 0]
    places = places[:: 1 + len(places) // 64]
    sent = pilots.values.flatten(1)[:, places].to(h.device)
    explained = squared((h.flatten(3)[..., places] * sent).sum(2) / sigma).mean((1, 2))
    received = squared(observation.y.detach().flatten(2)[..., places] / sigma).mean(1)
    received = received.quantile(0.5, 1)  # which a spur does not move
    unknown = received > (0 if observation.measured else 2)
    return bool((unknown & (explained < LEAST_EXPLAINED * received)).all())
