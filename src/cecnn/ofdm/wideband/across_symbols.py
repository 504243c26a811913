"""From the pilot symbols to all symbols, by a Wiener filter for the change that was observed.

A few symbols cannot single out one model of that change. So the filter takes the mean correlation
of many, each weighted by its posterior probability, and its variance holds what they disagree on.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from cecnn.core.tensors import squared
from cecnn.ofdm.grid import BLOCK
from cecnn.ofdm.wideband.band import RESOLUTION, mean_frequency

# Fading has r(Δ) = sinc(width · Δ), with the Doppler band's width in turns per symbol. A gain step
# or phase noise has r(Δ) = exp(−rate · |Δ|), for which the filter draws straight lines, as LS does.
WIDTHS = tuple(0.2 * 0.6**step for step in range(14))
RATES = tuple(0.5 * 0.2**step for step in range(9))
USUAL_WIDTH, USUAL_RATE = 0.012, 0.01  # the priors fall off beyond: 50 km/h at 3.5 GHz and 30 kHz
# Pilots are placed to suit the channel. So where they are further away than this many symbols, it
# is taken to change as much more slowly; and more so beyond the length of a slot.
USUAL_DISTANCE, SLOT = 4, 12
# The band's centre over the measured offset, which fading shifts too; and how likely each is.
CENTRES = {0: 3, 0.85: 1, 1: 1, 1.15: 1}
# The least prior of the second kind, and more on one block: noise that was missed looks like it.
LEAST_ABRUPT, NARROW_ABRUPT = 0.01, 0.2
FADING_SAMPLES = 2  # antennas and subcarriers fade together, so they count as this many
EXTRAPOLATED = 2  # symbols; further on, only the offset is followed, since errors would grow
CLEAR_OFFSET = 4  # floors, which makes about three standard deviations
PHASE_NOISE = 0.01  # radians from one symbol to the next, which must not pass for an offset
FIT_SUBCARRIERS = 128  # more hardly change the fit


class SymbolErrors(NamedTuple):
    """Of U streams on V pilot symbols."""

    covariance: Tensor  # (B, U, V, V)
    floor: Tensor  # (B, U, V): the change from symbol to symbol that white noise alone causes
    lift: Tensor  # (B, U, 1): by which interferers in the channel's direction raise that


def across_symbols(
    h: Tensor, times: Tensor, errors: SymbolErrors, symbols: int
) -> tuple[Tensor, Tensor]:
    """The weights W = R(t, times) [R(times, times) + diag(floor)]⁻¹, and the variance of W·h.

    h is (B, S, U, V, K). Returns (B, U, T, V) and (B, U, T).
    """
    error, floor, lift = errors
    if len(times) == 1:
        variance = error[..., 0].real.expand(-1, -1, symbols)
        return torch.ones_like(variance)[..., None].to(error), variance
    seen = h[..., :: max(1, h.shape[4] // FIT_SUBCARRIERS)].permute(0, 2, 3, 1, 4).flatten(3)
    seen, times = seen.to(torch.complex128), times.to(h.device)
    covariance = seen @ seen.mH / seen.shape[3]
    power = covariance.diagonal(0, 2, 3).real.mean(2, keepdim=True) + floor.amin(2, keepdim=True)
    covariance, floor = covariance / power[..., None], floor / power + RESOLUTION
    wanted = torch.arange(symbols).to(times)
    blocks = max(1, h.shape[4] / BLOCK)
    offset = _frequency_offset(covariance, floor * lift, times, blocks)
    lags = times[:, None] - torch.cat([times, wanted])
    prior = _shape_prior(covariance, floor, times, offset, blocks)
    correlation = _mean_correlation(covariance, floor, times, lags, offset[..., None], prior)
    among, toward = correlation.split([len(times), symbols], 3)
    weights = torch.linalg.solve(among + torch.diag_embed(floor), toward).mH
    reach = (times[-1] - times[0]).clamp_max(EXTRAPOLATED)
    near = wanted.clamp(times[0] - reach, times[-1] + reach).round().clamp(0, symbols - 1)
    turns = offset[..., None] * (wanted - near)
    weights = weights[:, :, near.long()] * (2j * math.pi * turns).exp()[..., None]
    # The denoiser has shrunk h already, so its mean over the symbols must not shrink again.
    weights = weights * (1 + 1 / floor.reciprocal().sum(2))[..., None, None]
    explained = (weights * (2 * toward.mT - weights.conj() @ among.mT)).real.sum(3)
    carried = ((weights @ error.to(weights)) * weights.conj()).real.sum(3)
    return weights, carried + (1 - explained).clamp_min(0) * power


def _steady_part(covariance: Tensor, times: Tensor, offset: Tensor) -> tuple[Tensor, ...]:
    """With s for a channel that only turns by the offset: Cs, sᴴCs, and the rest of C's trace."""
    steady = (2j * math.pi * offset[..., None] * times).exp() / len(times) ** 0.5
    reached = (covariance @ steady[..., None])[..., 0]
    held = (steady.conj() * reached).real.sum(2) + RESOLUTION
    return reached, held, (covariance.diagonal(0, 2, 3).real.sum(2) - held).clamp_min(0)


