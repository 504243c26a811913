"""Lets a denoiser for white noise serve any noise, by a precision W for each pilot.

A round whitens what all pilots share, P, and leaves the rest to the denoiser as weights
G = P^(−1/2) W P^(−1/2), just like gaps. Its residual then shows the noise more sharply.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor

from cecnn.core.tensors import squared
from cecnn.ofdm.grid import Panel
from cecnn.ofdm.lattice import Lattice
from cecnn.ofdm.noise.chance import UNKNOWN_FLOOR
from cecnn.ofdm.noise.precision import (
    Precision,
    block_of,
    by_block,
    first_precision,
    fit_precision,
    shared_precision,
)
from cecnn.ofdm.noise.spikes import powers
from cecnn.ofdm.noise.survey import survey
from cecnn.ofdm.noise.unpredicted import tiles_of
from cecnn.ofdm.wideband.denoiser import Denoised, Weights
from cecnn.ofdm.wideband.uneven_error import error_spread, scarcity

KNOWN_POLISHES = 2  # with one, the antennas' mean noise can do better than their true one
LARGEST_STEP = 1.5  # an antenna's weight over its group's mean; beyond 2, rounds would diverge
NO_WEIGHT = 0.05  # of an antenna's best pilot
NO_SIGNAL = 0.01  # of the noise, after whitening

Denoise = Callable[[Tensor, Weights | None, Panel], Denoised]  # on (B, S, P, N)


class Cleaned(NamedTuple):
    signal: Tensor  # (B, S, P, N)
    error: Tensor  # (B, P, P): the covariance of its error, averaged over antennas and cells
    spread: Tensor  # (B, S, N): that error's share at each antenna and cell, with a mean of 1
    trust: Tensor  # (B, P): each comb's weight over the best one's
    noise: Tensor  # (B,): the white noise that would cause this error

    def of(self, samples: Tensor) -> "Cleaned":
        return Cleaned(*(field[samples] for field in self))


def gaps_of(z: Tensor, lattice: Lattice) -> Weights | None:
    if lattice.present.all():
        return None
    present = lattice.present.flatten(0, 1).to(z.device)
    return Weights(lambda x: x * present, present.to(z.real).mean().expand(len(z)), z)


def clean(
    denoise: Denoise,
    z: Tensor,
    lattice: Lattice,
    array: Panel,
    known: Tensor | None,
    measured: bool,
) -> Cleaned:
    """Removes noise and interference from z (B, S, P, N).

    The known noise is 1, or 1/`known` (B, S or 1, P, N). If that level was only `measured`, the
    floor may lie below it.
    """
    present, block = lattice.present.flatten(0, 1).to(z.device), block_of(lattice)
    least = z.real.new_full((len(z),), UNKNOWN_FLOOR if measured else 1)
    one_round = partial(_round, denoise, array, len(lattice.times))
    usual, root, even = None, present.to(z.real).expand(len(z), 1, -1, -1), z.detach()
    if known is not None:
        root = (known * present).sqrt()
        identity = torch.eye(z.shape[1], dtype=z.dtype, device=z.device).expand(len(z), 1, -1, -1)
        usual = one_round(z, Precision(root, identity, block))
        for _ in range(KNOWN_POLISHES):
            usual = one_round(z, Precision(root, identity, block), usual, polish=True)
        h = usual.signal.detach()
        even = h * root.amax((2, 3), keepdim=True) + root * (even - h)
    coloured, tiles = survey(even, lattice, least).coloured, tiles_of(lattice, z.shape[1], z.device)
    if tiles is None or not coloured.any():
        return usual or plain(denoise, z, lattice, array)

    part, root, least = z[coloured], root[coloured], least[coloured]
    precision = first_precision(even[coloured], tiles, block, least).scaled(root)
    found = one_round(part, precision)
    for polish in (False, True):  # a further round gains under 0.1 dB of SINR
        residual = (part - found.signal).detach() * root
        precision = fit_precision(residual, present, block, least).scaled(root)
        found = one_round(part, precision, found, polish)
    found = found._replace(error=found.error * scarcity(precision, lattice).view(-1, 1, 1))
    # Here a channel that is white in delay would be all interference.
    if len(lattice.times) == 1 and not lattice.skips_subcarriers:
        h = found.signal.detach()
        kept = (h.conj() * precision(h)).real.mean((1, 2, 3)) > NO_SIGNAL
        found, coloured = found.of(kept), coloured.masked_scatter(coloured, kept)
    if coloured.all():
        return found
    rest = usual.of(~coloured) if usual else plain(denoise, z[~coloured], lattice, array)
    order = torch.cat([coloured.nonzero(), (~coloured).nonzero()])[:, 0].argsort()
    return Cleaned(*(torch.cat([a, b.to(a)])[order] for a, b in zip(found, rest, strict=True)))


def plain(denoise: Denoise, z: Tensor, lattice: Lattice, array: Panel) -> Cleaned:
    signal, error = denoise(z, gaps_of(z, lattice), array)
    shapes = z[:, :, 0].shape, error.shape[:2], error.shape[:1]
    return Cleaned(signal, error, *map(z.real.new_ones(()).expand, shapes))


def _round(
    denoise: Denoise,
    array: Panel,
    times: int,
    z: Tensor,
    precision: Precision,
    earlier: Cleaned | None = None,
    polish: bool = False,
) -> Cleaned:
    """Every stage fills in what the pilots lack in weight, blind to the geometry that P bends.

    A `polish` takes one weighted step instead, and then runs the plain denoiser on the array.
    """
    trust = precision.combs()
    precision = precision.scaled(trust.rsqrt())  # combs have no geometry that scaling would bend
    shared = shared_precision(precision.per_block())
    if polish:
        shared, bound = _unbent(shared, array.groups)
        precision = precision.scaled(bound)
    whiten, restore = powers(shared, 0.5, -0.5)
    local = restore @ precision.per_block() @ restore
    mean = local.diagonal(0, 2, 3).real.mean((1, 2))

    def weigh(x: Tensor) -> Tensor:
        return by_block(restore, precision(by_block(restore, x)))

    white = by_block(whiten, z) * trust.sqrt()
    start = earlier.signal if earlier else _mean_in_time(z, precision.root.square() * trust, times)
    start = by_block(whiten, start.detach()) * trust.sqrt()
    weights = Weights(weigh, mean, start + weigh(white - start))
    if polish:
        signal, error = denoise(weights.first, None, array)
    else:
        signal, error = denoise(white, weights, Panel(array.antennas, 1, 1))
        if earlier:  # the less the pilots weigh, the more this would only shrink again
            signal = start + (signal - start) * mean.clamp_max(1).view(-1, 1, 1, 1)

    spread = error_spread(signal.detach(), error.detach(), local, restore)
    spread = spread.repeat_interleave(precision.block, 2)[..., : z.shape[3]]
    size, scale = spread.mean((1, 2), keepdim=True), trust[:, 0].rsqrt()
    signal, error = by_block(restore, signal) * trust.rsqrt(), error * (size * scale * scale.mT)
    return Cleaned(signal, error, spread / size, trust[:, 0, :, 0], size.flatten())


def _mean_in_time(z: Tensor, weights: Tensor, times: int) -> Tensor:
    """A first stand-in for pilots without weight. It is zero where no symbol has any."""
    weights = (weights / weights.amax((2, 3), keepdim=True)).nan_to_num(0).unflatten(2, (times, -1))
    mean = (z.unflatten(2, (times, -1)) * weights).sum(2) / (weights.sum(2) + NO_WEIGHT)
    return mean.repeat(1, 1, times, 1)


def _unbent(shared: Tensor, groups: int) -> tuple[Tensor, Tensor]:
    """P (B, 1, S, S), even within each group; and factors on √w that keep G bounded, (B, S, 1, 1).

    Scaling single antennas bends the array's response. Only an interferer's null needs all of P.
    """
    own = shared[:, 0].diagonal(0, 1, 2).real
    directed = squared(shared).sum((2, 3)) > (1 + 1e-4) * own.square().sum(1, keepdim=True)
    own = bounded = own.unflatten(1, (groups, -1))
    for _ in range(3):  # bounding a weight lowers the mean, and so the bound
        bounded = own.minimum(LARGEST_STEP * bounded.mean(2, keepdim=True))
    level = bounded.mean(2, keepdim=True).expand_as(own).flatten(1)
    bound = (bounded / own).nan_to_num(1).flatten(1).sqrt().where(~directed, 1)
    even = torch.diag_embed(level).to(shared)[:, None]
    return shared.where(directed[..., None, None], even), bound[..., None, None]
