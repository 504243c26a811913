"""The angle-delay domain: a zero-padded DFT over a panel's rows and columns, and subcarriers."""

import math
from functools import lru_cache

import torch
from torch import Tensor

from cecnn.core.split import real_form
from cecnn.core.torch_state import lasting

PADDING = 1.5  # twice the subcarriers gains 0.1 dB, for a fifth more time
LARGEST_DENSE_PANEL = 64  # up to here, a matrix product beats FFTs across the short antenna axes


def _fast_length(least: int) -> int:
    def smooth(length: int) -> bool:
        return pow(30, 16, length) == 0  # no prime factor above 5

    return next(length for length in range(least, 2 * least + 1) if smooth(length))


class AngleDelay:
    """F, scaled to keep the power of white noise, and its left inverse.

    Signals are complex (..., R·C, K). Spectra are real (..., 2, A, D): the real and imaginary
    planes of A angle bins and D delay bins.
    """

    def __init__(
        self, rows: int, columns: int, subcarriers: int, device: torch.device, dtype: torch.dtype
    ) -> None:
        self.panel, self.subcarriers = (rows, columns), subcarriers
        self.plane = tuple(size if size == 1 else math.ceil(PADDING * size) for size in self.panel)
        self.delays = 1 if subcarriers == 1 else _fast_length(math.ceil(PADDING * subcarriers))
        self.scale = (rows * columns * subcarriers) ** -0.5
        self.taper = torch.kron(_hann(rows), _hann(columns))[:, None] * _hann(subcarriers)
        self.taper = self.taper.to(device, dtype)
        sizes = zip((rows, columns, subcarriers), (*self.plane, self.delays), strict=True)
        v, u, f = (torch.arange(size, dtype=dtype, device=device) / bins for size, bins in sizes)
        self.half_bin = (1j * math.pi * (v[:, None, None] + u[:, None] + f)).exp()  # (R, C, K)
        self.dense: tuple[Tensor, Tensor] | None = None
        if rows * columns <= LARGEST_DENSE_PANEL:
            unit = torch.eye(rows * columns, dtype=torch.complex128).unflatten(0, self.panel)
            matrix = real_form(torch.fft.fft2(unit, self.plane, (0, 1)).flatten(0, 1))
            inverse = matrix.T.contiguous() / (self.scale * math.prod(self.plane))
            self.dense = (matrix * self.scale).to(device, dtype), inverse.to(device, dtype)

    def analyse(self, signal: Tensor) -> Tensor:
        spectrum = torch.fft.fft(signal, self.delays)
        if self.dense is None:
            spectrum = torch.fft.fft2(spectrum.unflatten(-2, self.panel), self.plane, (-3, -2))
            return _planes(spectrum.flatten(-3, -2) * self.scale)
        return (self.dense[0] @ _planes(spectrum).flatten(-3, -2)).unflatten(-2, (2, -1))

    def synthesise(self, spectrum: Tensor) -> Tensor:
        if self.dense is None:
            bins = torch.complex(*spectrum.unbind(-3)).unflatten(-2, self.plane)
            signal = torch.fft.ifft2(bins, dim=(-3, -2))[..., : self.panel[0], : self.panel[1], :]
            signal = signal.flatten(-3, -2) / self.scale
        else:
            signal = torch.complex(*(self.dense[1] @ spectrum.flatten(-3, -2)).chunk(2, -2))
        return torch.fft.ifft(signal)[..., : self.subcarriers]


@lru_cache(maxsize=1024)
@lasting()
def angle_delay(
    rows: int, columns: int, subcarriers: int, device: torch.device, dtype: torch.dtype
) -> AngleDelay:
    return AngleDelay(rows, columns, subcarriers, device, dtype)


def _planes(values: Tensor) -> Tensor:
    return torch.stack([values.real, values.imag], -3)


def _hann(size: int) -> Tensor:
    """At unit power. An axis of a few entries has none to spare, and stays flat."""
    taper = torch.sin(math.pi * (torch.arange(size, dtype=torch.float32) + 0.5) / size)
    taper = taper ** (2 if size >= 16 else 1 if size >= 6 else 0)
    return taper / taper.square().mean().sqrt()
