"""A 2D circular convolution whose kernel is as large as its input."""

import torch
from torch import Tensor, nn
from torch.nn.functional import conv2d, pad

from cecnn.errors import one_of
from cecnn.estimators import planar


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

    def forward(self, x: Tensor) -> Tensor:
        if torch.compiler.is_exporting():
            return self._in_planes(x) + self.bias
        return (self._by_fft(x) if self.method == "fft" else self._by_conv2d(x)) + self.bias

    def _by_fft(self, x: Tensor) -> Tensor:
        kernel = torch.fft.rfft2(self.kernel)
        spectrum = torch.fft.rfft2(x.transpose(1, 2))  # (inputs, B, rows, frequencies)
        if kernel.shape[:2] == (1, 1):
            product = spectrum * kernel
        else:
            product = torch.einsum("oirf,ibrf->obrf", kernel, spectrum)
        return torch.fft.irfft2(product, self.kernel.shape[2:]).transpose(1, 2)

    def _by_conv2d(self, x: Tensor) -> Tensor:
        rows, columns = self.kernel.shape[2:]
        padded = pad(x.permute(2, 0, 1, 3), (columns - 1, 0, rows - 1, 0), mode="circular")
        return conv2d(padded, self.kernel.flip(2, 3)).permute(1, 2, 0, 3)  # conv2d correlates

    def _in_planes(self, x: Tensor) -> Tensor:
        """The FFT method without complex numbers, for ONNX."""
        rows, columns = self.kernel.shape[2:]

        def transform(real: Tensor) -> Tensor:
            planes = planar.dft(torch.stack([real, torch.zeros_like(real)]), columns)
            return planar.dft(planes.transpose(-1, -2), rows)

        kernel = transform(self.kernel) * (rows * columns) ** 0.5
        parts = torch.einsum("poifr,qibfr->pqobfr", kernel, transform(x.transpose(1, 2)))
        product = torch.stack([parts[0, 0] - parts[1, 1], parts[0, 1] + parts[1, 0]])
        return planar.idft(planar.idft(product, rows).transpose(-1, -2), columns)[0].transpose(1, 2)
