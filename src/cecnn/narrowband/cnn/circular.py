"""A 2D circular convolution whose kernel is as large as its input."""

import math
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import conv2d, pad

from cecnn.core import split
from cecnn.core.errors import one_of
from cecnn.core.torch_state import lasting

LONGEST_DENSE_DFT = 16  # up to here, a matrix product beats an FFT across the short MS axis


@lru_cache(maxsize=16)
def _dft_matrices(size: int) -> tuple[np.ndarray, np.ndarray]:
    forward = np.fft.fft(np.eye(size))
    return forward, forward.conj() / size


@lru_cache(maxsize=16)
@lasting()
def _taps(rows: int, columns: int) -> Tensor:
    """For each entry of a circulant matrix, (u′, s′) by (u, s), its place in the flat kernel."""
    u0, s0, u, s = torch.meshgrid(*map(torch.arange, 2 * (rows, columns)), indexing="ij")
    return ((u - u0) % rows * columns + (s - s0) % columns).flatten()


def _across_rows(x: Tensor, inverse: bool = False) -> Tensor:
    """The DFT along the second axis of (channels, rows, B, frequencies)."""
    rows = x.shape[1]
    if rows == 1:
        return x
    if rows > LONGEST_DENSE_DFT:
        return (torch.fft.ifft if inverse else torch.fft.fft)(x, dim=1)
    return (torch.from_numpy(_dft_matrices(rows)[inverse]).to(x) @ x.flatten(2)).view(x.shape)


class CircularConv2d(nn.Module):
    """out[o, u, s] = Σ kernel[o, i, u − u′, s − s′] · x[i, u′, s′] + bias[o, u, s], indices cyclic.

    x is (inputs, rows, B, columns). Both methods use the same weights: "fft" costs
    O(n log n) in n = rows·columns, and "conv2d", with circular padding, costs O(n²).
    """

    def __init__(self, inputs: int, outputs: int, rows: int, columns: int, method: str) -> None:
        super().__init__()
        self.method = one_of("model.convolution", method, ("fft", "conv2d"))
        self.kernel = nn.Parameter(torch.zeros(outputs, inputs, rows, columns))
        self.bias = nn.Parameter(torch.zeros(outputs, rows, 1, columns))
        self._cached: tuple[Tensor, Tensor] | None = None

    def forward(self, x: Tensor) -> Tensor:
        if torch.compiler.is_exporting():
            return self._in_planes(x) + self.bias
        return (self._by_fft(x) if self.method == "fft" else self._by_conv2d(x)).add_(self.bias)

    def by_matrix(self, x: Tensor) -> Tensor:
        """For one channel, flat: (B, n) -> (B, n). O(n²), but in the fewest operations."""
        matrix = self.kernel.view(-1).index_select(0, _taps(*self.kernel.shape[2:]))
        return torch.addmm(self.bias.view(-1), x, matrix.view(x.shape[1], -1))

    def _kernel_spectrum(self) -> Tensor:
        kernel = self.kernel
        if torch.is_grad_enabled():
            return torch.fft.rfft2(kernel)
        # Comparing is much cheaper than transforming, and no change of the weights escapes it.
        known = self._cached
        if (
            known is None
            or known[0].type() != kernel.type()
            or not torch.equal(known[0].to(kernel), kernel)
        ):
            with lasting():
                known = self._cached = kernel.clone(), torch.fft.rfft2(kernel)
        return known[1].to(kernel.device)

    def _by_fft(self, x: Tensor) -> Tensor:
        kernel, spectrum = self._kernel_spectrum(), _across_rows(torch.fft.rfft(x))
        if kernel.shape[:2] == (1, 1):
            product = spectrum * kernel[0, :, :, None]
        else:
            product = torch.einsum("oirf,irbf->orbf", kernel, spectrum)
        return torch.fft.irfft(_across_rows(product, inverse=True), x.shape[3])

    def _by_conv2d(self, x: Tensor) -> Tensor:
        rows, columns = self.kernel.shape[2:]
        padded = pad(x.permute(2, 0, 1, 3), (columns - 1, 0, rows - 1, 0), mode="circular")
        return conv2d(padded, self.kernel.flip(2, 3)).permute(1, 2, 0, 3)  # conv2d correlates

    def _in_planes(self, x: Tensor) -> Tensor:
        """The FFT method without complex numbers, for ONNX."""
        rows, columns = self.kernel.shape[2:]

        def transform(real: Tensor) -> Tensor:
            planes = split.dft(torch.stack([real, torch.zeros_like(real)]), columns)
            return split.dft(planes.transpose(-1, -2), rows)

        kernel = transform(self.kernel) * math.sqrt(rows * columns)
        spectrum = transform(x.transpose(1, 2))  # (2, inputs, B, columns, rows)
        real, imag = ((part[None, :, :, None] * spectrum[:, None]).sum(2) for part in kernel)
        product = split.combine(real, imag)
        out = split.idft(split.idft(product, rows).transpose(-1, -2), columns)
        return out[0].transpose(1, 2)
