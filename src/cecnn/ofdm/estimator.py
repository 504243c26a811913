"""The one interface of the estimators for OFDM grids."""

import itertools
import warnings
from abc import abstractmethod
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any, NamedTuple

import torch
from torch import Tensor

from cecnn.core.allocator import reuse_freed_memory
from cecnn.core.errors import EstimateWarning, InputError, blame
from cecnn.core.inputs import as_complex, noise_floor, noise_variances
from cecnn.core.method import Method
from cecnn.core.tensors import as_tensor
from cecnn.core.torch_state import plain_torch
from cecnn.ofdm.grid import MAX_ANTENNAS, MAX_SUBCARRIERS, MAX_SYMBOLS, Panel, as_panel
from cecnn.ofdm.noise.floor import estimate_grid_noise
from cecnn.ofdm.pilots import GridPilots

UNKNOWN_NOISE = (
    "The noise cannot be told from the signal in some samples: the pilots are few, the channel "
    "fills all delays and angles, or none stands above the noise. Their estimates stay close to "
    "least squares, with too low a variance. Give the noise variance (noise_var, or --noise-var)."
)

ZEROS_ARE_GAPS = (
    "Without pilots, the zeros in Y count as gaps (if they are values, give pilots of 1)"
)
MOST_OUTPUTS = 2**21  # entries of H per call of `compute`

Patterns = list[tuple[GridPilots, range]]  # each with the samples that have it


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
                   stream, and elements that are zero on all of a sample's antennas are gaps
        array      (groups, rows, columns), (rows, columns), (columns,), or None if unknown
        return_variance  also return each entry's expected squared error, in Ĥ's shape
        """
        y = _observations(Y)
        *batch, bs, symbols, subcarriers = y.shape
        y = y.reshape(-1, bs, symbols, subcarriers)
        panel, patterns = as_panel(array, bs), _patterns(pilots, y)
        for pattern, _ in patterns:
            with nullcontext() if pilots is not None else blame(ZEROS_ARE_GAPS):
                self.check(bs, pattern)
        given = None if noise_var is None else noise_variances(noise_var, batch, y.device, 3)
        shape = (bs, patterns[0][0].ms, symbols, subcarriers)
        h = y.new_empty(len(y), *shape)
        variance = y.real.new_empty(h.shape if return_variance else 0)
        measures, doubted = given is None and (self.uses_noise or return_variance), False
        reuse_freed_memory()
        with nullcontext() if y.requires_grad else torch.inference_mode():
            for pattern, rows in self._chunks(patterns, bs):
                seen, used = y[rows].detach(), pattern.used.flatten().nonzero()[:, 0].to(y.device)
                noise = noise_floor(seen.flatten(2).index_select(2, used), rows.start)
                if given is not None:
                    noise = noise.maximum(given[rows])
                elif measures:
                    found, told = estimate_grid_noise(seen, pattern, panel)
                    noise, doubted = noise.maximum(found), doubted or not told.all()
                part = self.compute(GridObservation(y[rows], noise, pattern, panel))
                if part.h.shape != h[rows].shape:
                    raise InputError(
                        f"{type(self).__name__}.compute returned shape {tuple(part.h.shape)}. "
                        f"It must return (B, S, U, T, K) = {tuple(h[rows].shape)}."
                    )
                if len(seen) == len(y) and part.h.dtype == y.dtype and not part.h.is_inference():
                    h = part.h.contiguous()  # the output is large, and worth a copy less
                else:
                    h[rows] = part.h
                if return_variance:
                    variance[rows] = part.variance.detach().to(variance.dtype)
        if doubted:
            warnings.warn(UNKNOWN_NOISE, EstimateWarning, stacklevel=3)
        results = [
            part.reshape(*batch, *shape) for part in ([h, variance] if return_variance else [h])
        ]
        arrays = results if isinstance(Y, Tensor) else [part.numpy() for part in results]
        return tuple(arrays) if return_variance else arrays[0]

    def _chunks(self, patterns: Patterns, bs: int) -> Iterator[tuple[GridPilots, slice]]:
        for pattern, rows in patterns:
            most = MOST_OUTPUTS // (bs * pattern.values.numel())
            step = max(1, min(self.chunk_entries // (bs * pattern.count), most))
            for start in rows[::step]:
                yield pattern, slice(start, min(start + step, rows.stop))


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


def _patterns(pilots: Any, y: Tensor) -> Patterns:
    if pilots is None:
        held = (y != 0).any(1).cpu() if len(y) else torch.ones(1, *y.shape[2:], dtype=torch.bool)
        held |= ~held.flatten(1).any(1)[:, None, None]
        changes = (held[1:] != held[:-1]).flatten(1).any(1).nonzero()[:, 0] + 1
        edges = itertools.pairwise([0, *changes.tolist(), len(y)])
        return [(GridPilots.of(held[a, None]), range(a, b)) for a, b in edges]
    pattern = GridPilots.of(pilots)
    if pattern.grid_shape != y.shape[2:]:
        raise InputError(
            f"Y has (T, K) = {tuple(y.shape[2:])}, but the pilots have {pattern.grid_shape}. "
            "Pass Y as (..., S, T, K), and its own pilots as (U, T, K)."
        )
    return [(pattern, range(len(y)))]
