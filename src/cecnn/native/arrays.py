"""Which of a caller's arguments compiled code can read as they are."""

from typing import Any

import numpy as np
from torch import Tensor


def plain_array(values: Any) -> np.ndarray | None:
    """The same memory as a NumPy array, or None if that would take a conversion."""
    if type(values) is np.ndarray:
        return values
    if isinstance(values, float | int | np.number):
        return np.asarray(values)
    if type(values) is Tensor:
        try:
            return values.numpy()
        except (RuntimeError, TypeError):  # on another device, with a gradient, or conjugated
            return None
    return None
