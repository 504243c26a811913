"""Means over the neighbourhood of each angle-delay bin."""

import torch
from torch import Tensor


def _around(x: Tensor, axis: int, step: int) -> Tensor:
    return x.roll(step, axis).add_(x.roll(-step, axis)).add_(x).div_(3)


def local_means(power: Tensor, plane: tuple[int, ...]) -> Tensor:
    """(B, A, D) -> (B, 5, A·D): the bin, and its means over angle, delay, both, and a wider one."""
    bins = power.unflatten(1, plane)  # (B, rows, columns, D)
    angle = _around(_around(bins, 1, 1), 2, 1)
    both = _around(angle, 3, 1)
    wider = _around(_around(both, 3, 3), 2, 2)
    return torch.stack([bins, angle, _around(bins, 3, 1), both, wider], 1).flatten(2)
