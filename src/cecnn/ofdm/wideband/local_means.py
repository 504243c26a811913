"""Means over the neighbourhood of each angle-delay bin."""

import math
from functools import lru_cache

import torch
from torch import Tensor

from cecnn.core.torch_state import lasting

LARGEST_DENSE_PLANE = 144  # up to here, one matrix product beats the shifts along both axes


def _around(x: Tensor, axis: int, step: int) -> Tensor:
    return x.roll(step, axis).add_(x.roll(-step, axis)).add_(x).div_(3)


def _shifted_angles(x: Tensor, plane: tuple[int, ...], wide: bool) -> Tensor:
    bins = x.unflatten(1, plane)
    return (_around(bins, 2, 2) if wide else _around(_around(bins, 1, 1), 2, 1)).flatten(1, 2)


@lru_cache(maxsize=256)
@lasting()
def _matrix(plane: tuple[int, ...], wide: bool, device: torch.device, dtype: torch.dtype) -> Tensor:
    return _shifted_angles(
        torch.eye(math.prod(plane), dtype=dtype, device=device)[None], plane, wide
    )


def local_means(power: Tensor, plane: tuple[int, ...]) -> Tensor:
    """(B, A, D) -> (B, 5, A·D): the bin, and its means over angle, delay, both, and a wider one."""

    def over_angles(x: Tensor, wide: bool = False) -> Tensor:
        if x.shape[1] > LARGEST_DENSE_PLANE:
            return _shifted_angles(x, plane, wide)
        return _matrix(plane, wide, x.device, x.dtype).expand(len(x), -1, -1).bmm(x)

    delay = _around(power, 2, 1)
    both = over_angles(delay)
    wider = over_angles(_around(both, 2, 3), wide=True)
    return torch.stack([power, over_angles(power), delay, both, wider], 1).flatten(2)
