"""The one interface of the estimators for OFDM grids."""

import math
import warnings
from abc import abstractmethod
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any, NamedTuple

import torch
from torch import Tensor

from cecnn.channels.allocator import reuse_freed_memory
from cecnn.channels.grid import (
    MAX_ANTENNAS,
    MAX_SUBCARRIERS,
    MAX_SYMBOLS,
    Panel,
    as_panel,
    without_gaps,
)
from cecnn.channels.grid_pilots import GridPilots
from cecnn.channels.tensors import as_tensor
from cecnn.channels.torch_state import plain_torch
from cecnn.dsp.grid_noise import estimate_grid_noise
from cecnn.errors import EstimateWarning, InputError
from cecnn.estimators.base import Method
from cecnn.estimators.inputs import as_complex, noise_floor, noise_variances

UNKNOWN_NOISE = (
    "The noise cannot be told from the signal in some samples: the pilots are few, the channel "
    "fills all delays and angles, or none stands above the noise. Their estimates stay close to "
    "least squares, with too low a variance. Give the noise variance (noise_var, or --noise-var)."
)


@dataclass(frozen=True)
class GridObservation:
    """A checked chunk of samples.

    y          (B, S, T, K) complex; the caller's memory, so never write to it. Elements without
               a pilot may hold anything
    noise_var  (B,) float64, positive
    """

    y: Tensor
    noise_var: Tensor
    pilots: GridPilots
    array: Panel


class GridEstimate(NamedTuple):
    h: Tensor  # (B, S, U, T, K)
    variance: Tensor  # the expected squared error, in any shape that broadcasts to h's


class GridEstimator(Method):
    """Estimates H on a whole grid from y = Σ_u h_u x_u + z. A subclass writes `compute`."""

    @abstractmethod
    def compute(self, observation: GridObservation) -> GridEstimate:
        """Ĥ and its variance."""

    def check(self, bs: int, pilots: GridPilots) -> None:
        _ = pilots.lattices  # refuses a pattern without a regular structure

    @plain_torch()
    def estimate(
        self,
        Y: Any,
        noise_var: Any = None,
        pilots: Any = None,
        array: Any = None,
        return_variance: bool = False,
    ) -> Any:
        """Ĥ (..., S, U, T, K) from Y (..., S, T, K), in Y's array library, precision and device.

        noise_var  σ² per complex element: a number, one per sample, or None to estimate it
        pilots     (U, T, K), zero where a stream sent none. None: Y holds the LS estimates of one
                   stream, and subcarriers or symbols that are zero throughout are gaps
        array      (groups, rows, columns), (rows, columns), (columns,), or None if unknown
        return_variance  also return each entry's expected squared error, in Ĥ's shape
        """
        y = _observations(Y)
        *batch, bs, symbols, subcarriers = y.shape
        y = y.reshape(-1, bs, symbols, subcarriers)
        pattern, panel = _pattern(pilots, y), as_panel(array, bs)
        self.check(bs, pattern)
        given = None if noise_var is None else noise_variances(noise_var, batch, y.device, 3)
        shape = (bs, pattern.ms, symbols, subcarriers)
        h = y.new_empty(len(y), *shape)
        variance = y.real.new_empty(h.shape if return_variance else 0)
        step = max(1, min(self.chunk_entries // (bs * pattern.count), 2**21 // math.prod(shape)))
        used, doubted = pattern.used.flatten().nonzero()[:, 0].to(y.device), False
        reuse_freed_memory()
        with nullcontext() if y.requires_grad else torch.inference_mode():
            for start in range(0, len(y), step):
                rows = slice(start, start + step)
                seen = y[rows].detach()
                noise = noise_floor(seen.flatten(2).index_select(2, used), start)
                if given is not None:
                    noise = noise.maximum(given[rows])
                elif self.uses_noise or return_variance:
                    found, told = estimate_grid_noise(seen, pattern, panel)
                    noise, doubted = noise.maximum(found), doubted or not told.all()
                part = self.compute(GridObservation(y[rows], noise, pattern, panel))
                if part.h.shape != h[rows].shape:
                    raise InputError(
                        f"{type(self).__name__}.compute returned shape {tuple(part.h.shape)}. "
                        f"It must return (B, S, U, T, K) = {tuple(h[rows].shape)}."
                    )
                if step >= len(y) and part.h.dtype == y.dtype and not part.h.is_inference():
                    h = part.h.contiguous()  # the output is large, and worth a copy less
                else:
                    h[rows] = part.h
                if return_variance:
                    variance[rows] = part.variance.detach().to(variance.dtype)
        if doubted:
            warnings.warn(UNKNOWN_NOISE, EstimateWarning, stacklevel=3)
        results = [
            part.reshape(*batch, *shape) for part in (h, variance)[: 1 + bool(return_variance)]
        ]
        arrays = results if isinstance(Y, Tensor) else [part.numpy() for part in results]
        return tuple(arrays) if return_variance else arrays[0]


def _observations(values: Any) -> Tensor:
    shape = tuple(values.shape if hasattr(values, "shape") else as_tensor(values, "Y").shape)
    limits = (MAX_ANTENNAS, MAX_SYMBOLS, MAX_SUBCARRIERS)
    if len(shape) < 3 or not all(
        1 <= n <= most for n, most in zip(shape[-3:], limits, strict=True)
    ):
        raise InputError(
            f"Y has shape {shape}. Pass it as (..., S, T, K), with 1 to {MAX_ANTENNAS} antennas, "
            f"1 to {MAX_SYMBOLS} symbols and 1 to {MAX_SUBCARRIERS:,} subcarriers; for a single "
            "symbol, use Y[..., None, :]."
        )
    return as_complex(as_tensor(values, "Y"))


def _pattern(pilots: Any, y: Tensor) -> GridPilots:
    if pilots is None:
        pilots = without_gaps((y != 0).any(0).any(0))[None].float()
    pattern = GridPilots.of(pilots)
    if pattern.grid_shape != y.shape[2:]:
        raise InputError(
            f"Y has (T, K) = {tuple(y.shape[2:])}, but the pilots have {pattern.grid_shape}. "
            "Pass Y as (..., S, T, K), and its own pilots as (U, T, K)."
        )
    return pattern
