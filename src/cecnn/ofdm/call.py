"""The arguments of a call on a grid: checked, and cut into chunks of one pilot pattern each."""

import itertools
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from typing import Any

import torch
from torch import Tensor

from cecnn.core.errors import InputError, blame
from cecnn.core.inputs import as_complex, noise_floor
from cecnn.core.tensors import as_tensor
from cecnn.ofdm.constellation import Payload, data_mask, stream_points
from cecnn.ofdm.grid import BLOCK, Panel, as_panel, check_sizes
from cecnn.ofdm.noise.given import at_pilots, given_noise
from cecnn.ofdm.noise.on_grid import GridNoise, floors, known_grid, measure_grid
from cecnn.ofdm.patterns.bundles import bundle_starts
from cecnn.ofdm.pilots import GridPilots, pilot_values
from cecnn.ofdm.subcarriers import empty_elements

IGNORED = "Without the elements whose noise_var is infinite"
NOISY_DATA = 4  # times the pilots' noise
MOST_OUTPUTS = 2**21  # entries of H per call of `compute`

Patterns = list[tuple[GridPilots, range]]  # each with the samples that have it


@dataclass(frozen=True)
class GridObservation:
    """A checked chunk of samples.

    y          (B, S, T, K) complex; the caller's memory, so never write to it. Elements without
               a pilot may hold anything
    noise_var  (B,) float64, positive
    uneven     (B, S or 1, T, K): each element's noise over `noise_var`, or infinity. None if it is
               even, as it always is unless the estimator declares `weighs_pilots`
    measured   whether `noise_var` comes from y, and not from the user
    white      whether interference is known to be absent
    noise      for each lattice of the pilots, once `with_noise` has measured it
    """

    y: Tensor
    noise_var: Tensor
    pilots: GridPilots
    array: Panel
    uneven: Tensor | None = None
    measured: bool = False
    white: bool = False
    noise: GridNoise = field(default_factory=dict)

    def with_noise(self) -> "GridObservation":
        """With the noise measured, and an unknown σ² set to the median floor."""
        y, given = self.y.detach(), None if self.measured else self.noise_var
        if self.noise:
            return self
        if self.white:
            return replace(self, noise=known_grid(y, self.pilots, self.noise_var))
        noise = measure_grid(y, self.pilots, self.array, given, self.uneven)
        if given is None:
            given = floors(noise).median(1).values.maximum(self.noise_var)
        return replace(self, noise=noise, noise_var=given)


