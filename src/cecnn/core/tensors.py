"""Turns whatever array a user holds into a tensor; also a complex one's power, and a taper."""

import warnings
from typing import Any

import numpy as np
import torch
from torch import Tensor

from cecnn.core.errors import InputError


def as_tensor(values: Any, name: str) -> Tensor:
    """Shares memory with `values` where it can, so the result must never be written to."""
    if isinstance(values, Tensor):
        tensor = values.to_dense().resolve_conj().resolve_neg()
        return tensor.clone() if _misaligned(tensor) else tensor
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise InputError(f"{name} is not an array ({error}). Pass a regular array.") from None
    if array.dtype.kind not in "iufc":
        raise InputError(f"{name} holds {array.dtype}, not numbers. Pass a numeric array.")
    # torch takes no foreign byte order, negative stride or extended precision.
    single = array.dtype.kind in "fc" and np.finfo(array.dtype).bits <= 32
    real, complex_ = (np.float32, np.complex64) if single else (np.float64, np.complex128)
    array = np.asarray(array, complex_ if array.dtype.kind == "c" else real, order="C")
    # NumPy aligns a complex number as one of its parts, and torch's kernels crash on that. An axis
    # of length 1 keeps its stride, which may be negative or that of a record.
    size = array.itemsize
    if array.ctypes.data % size or any(stride < 0 or stride % size for stride in array.strides):
        array = array.copy()
    if array.flags.writeable:
        return torch.from_numpy(array)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # torch warns of read-only arrays
        return torch.from_numpy(array)


def _misaligned(tensor: Tensor) -> bool:
    try:
        return tensor.data_ptr() % tensor.element_size() != 0
    except RuntimeError:  # a tensor that is being traced has no memory
        return False


def squared(values: Tensor) -> Tensor:
    """|values|², without the square root that abs() would take."""
    return (values.real * values.real).addcmul_(values.imag, values.imag)


def hann_taper(size: int, device: torch.device) -> Tensor:
    """A Hann window without its two zeros, so that every entry counts."""
    return torch.hann_window(size + 2, periodic=False, device=device)[1:-1]
