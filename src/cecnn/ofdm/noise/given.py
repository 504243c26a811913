"""The user's noise_var on a grid: one level for each sample, or one for each antenna or element."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from cecnn.core.errors import InputError
from cecnn.core.inputs import noise_variances
from cecnn.core.tensors import as_tensor
from cecnn.ofdm.lattice import Lattice
from cecnn.ofdm.noise.chance import LEAST_EXCESS, is_level
from cecnn.ofdm.noise.model import Noise

WIDEST_RATIO = 1e12  # to the usual variance, so that a weight's square fits single precision


def given_noise(values: Any, shape: Sequence[int], device: torch.device) -> Tensor:
    """Checked against Y's `shape`, as (B, S or 1, T or 1, K or 1) float64 for the flat batch."""
    noise, batch = as_tensor(values, "noise_var").detach(), shape[:-3]
    if noise.ndim != len(shape) or noise.shape[-3:] == (1, 1, 1):
        if noise.ndim != len(shape) and noise.numel() > 1 and noise.ndim != len(batch):
            raise _misfit(noise, shape)
        return noise_variances(noise, batch, device, 3).view(-1, 1, 1, 1)
    if any(size not in (1, wanted) for size, wanted in zip(noise.shape, shape, strict=True)):
        raise _misfit(noise, shape)
    if noise.is_complex() or not (noise > 0).all():
        raise InputError(
            "noise_var must be real and positive. Pass the noise power per element on a linear "
            "scale (not in dB), with infinity for an element to ignore."
        )
    noise = noise.to(device, torch.float64).expand(*batch, -1, -1, -1)
    return noise.reshape(math.prod(batch), *noise.shape[-3:])


def _misfit(noise: Tensor, shape: Sequence[int]) -> InputError:
    return InputError(
        f"noise_var has shape {tuple(noise.shape)}, but Y has {tuple(shape)}. Pass one number, one "
        "per sample, or an array with as many axes as Y, each of Y's length or of length 1."
    )


class Known(NamedTuple):
    level: Tensor  # (B,): the median over the pilots
    uneven: Tensor | None  # (B, S or 1, T, K): over that level. None if all pilots have it


def at_pilots(noise: Tensor, used: Tensor) -> Known:
    """Splits `given_noise`, for pilots on the elements `used` (T, K)."""
    if noise.shape[1:] == (1, 1, 1):
        return Known(noise.flatten(), None)
    noise = noise.expand(-1, -1, *used.shape)
    seen = noise[:, :, used].flatten(1)
    level = seen.where(seen.isfinite(), torch.nan).nanmedian(1).values
    if (seen == level[:, None]).all():
        return Known(level, None)
    uneven = (noise / level.view(-1, 1, 1, 1)).clamp_min(1 / WIDEST_RATIO)
    return Known(level, uneven.where(uneven < WIDEST_RATIO, torch.inf))


def known_noise(z: Tensor, lattice: Lattice, given: Tensor | None, uneven: Tensor | None) -> Noise:
    """Of pilots z (B·J, S, P, N), before any measurement. Without a `given` σ², the floor is 0.

    An antenna that holds only zeros on a comb has no weight there: its port or symbol is dead.
    """
    weights = (lattice.present.flatten(0, 1).to(z.device) & z.any(3, keepdim=True)).float()
    floor = weights.new_zeros(len(z), dtype=torch.float64)
    if given is not None:
        floor = (given[:, None] * lattice.noise_gain.to(given)).flatten()
    if uneven is None:
        return Noise.flat(floor, weights)
    weights = weights * lattice.weigh(uneven.float())
    weights = weights.where(weights > 0, torch.nan)
    antennas = 1 / weights.flatten(2).nanmedian(2).values.nan_to_num(1)
    weights = weights * antennas[..., None, None]
    combs = 1 / weights.transpose(1, 2).flatten(2).nanmedian(2).values.nan_to_num(1)
    known = Noise.flat(floor, (weights * combs[:, None, :, None]).nan_to_num(0).clamp_max(1))
    even = (known.weights * LEAST_EXCESS > 1) == lattice.present.flatten(0, 1).to(z.device)
    white = even.flatten(1).all(1) & is_level(antennas)
    return known._replace(antennas=antennas, combs=combs, white=white)
