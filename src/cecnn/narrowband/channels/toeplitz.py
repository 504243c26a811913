"""Hermitian Toeplitz matrices, held as their first column, in O(M²) time and O(M) memory.

The recursions keep the batch as the last axis, so that each step is one vectorised operation.
"""

from collections.abc import Iterator

import torch
from torch import Tensor

# The covariances are numerically singular. This load makes them definite in complex128.
DIAGONAL_LOAD = 1e-9


def toeplitz(column: Tensor) -> Tensor:
    """(..., M) -> (..., M, M), with T[i, k] = t[i − k] and t[−k] = t[k]*."""
    size = column.shape[-1]
    index = torch.arange(size, device=column.device)
    two_sided = torch.cat([column[..., 1:].flip(-1).conj(), column], dim=-1)
    return two_sided[..., index[:, None] - index + size - 1]


def _schur(column: Tensor, load: float = 0) -> Iterator[tuple[Tensor, Tensor]]:
    """The Schur algorithm: column k of L, where L Lᴴ = toeplitz(column), is upper · scale.

    column is (B, M); upper is (M − k, B), from the diagonal down. Each is used at once, not stored.
    """
    upper = column.T.clone(memory_format=torch.contiguous_format)
    upper[0] *= 1 + load
    lower = upper.clone()
    while True:
        scale = upper[0].real.rsqrt().to(upper.dtype)
        yield upper, scale
        if len(upper) == 1:
            return
        previous, lower = upper[:-1], lower[1:]
        reflection = scale.mul_(scale).mul_(lower[0])
        upper = torch.addcmul(previous, lower, reflection.conj_physical(), value=-1)
        lower.addcmul_(previous, reflection, value=-1)


def colour(column: Tensor, white: Tensor) -> Tensor:
    """L·W, where L Lᴴ = toeplitz(column). column (B, M), white (M, K, B) -> (M, K, B)."""
    coloured, single = torch.zeros_like(white), white.dtype
    with torch.inference_mode():  # spares each of the many small operations some bookkeeping
        for k, (upper, scale) in enumerate(_schur(column, DIAGONAL_LOAD)):
            coloured[k:].addcmul_(upper.to(single).unsqueeze(1), white[k] * scale.to(single))
    return coloured


def log_likelihood(column: Tensor, vector: Tensor) -> Tensor:
    """−log det T − vectorᴴ T⁻¹ vector, with T = toeplitz(column). (B, M), (B, M) -> (B,)."""
    white = vector.T.clone(memory_format=torch.contiguous_format)
    scales = torch.empty_like(white)
    for k, (upper, scale) in enumerate(_schur(column)):
        scales[k] = scale
        white[k + 1 :].addcmul_(upper[1:], white[k].mul_(scale) * scale, value=-1)
    return 2 * scales.real.log().sum(0) - torch.view_as_real(white).square().sum((0, 2))


def solve(column: Tensor, right: Tensor) -> Tensor:
    """toeplitz(column)⁻¹ · right by Levinson's recursion. (B, M), (B, M) -> (B, M)."""
    size = column.shape[-1]
    reverse, right = column.T.flip(0).contiguous(), right.T
    predictor, solution = torch.zeros_like(reverse), torch.zeros_like(reverse)
    error = column[:, 0].real
    predictor[0], solution[0] = 1, right[0] / error
    for k in range(1, size):
        row = reverse[size - 1 - k : size - 1]  # t[k], ..., t[1]
        reflection = (row * predictor[:k]).sum(0) / -error
        predictor[1 : k + 1].addcmul_(predictor[:k].flip(0).conj_physical_(), reflection)
        error = error * (1 - reflection.abs().square())
        step = (right[k] - (row * solution[:k]).sum(0)) / error
        solution[: k + 1].addcmul_(predictor[: k + 1].flip(0).conj_physical_(), step)
    return solution.T


def multiply(column: Tensor, vector: Tensor) -> Tensor:
    """toeplitz(column) · vector through a circulant of twice the size. (..., M) -> (..., M)."""
    size = column.shape[-1]
    spectrum = 2 * torch.fft.fft(column, 2 * size).real - column[..., :1].real
    return torch.fft.ifft(spectrum * torch.fft.fft(vector, 2 * size))[..., :size]


def circulant_eigenvalues(column: Tensor) -> Tensor:
    """diag(F T Fᴴ): the spectrum of the circulant matrix nearest to T. (..., M) -> (..., M)."""
    size = column.shape[-1]
    taper = 1 - torch.arange(size, dtype=column.real.dtype, device=column.device) / size
    return (2 * torch.fft.fft(column * taper).real - column[..., :1].real).clamp_min(0)


def circulant(eigenvalues: Tensor) -> Tensor:
    """Fᴴ diag(eigenvalues) F. (..., M) -> (..., M, M)."""
    return toeplitz(torch.fft.ifft(eigenvalues))
