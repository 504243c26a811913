"""The checks and conversions of `estimate`'s arguments, for samples of any number of axes."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from cecnn.core.errors import InputError
from cecnn.core.tensors import as_tensor

# σ is raised to this fraction of a sample's largest entry, so that |y/σ|² fits in float32.
SMALLEST_NOISE = 1e-9


def as_complex(values: Tensor) -> Tensor:
    """complex128 for double precision, and complex64 for all else."""
    double = values.dtype in (torch.float64, torch.complex128)
    return values.to(torch.complex128 if double else torch.complex64)


def noise_variances(
    values: Any, batch: Sequence[int], device: torch.device, axes: int = 2
) -> Tensor:
    """The user's noise_var, checked, as one float64 for each sample of the flattened batch.

    It may keep the `axes` of a sample, at length 1.
    """
    variance = as_tensor(values, "noise_var").detach()
    if variance.is_complex() or not ((variance > 0) & variance.isfinite()).all():
        raise InputError(
            "noise_var must be real, positive and finite. Pass the noise power per entry on a "
            "linear scale (not in dB), or leave it out to have it estimated."
        )
    if variance.ndim == len(batch) + axes and variance.shape[-axes:] == (1,) * axes:
        variance = variance.reshape(variance.shape[:-axes])
    # With fewer axes than the batch, broadcasting would pick an axis silently.
    fits = variance.ndim == len(batch) and all(
        length in (1, wanted) for length, wanted in zip(variance.shape, batch, strict=True)
    )
    if variance.numel() != 1 and not fits:
        raise InputError(
            f"noise_var has shape {tuple(variance.shape)}, but Y holds {tuple(batch)} samples. "
            "Pass one number, or one per sample."
        )
    variance = variance if fits else variance.reshape(())
    return variance.to(device, torch.float64).expand(batch).reshape(-1)


def noise_floor(y: Tensor, offset: int = 0) -> Tensor:
    """The least usable σ² of each sample: (B, ...) complex -> (B,) float64.

    The same pass finds NaN and infinity; `offset` is the number of y[0] in the whole batch.
    """
    parts = torch.view_as_real(y).flatten(1)
    peak = parts.amax(1).maximum(-parts.amin(1)).double()
    if not peak.isfinite().all():
        index = offset + int(peak.isfinite().logical_not().nonzero()[0])
        raise InputError(f"Y holds NaN or infinity in sample {index}. Remove or repair it.")
    return torch.where(peak > 0, (peak * SMALLEST_NOISE).square(), 1e-30)
