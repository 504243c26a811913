"""What a receiver needs besides the estimate: the noise's covariance, the delay and the offset."""

import math
from typing import Any, NamedTuple

import torch
from torch import Tensor

from cecnn.core.tensors import squared
from cecnn.ofdm.call import GridObservation
from cecnn.ofdm.grid import BLOCK
from cecnn.ofdm.lattice import as_combs
from cecnn.ofdm.noise.blocks import LIFTED_FLOOR, block_noise, quiet_floor, windows
from cecnn.ofdm.noise.model import Noise
from cecnn.ofdm.noise.on_grid import by_sample

STANDING_STILL = 1e-11  # the relative change of an estimate that is only held from symbol to symbol


class Analysis(NamedTuple):
    """Each field has Y's batch axes first, and is in Y's array library and precision."""

    h: Any  # (S, U, T, K)
    variance: Any  # (S, U, T, K)
    noise_var: Any  # (): the white floor
    covariance: Any  # (ceil(K/12), S, S): of noise plus interference
    delay: Any  # (U,): the mean delay, as a share of 1/spacing; late is positive
    frequency_offset: Any  # (U,): turns per symbol; NaN where the pilots cannot show it


def noise_covariance(observation: GridObservation, h: Tensor) -> tuple[Tensor, Tensor]:
    """The floor (B,) and the covariances (B, blocks, S, S), from Ĥ's residual at the pilots."""
    observation = observation.with_noise()
    y, noise, noise_var = observation.y.detach(), observation.noise, observation.noise_var
    residual, rows, seen = y - observation.pilots.transmit(h), [], []
    for lattice, own in noise.items():
        sigma = (noise_var[:, None] * lattice.noise_gain.to(noise_var)).sqrt().to(y.real)
        rest = _all_noise(as_combs(lattice.gather(residual)), own, sigma.view(-1, 1, 1, 1))
        rows.append(rest.unflatten(0, (len(y), -1)).transpose(1, 2).flatten(2))
        seen.append(own.weights.any(1).view(len(y), -1))
    places = torch.cat([lattice.subcarriers.flatten() for lattice in noise]).to(y.device)
    where = windows(places, BLOCK, math.ceil(y.shape[3] / BLOCK))
    root = by_sample(noise, "antennas").median(1).values.sqrt()
    settled = by_sample(noise, "white").all(1) | (not observation.measured)
    least = torch.ones_like(root[:, 0]).where(settled, 1 / LIFTED_FLOOR)
    blocks = block_noise(torch.cat(rows, 2) / root[..., None], torch.cat(seen, 1), where, least)
    root = (root[:, None] * (blocks.floor * noise_var[:, None]).sqrt()[..., None]).to(y.real)
    covariance = root[..., None] * blocks.matrix() * root[:, :, None]
    return noise_var * quiet_floor(blocks).where(~settled, 1), (covariance + covariance.mH) / 2


def _all_noise(residual: Tensor, noise: Noise, sigma: Tensor) -> Tensor:
    """Over σ. The measured noise makes up for an estimate that passes through its pilots."""
    residual, sample = residual / sigma, noise.sample / sigma
    shown = ((residual - noise.spurs / sigma) * sample.conj()).real.sum((1, 2, 3))
    shown = shown / squared(sample).sum((1, 2, 3)) / noise.share.sqrt()
    lacking = (1 - 2 * shown).nan_to_num(0).clamp(0, 1)  # none once half of it shows
    return (residual + sample * lacking.view(-1, 1, 1, 1)) * (noise.weights > 0)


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
