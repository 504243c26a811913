"""From the pilot symbols to all symbols, by a Wiener filter for the change that was observed."""

import torch
from torch import Tensor

from cecnn.ofdm.wideband.band import fit_band

# Two pilot symbols show only a width. More also show to which side the spectrum leans.
FORMS = ((1, 0, 0), (1, 0.2, 0), (1, -0.2, 0), (1, 0.35, 0), (1, -0.35, 0))
SCALES = tuple(0.8**step for step in range(48))  # Doppler widths, in turns per symbol
FIT_SUBCARRIERS = 128  # more hardly change the fit
WIDEST_BAND = 0.9  # of what the nearest pilot symbols resolve


def across_symbols(
    h: Tensor, times: Tensor, error: Tensor, least_floor: Tensor, symbols: int
) -> tuple[Tensor, Tensor]:
    """The weights W = R(t, times) R(times, times)⁻¹, and the variance of W·h's error.

    R follows the frequency offset and the Doppler spread of h (B, S, U, V, K) itself. `error` is
    the covariance of h's error, (B, U, V, V). Returns (B, U, T, V) and (B, U, T).
    """
    seen = h[..., :: max(1, h.shape[4] // FIT_SUBCARRIERS)].permute(0, 2, 3, 1, 4).flatten(3)
    seen = seen.to(torch.complex128)
    covariance = seen @ seen.mH / seen.shape[3]
    # A filter that reaches far beyond the pilots amplifies the error in their change, so it must
    # trust that change less.
    reach = max(times[0], symbols - 1 - times[-1]) / (times[-1] - times[0]).clamp_min(1)
    if reach > 1:
        doubt = float(reach - 1) * torch.linalg.eigvalsh(error)[..., :1].clamp_min(1e-9)
        values, vectors = torch.linalg.eigh(covariance)
        covariance = vectors * (values.square() / (values.abs() + doubt))[..., None, :] @ vectors.mH
    # A band wider than the widest gap resolves looks white, and would promise too much.
    widest = 1 / float(times.diff().min()) if len(times) > 1 else 1
    scales = tuple(scale for scale in SCALES if scale <= WIDEST_BAND * widest)
    forms = FORMS if len(times) > 2 else FORMS[:1]
    band = fit_band(covariance, tuple(times.tolist()), least_floor, forms, scales)
    everywhere = torch.cat([times, torch.arange(symbols, dtype=times.dtype)])
    table = band.correlation((times[:, None] - everywhere).to(h.device))
    among, toward = table.split([len(times), symbols], -1)
    weights = torch.linalg.solve(among, toward).mH
    unexplained = among[..., 0, :1].real - (weights * toward.mT).real.sum(-1)
    carried = ((weights @ error.to(weights)) * weights.conj()).real.sum(-1)
    return weights, carried + unexplained.clamp_min(0)
