"""Split-complex arithmetic: real tensors whose first axis holds the real and imaginary planes.

The networks compute in this form. Element-wise work vectorises better than on interleaved
complex numbers, and the same code exports to ONNX, whose runtime has no complex type.
"""

import math
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from cecnn.core.tensors import squared


def real_form(matrix: Tensor) -> Tensor:
    """A complex (..., M, K) as the real (..., 2M, 2K) that acts on stacked planes."""
    top = torch.cat([matrix.real, -matrix.imag], dim=-1)
    return torch.cat([top, torch.cat([matrix.imag, matrix.real], dim=-1)], dim=-2)


def mix(matrix: Tensor, planes: Tensor) -> Tensor:
    """Applies real_form(A), (2M, 2K), along the second axis. (2, K, ...) -> (2, M, ...)."""
    mixed = matrix @ planes.reshape(matrix.shape[1], -1)
    return mixed.reshape(2, matrix.shape[0] // 2, *planes.shape[2:])


def combine(a: Tensor, b: Tensor) -> Tensor:
    """a + jb for two complex values: how the halves of a complex product are put together."""
    return torch.stack([a[0] - b[1], a[1] + b[0]])


def power(planes: Tensor) -> Tensor:
    real, imag = planes.unbind(0)
    return torch.addcmul(real * real, imag, imag)


def dft(planes: Tensor, points: int) -> Tensor:
    """The unitary `points`-point DFT along the last axis, zero-padded."""
    if torch.compiler.is_exporting():
        return _dense_dft(planes, points, points, sign=-1)
    return _planes(torch.fft.fft(torch.complex(*planes.unbind(0)), points, norm="ortho"))


def idft(planes: Tensor, keep: int) -> Tensor:
    """The first `keep` values of the unitary inverse DFT along the last axis."""
    if torch.compiler.is_exporting():
        return _dense_dft(planes, planes.shape[-1], keep, sign=1)
    return _planes(torch.fft.ifft(torch.complex(*planes.unbind(0)), norm="ortho")[..., :keep])


def filtered(planes: Tensor, gains: Callable[[Tensor], Tensor]) -> Tensor:
    """idft(gains(|Z|²) · Z) with Z = dft(planes), without leaving complex numbers in between."""
    if torch.compiler.is_exporting():
        spectrum = dft(planes, planes.shape[-1])
        return idft(spectrum * gains(power(spectrum)), planes.shape[-1])
    spectrum = torch.fft.fft(torch.complex(*planes.unbind(0)), norm="ortho")
    return _planes(torch.fft.ifft(spectrum * gains(squared(spectrum)), norm="ortho"))


def _planes(values: Tensor) -> Tensor:
    return torch.view_as_real(values).movedim(-1, 0).contiguous()


def _dense_dft(planes: Tensor, points: int, outputs: int, sign: int) -> Tensor:
    """A DFT as matrix products, for ONNX: its DFT operator is missing from the GPU providers."""
    turns = np.outer(np.arange(planes.shape[-1]), np.arange(outputs)) % points / points
    matrix = np.exp(sign * 2j * math.pi * turns) / math.sqrt(points)
    cos, sin = (planes @ torch.from_numpy(p.astype("f4")) for p in (matrix.real, matrix.imag))
    return combine(cos, sin)
