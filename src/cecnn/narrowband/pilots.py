"""The observation model Y = H X′ + Z: one object for the pilots and the noise."""

import math
from functools import cached_property, lru_cache
from typing import Any

import torch
from torch import Tensor

from cecnn.core.errors import InputError, whole_number
from cecnn.core.seeds import complex_normal, seeded
from cecnn.core.source import MAX_MS, MAX_PILOTS, Channels
from cecnn.core.tensors import as_tensor
from cecnn.core.torch_state import lasting

# The relative error that rounding to about three decimals leaves. Pilots within it count as
# orthogonal, or as the same. They are still undone exactly, so this sets no floor on the error.
ROUNDING = 0.02


def dft_matrix(size: int) -> Tensor:
    """The unitary DFT matrix, complex128."""
    return torch.fft.fft(torch.eye(size, dtype=torch.complex128, device="cpu"), norm="ortho")


def _checked_shape(ms: int, count: int | None) -> tuple[int, int]:
    ms = whole_number("antennas.ms", ms, 1, MAX_MS)
    return ms, whole_number("pilots.count", ms if count is None else count, 1, MAX_PILOTS)


class Pilots:
    """The pilot matrix X′ of shape (U, N), and what estimators derive from it."""

    @lasting()
    def __init__(self, matrix: Any) -> None:
        self.matrix = as_tensor(matrix, "pilots").detach().to("cpu", torch.complex128, copy=True)
        if self.matrix.ndim != 2:
            raise InputError(f"pilots has shape {tuple(self.matrix.shape)}. Pass a U×N matrix.")
        self.ms, self.count = _checked_shape(*self.matrix.shape)
        if not self.matrix.isfinite().all() or not self.matrix.any():
            raise InputError("pilots is all zero, or holds NaN or infinity. Check the matrix.")
        self.gram = self.matrix @ self.matrix.mH
        self.gain = float(self.gram.diagonal().real.mean())  # ρ; N/U for DFT pilots
        self.snr_gain = self.count / self.ms  # σ² follows the pilots' scale, so LS gains just N/U
        if not 0 < self.gain < math.inf:
            raise InputError("The power of pilots is out of range. Scale them and Y alike.")
        deviation = (torch.linalg.eigvalsh(self.gram / self.gain) - 1).abs().max()
        self.orthogonal = bool(deviation < ROUNDING)  # X′X′ᴴ = ρI

    @staticmethod
    @lru_cache(maxsize=64, typed=True)
    def dft(ms: int, count: int | None = None) -> "Pilots":
        """The top-left U×N corner of the unnormalised max(U, N)-point DFT, over √U."""
        ms, count = _checked_shape(ms, count)
        size = max(ms, count)
        return Pilots(dft_matrix(size)[:ms, :count] * math.sqrt(size / ms))

    @staticmethod
    def random(ms: int, count: int | None = None, seed: int = 0) -> "Pilots":
        """Complex Gaussian entries, scaled to the total energy N of the DFT pilots."""
        ms, count = _checked_shape(ms, count)
        matrix = complex_normal(seeded(seed, "pilots"), ms, count).to(torch.complex128)
        return Pilots(matrix * (math.sqrt(count) / matrix.norm()))

    @cached_property
    @lasting()
    def pseudo_inverse(self) -> Tensor:
        """X′⁺, (N, U). Directions below the precision of float32 count as unobserved."""
        return torch.linalg.pinv(self.matrix, rtol=1e-6)

    def matches(self, other: "Pilots") -> bool:
        return self.matrix.shape == other.matrix.shape and bool(
            (self.matrix - other.matrix).norm() <= ROUNDING * self.matrix.norm()
        )

    def noise_variance(self, channels: Channels, snr_db: float | Tensor) -> Tensor:
        """σ² = tr(C XᴴX) / (S·N·snr) = tr(C_T X′* X′ᵀ) / (N·snr), one per sample: (B,) float64."""
        covariance = channels.ms_covariance
        power = (covariance * self.gram.to(covariance.device)).sum((1, 2)).real / self.count
        return power / 10 ** (snr_db / 10)

    def observe(
        self, channels: Channels, snr_db: float | Tensor, generator: torch.Generator
    ) -> tuple[Tensor, Tensor]:
        """Y (B, S, N) and σ² (B,) at an SNR in dB, which is a number or one per sample."""
        noise_var = self.noise_variance(channels, snr_db)
        clean = channels.h @ self.matrix.to(channels.h)
        noise = complex_normal(generator, *clean.shape).to(clean.device)
        return clean + noise * noise_var.sqrt().float()[:, None, None], noise_var
