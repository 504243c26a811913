"""The one measurement of noise and interference, from the pilots alone."""

import torch
from torch import Tensor

from cecnn.core.tensors import squared
from cecnn.ofdm.lattice import Lattice, as_combs
from cecnn.ofdm.noise.blocks import is_even
from cecnn.ofdm.noise.chance import excess, is_level, relative_levels
from cecnn.ofdm.noise.given import known_noise
from cecnn.ofdm.noise.long_channels import without_late_paths
from cecnn.ofdm.noise.low_rank import spectrum
from cecnn.ofdm.noise.model import Noise
from cecnn.ofdm.noise.projection import runs_of
from cecnn.ofdm.noise.spurs import separate

MOST_INTERFERERS = 32  # directions over the whole band
FAINT_INTERFERER = 4  # over the floor, in its direction; whitening once is enough for that
ROUNDING = 1e-14  # of the largest pilot's power: the least floor that single precision shows


@torch.no_grad()
def measure(y: Tensor, lattice: Lattice, given: Tensor | None, uneven: Tensor | None) -> Noise:
    """From Y (B, S, T, K). A floor σ² (B,) may be `given`, times `uneven` (B, S or 1, T, K)."""
    z = as_combs(lattice.gather(y))
    scale = torch.view_as_real(z).abs().amax((1, 2, 3, 4)).view(-1, 1, 1, 1)
    scale = scale.where(scale > 0, 1)  # all that follows sees pilots up to 1
    z, unit = (z / scale).to(torch.complex64), scale.flatten().double().square()
    known = known_noise(z, lattice, given, uneven)
    known = known._replace(floor=(known.floor / unit).clamp_min(ROUNDING))

    # 1. Remove the channel, and the spurs.
    spurs, sample, shares, projection = separate(z, runs_of(lattice, z.device))
    held = known.weights > 0
    spurs, sample, shares = spurs * held, sample * held, shares * held
    terms = shares.sum((1, 2, 3))  # the number of values that the sample of noise is worth
    rest = sample * (known.weights / known.levels()).sqrt()

    # 2. The level of each comb, and of each antenna.
    independence, power = _independence(rest, shares), squared(rest)
    combs = _levels(power, shares, (1, 3), independence)
    # An interferer too is louder at some antennas, but it makes them depend on each other.
    antennas = _levels(power / combs[:, None, :, None], shares, (2, 3), 1) ** independence
    rest = rest * (antennas[:, :, None] * combs[:, None]).rsqrt()[..., None]

    # 3. The floor, and the directions that stand above it.
    count = terms / held.any((2, 3)).sum(1).clamp_min(1)
    band = spectrum(rest.flatten(2), count, count, MOST_INTERFERERS)
    if given is None:
        floor = (_pooled(band.floor * unit, terms, lattice) / unit).clamp_min(ROUNDING)
    else:
        floor = known.floor * excess(band.floor / known.floor, terms)
    colour = band.over(floor.float())
    whitened = colour.apply(-0.5, rest.flatten(2)).view(z.shape)
    white = is_even(whitened, shares, independence, lattice)
    white &= known.white & (colour.gains[:, 0] < FAINT_INTERFERER) & is_level(antennas)
    share = terms / held.sum((1, 2, 3)).clamp_min(1)
    found = known._replace(
        floor=floor.maximum(colour.floor),
        antennas=known.antennas * antennas,
        combs=known.combs * combs,
        colour=colour,
        spurs=spurs,
        sample=sample * share.clamp_min(1e-6).rsqrt().view(-1, 1, 1, 1),
        share=share,
        white=white,
    )

    # 4. Where the pilots cannot tell that from a long channel, rely on what was known.
    found = without_late_paths(found, known, z, lattice, projection, given is not None)
    spur_levels = squared(found.spurs).mean(1, keepdim=True) / found.floor.float().view(-1, 1, 1, 1)
    # Without its spur a pilot is a prediction, whose error is about the noise over Qᵢᵢ.
    added = (spur_levels / found.levels()).minimum(1 / shares)
    return found._replace(
        floor=found.floor * unit,
        weights=found.weights / (1 + added),
        spurs=found.spurs * scale,
        sample=found.sample * scale,
    )


def _levels(power: Tensor, shares: Tensor, axes: tuple[int, int], worth: Tensor | float) -> Tensor:
    """The relative levels of a power (B, S, P, N) along the axis that `axes` leave."""
    terms = shares.sum(axes)
    return relative_levels(power.sum(axes) / terms.clamp_min(1e-6), terms * worth)[0]


def _independence(noise: Tensor, shares: Tensor) -> Tensor:
    """(B, 1): 1 if each antenna has noise of its own, and 1/S if all hear one interferer."""
    products = noise.flatten(2) @ noise.flatten(2).mH
    root = products.diagonal(0, 1, 2).real.clamp_min(1e-30).rsqrt()
    live = (shares.sum((2, 3)) > 0).sum(1).clamp_min(1)
    by_chance = (live - 1) * live / shares.sum((1, 2, 3)).clamp_min(1)
    coherence = squared(products * root[:, None] * root[..., None]).sum((1, 2)) / live - by_chance
    return 1 / coherence.clamp_min(1)[:, None]


def _pooled(floors: Tensor, terms: Tensor, lattice: Lattice) -> Tensor:
    """The sets of a lattice share one floor, unless theirs differ significantly."""
    if len(gain := lattice.noise_gain.to(floors)) == 1:
        return floors
    levels, typical = relative_levels(floors.view(-1, len(gain)) / gain, terms.view(-1, len(gain)))
    return (levels * typical * gain).flatten()
