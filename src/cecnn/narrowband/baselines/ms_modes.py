"""Splits an observation under a Kronecker prior into independent single-antenna problems."""

from typing import NamedTuple

import torch
from torch import Tensor

from cecnn.narrowband.pilots import Pilots


class Modes(NamedTuple):
    """With n = min(N, U), column i of T = Y·analysis has covariance μ_i C_R + σ²I.

    The columns are independent, and E[H | Y] = [C_R (μ_i C_R + σ²I)⁻¹ t_i]_i · synthesis.
    """

    analysis: Tensor  # (..., N, n)
    power: Tensor  # (..., n): μ
    synthesis: Tensor  # (..., n, U)


def ms_modes(ms_covariance: Tensor, pilots: Pilots) -> Modes:
    """Diagonalises X′ᴴ C_Tᵀ X′ for covariances C_T of shape (..., U, U)."""
    # X′ = reduced · basisᴴ keeps the eigenproblem at size min(N, U).
    basis, triangle = torch.linalg.qr(pilots.matrix.mH.to(ms_covariance.device))
    cross = triangle @ ms_covariance.mT
    power, vectors = torch.linalg.eigh(cross @ triangle.mH)
    return Modes(basis @ vectors, power.clamp_min(0), vectors.mH @ cross)
