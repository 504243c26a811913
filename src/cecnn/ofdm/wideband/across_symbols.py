"""From the pilot symbols to all symbols, by a Wiener filter for the change that was observed."""

import torch
from torch import Tensor

from cecnn.core.tensors import squared
from cecnn.ofdm.wideband.band import Band, fit_band

# Two pilot symbols show only a width. More also show to which side the spectrum leans.
FORMS = ((1, 0, 0), (1, 0.2, 0), (1, -0.2, 0), (1, 0.35, 0), (1, -0.35, 0))
SCALES = tuple(0.8**step for step in range(48))  # Doppler widths, in turns per symbol
FIT_SUBCARRIERS = 128  # more hardly change the fit
# Before a change is extrapolated far, its common factor and its rest must exceed their errors by
# these factors. They were chosen on still validation channels.
CLEAR_TURN, CLEAR_CHANGE, STEEPNESS = 6, 8, 4
# From more pilot symbols than a slot has, the band's floor is this much of the error over again.
FEW_TIMES, SEEN_TWICE = 4, 0.6
FIT_TRUST = 0.25  # a symbol with less would show its own error as Doppler
WIDEST_BAND = 0.9  # of what the nearest pilot symbols resolve


def across_symbols(
    h: Tensor, times: Tensor, error: Tensor, least_floor: Tensor, trust: Tensor, symbols: int
) -> tuple[Tensor, Tensor]:
    """The weights W = R(t, times) [R(times, times) + E]⁻¹, and the variance of W·h's error.

    R follows the frequency offset and the Doppler spread of h (B, S, U, V, K) itself. `error` is
    the covariance of h's error, (B, U, V, V). E is what of it a symbol owes to more noise than the
    others have, by its `trust` (B, U, V). Returns (B, U, T, V) and (B, U, T).
    """
    seen = h[..., :: max(1, h.shape[4] // FIT_SUBCARRIERS)].permute(0, 2, 3, 1, 4).flatten(3)
    seen = seen.to(torch.complex128)
    covariance = seen @ seen.mH / seen.shape[3]
    lags = (times[:, None] - torch.cat([times, torch.arange(symbols, dtype=times.dtype)])).to(
        h.device
    )
    if (trusted := trust > FIT_TRUST).all():
        table = _doppler_band(covariance, times, error, least_floor, symbols).correlation(lags)
    else:
        table = covariance.new_empty(*trust.shape[:2], *lags.shape)
        for kept in trusted.flatten(0, 1).unique(dim=0):
            these = (trusted == kept).all(2)
            fitted, own = (part[these][:, kept][:, :, kept] for part in (covariance, error))
            band = _doppler_band(fitted, times[kept.cpu()], own, least_floor[these], symbols)
            table[these] = band.correlation(lags)
    among, toward = table.split([len(times), symbols], -1)
    excess = torch.diag_embed(error.diagonal(0, 2, 3).real * (1 - trust))
    weights = torch.linalg.solve(among + excess, toward).mH
    explained = weights * (2 * toward.mT - weights.conj() @ among.mT)
    unexplained = (among[..., 0, :1].real - explained.real.sum(-1)).clamp_min(0)
    if len(times) > 1 and _reach(times, symbols) > 1:
        moving = _moving(covariance, error, least_floor)[..., None]
        held = (trust / trust.sum(2, keepdim=True))[:, :, None]
        weights, unexplained = held + moving[..., None] * (weights - held), moving * unexplained
    carried = ((weights @ error.to(weights)) * weights.conj()).real.sum(-1)
    if len(times) > FEW_TIMES:
        unexplained = (unexplained - SEEN_TWICE * carried).clamp_min(0)
    return weights, carried + unexplained


def _reach(times: Tensor, symbols: int) -> float:
    """How far the filter extrapolates, over the time that the pilots span."""
    return float(max(times[0], symbols - 1 - times[-1]) / (times[-1] - times[0]).clamp_min(1))


def _moving(covariance: Tensor, error: Tensor, least_floor: Tensor) -> Tensor:
    """Near 1 where the change between pilot symbols is clearly more than their error, else near 0.

    The change is a common factor, which noise moves by `least_floor`, and a rest.
    """
    values, vectors = torch.linalg.eigh(covariance)
    common = vectors[..., -1]
    turned = values[..., -1] * squared(common - common.mean(-1, keepdim=True)).sum(-1)
    doubt = torch.linalg.eigvalsh(error)[..., 0].clamp_min(1e-12)
    evidence = (turned / least_floor / CLEAR_TURN).maximum(values[..., -2] / doubt / CLEAR_CHANGE)
    return 1 - 1 / (1 + evidence**STEEPNESS)


def _doppler_band(
    covariance: Tensor, times: Tensor, error: Tensor, least_floor: Tensor, symbols: int
) -> Band:
    # A filter that reaches far beyond the pilots amplifies the error in their change, so it must
    # trust that change less.
    if (reach := _reach(times, symbols)) > 1:
        doubt = (reach - 1) * torch.linalg.eigvalsh(error)[..., :1].clamp_min(1e-9)
        values, vectors = torch.linalg.eigh(covariance)
        covariance = vectors * (values.square() / (values.abs() + doubt))[..., None, :] @ vectors.mH
    # A band wider than the widest gap resolves looks white, and would promise too much.
    widest = 1 / float(times.diff().min()) if len(times) > 1 else 1
    scales = tuple(scale for scale in SCALES if scale <= WIDEST_BAND * widest)
    forms = FORMS if len(times) > 2 else FORMS[:1]
    return fit_band(covariance, tuple(times.tolist()), least_floor, forms, scales)