def _frequency_offset(covariance: Tensor, floor: Tensor, times: Tensor, blocks: float) -> Tensor:
    """(B, U) in turns per symbol, as far as it exceeds what noise and phase noise give it.

    Any other change turns the phase by chance too, once in each resource block.
    """
    offset, span = mean_frequency(covariance, times, floor), times[-1] - times[0]
    change = _steady_part(covariance, times, offset)[2] / (len(times) - 1)
    typical = 1 / floor.reciprocal().mean(2) + 2 * change / blocks
    chance = (CLEAR_OFFSET * typical / span + PHASE_NOISE**2) / span / (2 * math.pi) ** 2
    return offset / (1 + (chance / offset.square()) ** 4)


def _mean_correlation(
    covariance: Tensor, floor: Tensor, times: Tensor, lags: Tensor, offset: Tensor, prior: Tensor
) -> Tensor:
    """r(lags) (B, U, V, V + T), for a covariance (B, U, V, V) of unit power."""
    count, noise = len(times), torch.diag_embed(floor)
    centres = offset * times.new_tensor([*CENTRES])
    widths, rates = (times.new_tensor(values)[:, None, None] for values in (WIDTHS, RATES))
    distance = float(lags[:, count:].abs().amin(0).max())
    stretch = max(1, distance / USUAL_DISTANCE) * max(1, distance / SLOT)
    shapes = torch.cat([torch.sinc(widths * lags / stretch), (-rates * lags.abs() / stretch).exp()])
    turns = (2j * math.pi * centres[..., None, None] * lags).exp()

    # The likelihood of each centre and shape, at the power that suits it best.
    factor = torch.linalg.cholesky(shapes[..., :count] + noise[:, :, None])
    centred = ((covariance + noise)[:, :, None] * turns[..., :count].conj()).real
    fit = centred.flatten(3) @ torch.cholesky_inverse(factor).flatten(3).mT
    cost = count * fit.log() + 2 * factor.diagonal(0, 3, 4).log().sum(3)[:, :, None]

    chances = times.new_tensor([*CENTRES.values()]) / (1 + (centres / USUAL_WIDTH).square())
    prior = prior[:, :, None] * chances[..., None]
    posterior = (prior.log() - FADING_SAMPLES * cost).flatten(2).softmax(2).view(cost.shape)
    return ((posterior @ shapes.flatten(1)).view(turns.shape) * turns).sum(2)


def _shape_prior(
    covariance: Tensor, floor: Tensor, times: Tensor, offset: Tensor, blocks: float
) -> Tensor:
    """(B, U, shapes). Gain steps and phase noise are a factor that all antennas and subcarriers
    share, so they are likely only as far as such a factor explains the change.
    """
    reached, held, change = _steady_part(covariance, times, offset)
    common = (squared(reached).sum(2) / held - held) / (change + floor.sum(2))
    abrupt = common.clamp(0, 1)[..., None].square() / 2 + LEAST_ABRUPT + NARROW_ABRUPT / blocks**2
    fading = 1 / (1 + (times.new_tensor(WIDTHS) / USUAL_WIDTH).square())
    steps = 1 / (1 + times.new_tensor(RATES) / USUAL_RATE)
    return torch.cat([(1 - abrupt) * fading / fading.sum(), abrupt * steps / steps.sum()], 2)
