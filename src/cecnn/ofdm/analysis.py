"""What a receiver needs besides the estimate: the noise's covariance, the delay and the offset."""

import math
from typing import Any, NamedTuple

import torch
from torch import Tensor

from cecnn.core.tensors import squared
from cecnn.ofdm.grid import BLOCK
from cecnn.ofdm.noise.chance import UNKNOWN_FLOOR, clearly_above
from cecnn.ofdm.noise.levels import levels
from cecnn.ofdm.noise.spikes import composed, local_spikes

# The floor of the patches is the more exact one, unless uneven noise lifts it by more than this.
# The residual's own is up to a third too low, since the estimate takes up some noise.
LIFTED_FLOOR = 1.6
STANDING_STILL = 1e-11  # the relative change of an estimate that is only held from symbol to symbol


class Analysis(NamedTuple):
    """Each field has Y's batch axes first, and is in Y's array library and precision."""

    h: Any  # (S, U, T, K)
    variance: Any  # (S, U, T, K)
    noise_var: Any  # (): the white floor
    covariance: Any  # (ceil(K/12), S, S): of noise plus interference
    delay: Any  # (U,): the mean delay, as a share of 1/spacing; late is positive
    frequency_offset: Any  # (U,): turns per symbol; NaN where the pilots cannot show it


def noise_covariance(
    residual: Tensor, seen: Tensor, noise_var: Tensor, uneven: Tensor | None, measured: bool
) -> tuple[Tensor, Tensor]:
    """The floor (B,) and the covariances (B, blocks, S, S), from noise (B, S, T, K) where `seen`.

    It is the covariance under a Hann window around each block, with the eigenvalues that chance
    explains set to the floor. The known noise is `noise_var` (B,), times `uneven` if given.
    """
    symbols, antennas = seen.any(1), residual.shape[1]
    symbols[0] |= not symbols.any()
    real, seen = residual.real.dtype, seen[symbols]
    noise = residual[:, :, symbols].where(seen, 0) / noise_var.sqrt().to(real).view(-1, 1, 1, 1)
    if uneven is not None:
        noise = noise * uneven[:, :, symbols].rsqrt().to(real)
    least = noise.real.new_full((len(noise),), UNKNOWN_FLOOR if measured else 1)
    spikes = local_spikes(noise, seen, BLOCK, least)
    terms = max(1, round(antennas * int(seen.sum()) / spikes.floor.shape[1] / 2))
    floor = torch.ones_like(least)
    if measured:
        found = levels(spikes.floor[:, None], spikes.floor[:1, :] > least[0], terms, least).floor
        floor = floor.where((LIFTED_FLOOR * found > 1) | (found <= 10 * least), found)
        spikes = local_spikes(noise, seen, BLOCK, floor)
    level = spikes.floor.where(spikes.floor > floor[:, None] * clearly_above(terms), floor[:, None])
    values = (spikes.excess * spikes.floor[..., None]).where(spikes.excess > 1, level[..., None])
    covariance = composed(spikes.vectors, values.maximum(1e-5 * values[..., -1:]))
    if uneven is not None:
        root = _per_block(uneven).sqrt().to(real)
        covariance = root[..., None] * covariance * root[:, :, None]
    covariance = (covariance + covariance.mH) * (noise_var / 2).to(real).view(-1, 1, 1, 1)
    return noise_var * floor, covariance


def _per_block(uneven: Tensor) -> Tensor:
    """(B, S or 1, T, K) -> (B, blocks, S or 1): the mean of the finite variances, or a huge one."""
    finite = uneven.where(uneven.isfinite(), torch.nan)
    means = [part.nanmean((2, 3)) for part in finite.split(BLOCK, 3)]
    return torch.stack(means, 1).nan_to_num(1e4)


def mean_delay(h: Tensor, bands: Tensor) -> Tensor:
    """(B, U): from the phase between neighbouring subcarriers of h, within `bands` (U, T, K)."""
    symbols = bands.any(2).any(0)
    h, band = _unit(h[:, :, :, symbols]), bands[:, symbols].to(h.device)
    turn = (h[..., :-1] * h[..., 1:].conj()).sum(1) * (band[..., :-1] & band[..., 1:])
    return turn.sum((2, 3)).angle() / (2 * math.pi)


def frequency_offset(h: Tensor, bands: Tensor) -> Tensor:
    """(B, U): from the phase between a stream's symbols, where their `bands` (U, T, K) meet."""
    offsets = []
    for stream, band in zip(h.unbind(2), bands.to(h.device), strict=True):
        times = band.any(1).nonzero()[:, 0]
        seen, shared = _unit(stream[:, :, times]), band[times[1:]] & band[times[:-1]]
        turns = (seen[:, :, 1:] * seen[:, :, :-1].conj() * shared).sum((1, 3))
        change = (squared(seen.diff(dim=2)) * shared).sum((1, 3))
        shown = change > STANDING_STILL * turns.abs()
        offsets.append(_slope(turns, times.diff().to(turns.real) * shown))
    return torch.stack(offsets, 1)


def _slope(turns: Tensor, gaps: Tensor) -> Tensor:
    """The nearest symbols fix it without ambiguity, and all refine it. A gap of 0 shows nothing."""
    if not gaps.shape[1]:
        return gaps.new_full((len(gaps),), torch.nan)
    nearest = gaps.where(gaps > 0, torch.inf).amin(1, keepdim=True)
    coarse = (turns * (gaps == nearest)).sum(1, keepdim=True).angle() / nearest
    rest = (turns * (-1j * coarse * gaps).exp()).angle() * (gaps > 0)
    return (coarse[:, 0] + rest.sum(1) / gaps.sum(1)) / (2 * math.pi)


def _unit(h: Tensor) -> Tensor:
    """Each sample over its largest entry, so that products neither overflow nor underflow."""
    peak = h.abs().amax(tuple(range(1, h.ndim)), keepdim=True)
    return h / peak.where(peak > 0, 1)