class GridCall:
    _points: list[Tensor] | None = None
    _data: Tensor | None = None

    def __init__(self, Y: Any, noise_var: Any, pilots: Any, array: Any, bundle: Any = None) -> None:
        y = _observations(Y)
        self.batch, self.is_torch = y.shape[:-3], isinstance(Y, Tensor)
        self.y = y.reshape(-1, *y.shape[-3:])
        self.array = as_panel(array, y.shape[-3])
        self.noise, self._cause = None, None
        if noise_var is not None:
            self.noise = given_noise(_along_its_axis(noise_var, y.shape), y.shape, y.device)
            if len(self.y) and (ignored := self.noise.isinf()).any():
                self.y, self._cause = self.y.where(~ignored, 0), IGNORED
        self.y, self.patterns = _patterns(pilots, self.y, self.batch)
        if self._cause:
            with self.blaming():
                self.patterns = _without(self.patterns, ignored.all(1).cpu())
        own = pilots.cuts if isinstance(pilots, GridPilots) else ()
        cuts = own if bundle is None else bundle_starts(bundle, y.shape[-1])
        self.patterns = [(pattern.bundled(cuts), rows) for pattern, rows in self.patterns]

    def with_data(self, constellation: Any, data: Any) -> "GridCall":
        shape = self.patterns[0][0].values.shape
        if constellation is not None:
            self._points = stream_points(constellation, shape[0])
            self._data = None if data is None else data_mask(data, tuple(shape), self.batch)
        elif data is not None:
            raise InputError("data is given without constellation. Add that, or leave data out.")
        return self

    @property
    def has_data(self) -> bool:
        return self._points is not None

    def payload(self, rows: slice, observation: GridObservation) -> Payload | None:
        """The data of a chunk, but for elements that are NaN, or far noisier than the pilots."""
        if self._points is None:
            return None
        pilots, y = observation.pilots, observation.y
        where = (pilots.usual_data if self._data is None else self._data[rows]) & ~pilots.used
        where = where.to(y.device) & y.isfinite().all(1, keepdim=True)
        if self.noise is not None:
            usual = NOISY_DATA * observation.noise_var.view(-1, 1, 1, 1)
            where = where & (self.noise[rows].amin(1, keepdim=True) < usual)
        return Payload(self._points, where)

    def blaming(self) -> AbstractContextManager[None]:
        """Tells where a pattern came from, if the user did not write it."""
        return blame(self._cause) if self._cause else nullcontext()

    def chunks(self, entries: int, needs_noise: bool) -> Iterator[tuple[slice, GridObservation]]:
        """Each has about `entries` pilot entries. An unknown σ² is the least usable one so far."""
        bs = self.y.shape[1]
        for pattern, samples in self.patterns:
            most = MOST_OUTPUTS // (bs * pattern.values.numel())
            step = max(1, min(entries // (bs * pattern.count), most))
            used = pattern.used.to(self.y.device)
            for start in samples[::step]:
                rows = slice(start, min(start + step, samples.stop))
                y, uneven = self.y[rows], None
                seen = y.detach().flatten(2).index_select(2, used.flatten().nonzero()[:, 0])
                noise = noise_floor(seen, start)
                if self.noise is not None:
                    level, uneven = at_pilots(self.noise[rows], used)
                    noise = noise.maximum(level)
                measured = self.noise is None and needs_noise
                yield rows, GridObservation(y, noise, pattern, self.array, uneven, measured)

    def empty_results(self, fields: int) -> list[Tensor]:
        """The first `fields` of an `Analysis`, for the flat batch."""
        y, streams = self.y, self.patterns[0][0].ms
        count, bs, symbols, subcarriers = y.shape
        grid, blocks = (bs, streams, symbols, subcarriers), -(-subcarriers // BLOCK)
        kinds = [(y, grid), (y.real, grid), (y.real, ()), (y, (blocks, bs, bs))]
        kinds += [(y.real, (streams,))] * 2
        return [like.new_empty((count, *shape)) for like, shape in kinds[:fields]]

    def handed_back(self, results: list[Tensor]) -> list[Any]:
        results = [part.reshape((*self.batch, *part.shape[1:])) for part in results]
        return results if self.is_torch else [part.numpy() for part in results]


def _observations(values: Any) -> Tensor:
    shape = tuple(values.shape if hasattr(values, "shape") else as_tensor(values, "Y").shape)
    if len(shape) < 3:
        raise InputError(
            f"Y has shape {shape}. Pass it as (..., S, T, K): antennas, symbols and subcarriers. "
            "For a single symbol, use Y[..., None, :]."
        )
    with blame(f"Y has shape {shape}, read as (..., S, T, K)"):
        check_sizes(shape[-3], 1, *shape[-2:])
    return as_complex(as_tensor(values, "Y"))


def _along_its_axis(noise_var: Any, shape: torch.Size) -> Tensor:
    """A vector that is not one of the samples belongs to Y's only axis of its length."""
    noise = as_tensor(noise_var, "noise_var")
    if noise.ndim == 1 and noise.shape != shape[:-3] and shape.count(len(noise)) == 1:
        return noise.view([length if length == len(noise) else 1 for length in shape])
    return noise


def _runs(values: Tensor, start: int = 0) -> list[range]:
    """The runs of equal entries along the first axis, counted from `start`."""
    changes = (values[1:] != values[:-1]).flatten(1).any(1).nonzero()[:, 0] + 1
    edges = itertools.pairwise([0, *changes.tolist(), len(values)])
    return [range(start + a, start + b) for a, b in edges]


def _patterns(pilots: Any, y: Tensor, batch: torch.Size) -> tuple[Tensor, Patterns]:
    """Also Y, which is turned where samples differ only in their pilot sequence."""
    if pilots is None:
        if not len(y):
            return y, [(GridPilots.of(torch.ones(1, *y.shape[2:])), range(0))]
        empty = empty_elements(y.detach())
        y, held = y.masked_fill(empty[:, None], 0), ~empty.cpu()
        held |= ~held.flatten(1).any(1)[:, None, None]
        return y, [(GridPilots.of(held[rows.start, None]), rows) for rows in _runs(held)]
    values = pilots.values if isinstance(pilots, GridPilots) else pilot_values(pilots)
    if values.ndim >= 3 and values.shape[-2:] != y.shape[2:]:
        raise InputError(
            f"Y has (T, K) = {tuple(y.shape[2:])}, but the pilots have {tuple(values.shape[-2:])}. "
            "Pass Y as (..., S, T, K), and its own pilots as (U, T, K)."
        )
    if values.ndim <= 3:
        return y, [(GridPilots.of(pilots), range(len(y)))]
    own = values.shape[:-3]
    if len(own) != len(batch) or any(n not in (1, m) for n, m in zip(own, batch, strict=True)):
        raise InputError(
            f"pilots has shape {tuple(values.shape)}, but Y holds {tuple(batch)} samples. Pass "
            "them as (U, T, K), or with Y's batch axes in front of that."
        )
    if not len(y):  # any pattern with as many streams will do
        combs = torch.eye(values.shape[-3], y.shape[2] * y.shape[3]).view(values.shape[-3:])
        return y, [(GridPilots.of(combs), range(0))]
    return _by_sample(values.cpu().expand(*batch, -1, -1, -1).flatten(0, -4), y)


def _by_sample(values: Tensor, y: Tensor) -> tuple[Tensor, Patterns]:
    """Pilots (B, U, T, K) that are the previous ones times a phase at each element share a run."""
    patterns: Patterns = []
    turns = torch.ones(len(y), 1, *y.shape[2:], dtype=y.dtype)
    for sample, sent in enumerate(values):
        if patterns:
            pattern, rows = patterns[-1]
            if (turn := pattern.turn_to(sent)) is not None:
                turns[sample] = turn.conj()
                patterns[-1] = pattern, range(rows.start, sample + 1)
                continue
        with blame(f"Sample {sample} (counted from 0)"):
            patterns.append((GridPilots.of(sent), range(sample, sample + 1)))
    return y * turns.to(y.device), patterns


def _without(patterns: Patterns, ignored: Tensor) -> Patterns:
    """An element that all antennas ignore (B, T or 1, K or 1) is a gap, for any estimator."""
    return [
        (GridPilots.of(pattern.values * ~ignored[rows.start]), rows)
        for pattern, samples in patterns
        for rows in _runs(ignored[samples.start : samples.stop], samples.start)
    ]
