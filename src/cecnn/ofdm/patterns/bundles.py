"""Bands with a precoder of their own: the user's `bundle`, and the signs of a forgotten one."""

from numbers import Integral
from statistics import median_low
from typing import Any

import numpy as np
import torch
from torch import Tensor

from cecnn.core.errors import InputError, whole_number
from cecnn.core.tensors import squared
from cecnn.ofdm.grid import BLOCK
from cecnn.ofdm.lattice import Lattice

GROUP_SIZES = 1, 2, 4  # blocks that share a precoder
LEAST_STEP = 0.02  # of the power, from cell to cell; an unrelated precoder makes it 2
CLEAR_JUMP, BY_CHANCE = 1.8, 60  # over the steps on either side; more where few values are pooled
LOOKED_AT = 4  # antennas


def bundle_starts(bundle: Any, subcarriers: int) -> tuple[int, ...]:
    """The subcarriers after 0 at which a new precoder starts."""
    if bundle is None:
        return ()
    starts = bundle.tolist() if isinstance(bundle, np.ndarray | Tensor) else bundle
    if isinstance(starts, Integral):
        return tuple(range(0, subcarriers, whole_number("bundle", starts, 1, 2**31)))[1:]
    if not isinstance(starts, list | tuple | range):
        raise InputError(
            f"bundle is {bundle!r}. Give the number of subcarriers that share a precoder, or the "
            "subcarriers at which a new one starts."
        )
    checked = {whole_number("An entry of bundle", start, 0, subcarriers) for start in starts}
    return tuple(sorted(checked - {0, subcarriers}))


def has_jumps(y: Tensor, lattice: Lattice) -> bool:
    """Whether the channel of Y (B, S, T, K) jumps after every block, or group of blocks."""
    starts = lattice.subcarriers[0].amax((0, 1))
    edges = (starts.div(BLOCK, rounding_mode="floor").diff()[1:-1] == 1).nonzero()[:, 0] + 1
    if len(edges) < 2 or lattice.period > BLOCK // 2:
        return False
    z = lattice.gather(y[:, :LOOKED_AT])[:, 0].flatten(1, 3)
    z = torch.nn.functional.normalize(z.flatten(1), dim=1, eps=1e-150).view(z.shape)
    turn = (z[..., 1:] * z[..., :-1].conj()).sum((1, 2), keepdim=True).sgn()  # the mean delay's
    steps = (squared(z[..., 1:] - turn * z[..., :-1]).sum(1).mean(0) * z.shape[2]).cpu()
    around = steps[edges - 1].maximum(steps[edges + 1]).clamp_min(LEAST_STEP)
    ratios, rows = (steps[edges] / around).tolist(), z.shape[0] * z.shape[1]
    # A median, so that a spur or two are no jumps.
    groups = (ratios[first::size] for size in GROUP_SIZES for first in range(size))
    return any(
        len(group) > 1 and median_low(group) > CLEAR_JUMP + BY_CHANCE / (rows * len(group))
        for group in groups
    )
