"""The covariance of a half-wavelength ULA under Laplace clusters, in closed form."""

import math
from functools import lru_cache

import torch
from torch import Tensor

from cecnn.core.torch_state import lasting


@lru_cache(maxsize=32)
@lasting()
def _bessel_tables(antennas: int, device: torch.device) -> tuple[Tensor, Tensor]:
    """J_n(πk) for even and for odd n ≥ 0, doubled where n stands for ±n. Each (orders/2, M)."""
    reach = math.pi * antennas
    orders = math.ceil(reach + 8 * reach ** (1 / 3) + 10)
    # J_n(z) is the n-th Fourier coefficient of exp(jz sin θ).
    points = 2 * orders
    sines = torch.sin(torch.arange(points, dtype=torch.float64) * (2 * math.pi / points))
    parts = []
    for lags in torch.arange(antennas, dtype=torch.float64).split(128):
        waves = torch.exp(1j * math.pi * lags[:, None] * sines)
        parts.append(2 * torch.fft.fft(waves, norm="forward").real[:, :orders])
    table = torch.cat(parts).T.to(device)
    table[0] /= 2
    return table[0::2].contiguous(), table[1::2].contiguous()


def covariance_column(
    antennas: int, gains: Tensor, angles: Tensor, spread: float | Tensor
) -> Tensor:
    """t[k] = Σ_n J_n(πk) / (1 + s²n²/2) · Σ_l p_l exp(−j n μ_l), by the Jacobi-Anger expansion.

    gains p and angles μ (radians) are (B, L) float64; the spread s (radians) is a number or
    (B, 1). Returns the covariance's first column, (B, M) complex128.
    """
    tables = _bessel_tables(antennas, gains.device)
    # With n = coarse + fine, the addition theorems need sines and cosines of only 2√n angles.
    half = math.isqrt(len(tables[0]) // 2) + 1
    steps = torch.arange(2 * len(tables[0]), dtype=gains.dtype, device=gains.device)
    phase = angles[:, None] * steps[:: 2 * half, None]
    coarse = torch.cat([phase.cos() * gains[:, None], phase.sin_() * gains[:, None]], 2)
    parts = []
    for parity, table in enumerate(tables):
        # J_(−n) = (−1)ⁿ J_n leaves the cosines of even orders and the sines of odd ones.
        phase = angles[:, :, None] * steps[parity : 2 * half : 2]
        cos, sin = phase.cos(), phase.sin_()
        fine = torch.cat([sin, cos] if parity else [cos, sin.neg_()], 1)
        moments = (coarse @ fine).flatten(1)[:, : len(table)]
        orders = steps[parity::2][: len(table)]
        parts.append(moments.mul_(1 / (1 + (spread * orders) ** 2 / 2)) @ table)
    return torch.complex(parts[0], -parts[1])
