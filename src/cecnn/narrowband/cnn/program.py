"""The sizes and weights that cnn.c and circular.c need."""

import numpy as np

from cecnn.narrowband.cnn.network import CircularCNN
from cecnn.narrowband.export.compiled import NativeEstimator
from cecnn.narrowband.export.program import Program, as_array, row_floats
from cecnn.native.constants import pad, parts
from cecnn.native.fft_plan import column_plan

__all__ = ["NativeEstimator", "c_program"]


def c_program(network: CircularCNN, bs: int, ms: int) -> tuple[int, Program]:
    """The number of BS bins, and the C that does `denoise` on them."""
    inner, outer, rows, _ = network.first.kernel.shape
    paired = rows % 2 == 0
    rows //= 1 + paired
    constants = column_plan("ROWS", rows) | {
        "PAIRED": int(paired),
        "OUTER": outer,
        "INNER": inner,
        "SOFTMAX": int(network.activation == "softmax"),
    }
    for name, layer in (("FIRST", network.first), ("SECOND", network.second)):
        kernel = _for_paired_rows(as_array(layer.kernel)) if paired else as_array(layer.kernel)
        constants[f"{name}_KERNEL"] = parts(np.fft.fft2(kernel) / rows, -2).ravel()
        constants[f"{name}_BIAS"] = pad(as_array(layer.bias).reshape(-1, bs))
    kernels = ["narrowband/cnn/circular.c", "narrowband/cnn/cnn.c"]
    return bs, Program(kernels, constants, 2 * (inner + outer) * rows * row_floats(bs))


def _for_paired_rows(kernel: np.ndarray) -> np.ndarray:
    """(1, 1, 2R, S) -> the kernels (1, 2, R, S) for p and p̄, where p[r] = x[2r] + j x[2r + 1]."""
    even, after = kernel[:, :, ::2], kernel[:, :, 1::2]
    before = np.roll(after, 1, 2)
    return np.concatenate([even + 0.5j * (after - before), 0.5j * (after + before)], 1)
