"""The MMSE estimator that is told each sample's covariance: a bound, not a method."""

from typing import cast

import torch
from torch import Tensor

from cecnn.core.source import Channels
from cecnn.narrowband.baselines.ms_modes import ms_modes
from cecnn.narrowband.channels import toeplitz
from cecnn.narrowband.estimator import Estimator, Observation


def mode_systems(
    observation: Observation, column: Tensor, ms_covariance: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    """Splits y into n independent MS modes, for C_R's first column (B, 1, S) and C_T (B, U, U).

    Returns their Toeplitz covariances' first columns and their values, each (B, n, S), and the
    map (B, n, U) back to H.
    """
    modes = ms_modes(ms_covariance, observation.pilots)
    right = (observation.y.to(torch.complex128) @ modes.analysis).mT
    systems = modes.power[..., None] * column
    systems[..., 0] += observation.noise_var[:, None]
    return systems, right, modes.synthesis


def mmse(observation: Observation, bs_column: Tensor, ms_covariance: Tensor) -> Tensor:
    """W_δ y, (B, S, U), from the first column of C_R, (B, S), and C_T, (B, U, U)."""
    column = bs_column[:, None].clone()
    column[..., 0] *= 1 + toeplitz.DIAGONAL_LOAD  # the covariance that was really sampled
    systems, right, synthesis = mode_systems(observation, column, ms_covariance)
    solved = toeplitz.solve(systems.flatten(0, 1), right.flatten(0, 1)).reshape(right.shape)
    return toeplitz.multiply(column, solved).mT @ synthesis


class Genie(Estimator):
    """ĥ = C_δ Xᴴ (X C_δ Xᴴ + σ²I)⁻¹ y, as one Toeplitz system for each MS mode: O(S²U)."""

    genie = True
    needs_delta = True

    def compute(self, observation: Observation) -> Tensor:
        truth = cast(Channels, observation.truth)
        return mmse(observation, cast(Tensor, truth.bs_column), truth.ms_covariance)
