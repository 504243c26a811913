"""Where the denoiser's error lies once pilots differ in weight. It claims only the mean itself.

These laws are empirical. Their constants were fitted on validation channels.
"""

import torch
from torch import Tensor

from cecnn.core.tensors import squared
from cecnn.ofdm.lattice import Lattice
from cecnn.ofdm.noise.precision import Precision
from cecnn.ofdm.noise.spikes import composed, powers

BY_STRENGTH = 0.22  # a spatial mode's error grows as this power of its strength
BY_WEIGHT = 0.55  # it falls as this power of a block's mean weight,
BY_DIRECTION = 0.8  # and as this power of a direction's weight over that mean
MOST_LOST = 0.32  # of the signal, in a direction without any weight
UNSEEN = 1e-3  # a weight below this is none
# With fewer pilots for each antenna and stream, an interferer's directions are known less well.
ENOUGH_PILOTS, BY_SCARCITY = 27, 0.42


def error_spread(signal: Tensor, error: Tensor, local: Tensor, restore: Tensor) -> Tensor:
    """The error at each antenna and block, (B, S, blocks), for a unit error after whitening.

    `signal` (B, S, P, N) and its `error` (B, P, P) are whitened, which `restore` (B, 1, S, S)
    undoes. `local` (B, blocks, S, S) holds the weights G.
    """
    rows = signal.flatten(2)
    covariance = (rows @ rows.mH)[:, None] / rows.shape[2]
    (modes,) = powers(covariance, BY_STRENGTH / 2)
    modes = modes * squared(modes).sum(2).mean(2).rsqrt()[..., None, None]
    values, vectors = torch.linalg.eigh(local)
    values = values.clamp_min(1e-8)
    weight = values.mean(2, keepdim=True)
    growth = weight**-BY_WEIGHT * (values / weight) ** -BY_DIRECTION
    # At worst, a share of the signal in that direction is lost.
    held = (vectors.conj() * (covariance @ vectors)).real.sum(2)
    level = error.diagonal(0, 1, 2).real.mean(1).view(-1, 1, 1)
    usual = squared(modes @ vectors).sum(2) * level
    gained = composed(vectors, growth.minimum(1 + MOST_LOST * (held / usual).to(growth)))
    modes = restore @ modes
    spread = (modes @ gained * modes.conj()).real.sum(3)
    # An antenna without any weight is estimated too weak, so its own power says nothing.
    power = (restore @ covariance * restore.conj()).real.sum(3)
    lacking = (power.mean(2, keepdim=True) - power).clamp_min(0) / level
    return (spread + lacking * (local.diagonal(0, 2, 3).real < UNSEEN)).mT


def scarcity(precision: Precision, lattice: Lattice) -> Tensor:
    """The factor (B,) on the error where there is an interferer; else 1."""
    antennas = precision.shape.shape[2]
    pilots = int(lattice.present.sum()) / (antennas * lattice.streams.shape[1])
    nulled = antennas - precision.shape.diagonal(0, 2, 3).real.sum(2).amin(1)
    return 1 + nulled.clamp(0, 1) * (max(1, ENOUGH_PILOTS / pilots) ** BY_SCARCITY - 1)
