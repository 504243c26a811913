"""What a grid estimator warns of."""

import torch
from torch import Tensor

from cecnn.core.tensors import squared
from cecnn.ofdm.call import GridObservation
from cecnn.ofdm.lattice import Lattice

UNKNOWN_NOISE = (
    "The noise cannot be told from the channel in some samples: the pilots are few, the channel "
    "fills all delays, or no signal stands above the noise. Their estimates may be no better than "
    "least squares, with too low a variance. Give the noise variance (noise_var, or --noise-var)."
)
EXCESS_NOISE = (
    "Some samples hold more than noise_var at all delays, and their pilots cannot tell an "
    "interferer from a long channel. Their estimates may be worse than least squares. Check "
    "noise_var; a second pilot symbol, or more subcarriers, would settle it."
)
ALIASED = (
    "The channel has delays that the pilots of one symbol cannot resolve, so the estimate may be "
    "worse than least squares. Use wiener with bounds on the delay: it joins staggered symbols."
)
NO_SIGNAL = (
    "No signal stands out of noise and interference in some samples, so their estimates are near "
    "zero. If the user did send, check that the pilots are those that were sent."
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
NO_DATA = (
    "No element holds data in some or all samples, so constellation has no effect there. Mark "
    "those that do with data."
)
UNEVEN_NOISE = (
    "{} takes the noise for equal at all elements of an antenna, so what noise_var says of single "
    "elements is lost. Use wideband, or ignore an element on all antennas at once."
)
# In noise alone, an estimate's energy stays below this times the root of the pilot entries.
EMPTY_ENERGY = 0.05
ALIASING = (
    4  # noise changes an estimate alike between any two symbols, and fading less between near ones
)
# The network finds a user whose pilots sum to an SNR of 14 dB. With this many pilots, that is one
# of −10 dB over all antennas, which no 5G code but the very slowest can decode.
ENOUGH_PILOTS = 250
ALIASED_SHARE = 0.02  # of the power; a burst on one symbol changes less
LOOKED_AT = 32  # pilots; an estimate is smooth


def silent_streams(h: Tensor, observation: GridObservation) -> Tensor:
    """(B, U): whether Ĥ holds no more than noise gives it, where a decodable user would show."""
    silent = torch.ones(len(h), h.shape[2], dtype=torch.bool, device=h.device)
    for lattice, noise in observation.noise.items():
        pilots, streams = int(lattice.present.sum()), lattice.streams.to(h.device)
        places = lattice.flat_elements(h.shape[4])[:, :, 0][:, lattice.present]
        places = places[:, None, :: 1 + pilots // LOOKED_AT].to(h.device)
        x = h.flatten(3)[:, :, streams[..., None], places].transpose(1, 2).flatten(0, 1)
        x = x.flatten(2) / (noise.floor[:, None] * noise.antennas).sqrt().to(h.real)[..., None]
        power = squared(noise.colour.apply(-0.5, x)).sum(1).view(len(h), streams.numel(), -1)
        empty = power.mean(2) * pilots < EMPTY_ENERGY * (h.shape[1] * pilots) ** 0.5
        silent[:, streams.flatten()] &= empty & (pilots >= ENOUGH_PILOTS)
    return silent


def is_aliased(h: Tensor, lattice: Lattice) -> bool:
    """Whether Ĥ changes far more between staggered symbols than between those that are alike."""
    offsets = lattice.places[0].flatten(1).amax(1) % lattice.period
    alike = (offsets == offsets[0]).nonzero()[:, 0]
    if len(alike) < 2 or alike[1] == 1:
        return False
    first, staggered, same = h[:, :, :, lattice.symbols[[0, 1, alike[1]], 0]].unbind(3)
    near, far = (squared(other - first).sum((1, 2, 3)) for other in (staggered, same))
    return bool((near > ALIASING * far + ALIASED_SHARE * squared(first).sum((1, 2, 3))).any())
