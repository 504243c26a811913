"""Turns whatever array a user holds into a tensor."""

import warnings
from typing import Any

import numpy as np
import torch
from torch import Tensor

from cecnn.errors import InputError


def as_tensor(values: Any, name: str) -> Tensor:
    """Shares memory with `values` where it can, so the result must never be written to."""
    if isinstance(values, Tensor):
        return values.resolve_conj().resolve_neg()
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
    if any(stride < 0 for stride in array.strides):  # an axis of length 1, flipped
        array = array.copy()
    if array.flags.writeable:
        return torch.from_numpy(array)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # torch warns of read-only arrays
        return torch.from_numpy(array)
