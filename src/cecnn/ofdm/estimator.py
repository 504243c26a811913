"""The one interface of the estimators for OFDM grids."""

import itertools
import warnings
from abc import abstractmethod
from contextlib import nullcontext
from dataclasses import replace
from typing import Any, NamedTuple

import torch
from torch import Tensor

from cecnn.core.allocator import reuse_freed_memory
from cecnn.core.errors import EstimateWarning, InputError, blame
from cecnn.core.method import Method
from cecnn.core.torch_state import plain_torch
from cecnn.ofdm.analysis import Analysis, frequency_offset, mean_delay, noise_covariance
from cecnn.ofdm.call import GridCall, GridObservation
from cecnn.ofdm.constellation import Payload
from cecnn.ofdm.data.refinement import Refined, refine
from cecnn.ofdm.doubts import (
    ALIASED,
    EXCESS_NOISE,
    JUMPS,
    MISFIT,
    NO_DATA,
    NO_SIGNAL,
    UNEVEN_NOISE,
    UNKNOWN_NOISE,
    is_aliased,
    silent_streams,
)
from cecnn.ofdm.noise.given import WIDEST_RATIO
from cecnn.ofdm.noise.on_grid import by_sample
from cecnn.ofdm.patterns.bundles import has_jumps
from cecnn.ofdm.pilots import GridPilots


class GridEstimate(NamedTuple):
    h: Tensor  # (B, S, U, T, K)
    variance: Tensor  # the expected squared error, in any shape that broadcasts to h's


class GridEstimator(Method):
    """Estimates H on a whole grid from y = Σ_u h_u x_u + z. A subclass writes `compute`."""

    weighs_pilots = False  # `compute` reads `uneven`, and looks for interference itself
    knows_bundles = False  # `compute` heeds `pilots.cuts`; else it is called for each bundle

    @abstractmethod
    def compute(self, observation: GridObservation) -> GridEstimate:
        """Ĥ and its variance."""

    def check(self, bs: int, pilots: GridPilots) -> None:
        _ = pilots.lattices  # refuses streams that cannot be told apart

    def estimate(
        self,
        Y: Any,
        noise_var: Any = None,
        pilots: Any = None,
        array: Any = None,
        return_variance: bool = False,
        *,
        bundle: Any = None,
        constellation: Any = None,
        data: Any = None,
    ) -> Any:
        """Ĥ (..., S, U, T, K) from Y (..., S, T, K), in Y's array library, precision and device.

        noise_var  σ² per complex element: a number, one per sample, an array that broadcasts to Y
                   with as many axes (infinite where an element is to be ignored), or None to
                   estimate it. Interference may come on top
        pilots     (U, T, K), or with Y's batch axes in front; zero where a stream sent none. None:
                   Y holds one stream's LS estimates, with zeros on all antennas in its gaps
        array      (groups, rows, columns), (rows, columns), (columns,), or None if unknown
        return_variance  also return each entry's expected squared error, in Ĥ's shape
        bundle     the number of subcarriers that share a precoder, or those where a new one starts
        constellation  "qpsk", "16qam", "64qam", "256qam", an array of points, or a list with one
                   for each stream. With it, the data help the estimate
        data       true where each stream sent data; broadcasts to (..., U, T, K). By default the
                   symbols without pilots, within the stream's band
        """
        given = Y, noise_var, pilots, array, bundle, constellation, data
        found = self._found(1 + bool(return_variance), *given)
        return tuple(found) if return_variance else found[0]

    def analyse(
        self,
        Y: Any,
        noise_var: Any = None,
        pilots: Any = None,
        array: Any = None,
        *,
        bundle: Any = None,
        constellation: Any = None,
        data: Any = None,
    ) -> Analysis:
        """The estimate, with what an equaliser and the tracking loops need. See `estimate`."""
        given = Y, noise_var, pilots, array, bundle, constellation, data
        return Analysis(*self._found(len(Analysis._fields), *given))

    @plain_torch()
    def _found(self, fields: int, *given: Any) -> list[Any]:
        """From the arguments of `analyse`, in order. Compiled code takes a shorter way here."""
        *call, constellation, data = given
        return self._run(GridCall(*call).with_data(constellation, data), fields)

    def _run(self, call: GridCall, fields: int) -> list[Any]:
        """The first `fields` of an `Analysis`."""
        y, doubts = call.y, set[str]()
        for pattern, _ in call.patterns:
            with call.blaming():
                if self.knows_bundles or not pattern.cuts:
                    self.check(y.shape[1], pattern)
        results = call.empty_results(fields)
        reuse_freed_memory()
        with nullcontext() if y.requires_grad else torch.inference_mode():
            for rows, observation in call.chunks(
                self.chunk_entries, self.uses_noise or fields > 1 or call.has_data
            ):
                parts = self._analysed(observation, call.payload(rows, observation), fields, doubts)
                h = parts[0]
                if len(h) == len(y) and h.dtype == y.dtype and not h.is_inference():
                    results[0] = h.contiguous()  # the output is large, and worth a copy less
                else:
                    results[0][rows] = h
                for result, part in zip(results[1:], parts[1:], strict=False):
                    result[rows] = part.detach().to(result.dtype)
        for doubt in sorted(doubts):
            warnings.warn(doubt, EstimateWarning, stacklevel=5)
        return call.handed_back(results)

    def _analysed(
        self, observation: GridObservation, data: Payload | None, fields: int, doubts: set[str]
    ) -> list[Tensor]:
        y, pilots, used = observation.y, observation.pilots, observation
        if observation.measured or self.weighs_pilots or fields > 2 or data is not None:
            observation = observation.with_noise()
            caution = by_sample(observation.noise, "caution").amin(1)
            used = replace(observation, noise_var=observation.noise_var * caution)
            if by_sample(observation.noise, "ambiguous").any():
                doubts.add(UNKNOWN_NOISE if observation.measured else EXCESS_NOISE)
        h, variance = self._computed(used, doubts)
        silent = torch.zeros(len(y), pilots.ms, dtype=torch.bool, device=y.device)
        if self.weighs_pilots:
            silent = silent_streams(h.detach(), observation)
            if silent.all(1).any():
                doubts.add(NO_SIGNAL)
            if has_jumps(y.detach(), pilots.lattices[0]):
                doubts.add(JUMPS)
            if is_aliased(h.detach(), pilots.lattices[0]):
                doubts.add(ALIASED)
        if fields <= 2 and data is None:
            return [h, variance]
        noise = noise_covariance(observation, h.detach())
        sent = pilots.bands
        if data is not None:
            h, variance = self._refined(observation, (h, variance), noise[1], data, doubts)
            sent = sent | data.where.any(0).cpu()
        if fields <= 2:
            return [h, variance]
        offsets = mean_delay(h.detach(), pilots.bands), frequency_offset(h.detach(), sent)
        return [h, variance, *noise, *(offset.where(~silent, torch.nan) for offset in offsets)]

    def _refined(
        self,
        observation: GridObservation,
        first: tuple[Tensor, Tensor],
        noise: Tensor,
        data: Payload,
        doubts: set[str],
    ) -> GridEstimate:
        """Sample by sample. What the data change counts as constant for gradients."""

        def estimate(dense: GridObservation) -> GridEstimate:
            with blame(f"constellation does not work with {type(self).__name__}"):
                self.check(dense.y.shape[1], dense.pilots)
            return self._computed(dense, set())

        h, variance = first[0].detach().clone(), first[1].detach().expand(first[0].shape).clone()
        y = observation.y.detach()
        if not data.where.any():
            doubts.add(NO_DATA)
        with torch.no_grad():
            for b, where in enumerate(data.where):
                one = replace(
                    observation, y=y[b, None], noise_var=observation.noise_var[b, None], noise={}
                )
                if not where.any():
                    continue
                own, alone = Payload(data.points, where), Refined(h[b], variance[b], True)
                h[b], variance[b], fits = refine(estimate, one, alone, noise[b], own)
                if not fits:
                    doubts.add(MISFIT)
        return GridEstimate(
            h + (first[0] - first[0].detach()) if first[0].requires_grad else h, variance
        )

    def _computed(self, observation: GridObservation, doubts: set[str]) -> GridEstimate:
        y, pilots, uneven = observation.y, observation.pilots, observation.uneven
        if uneven is not None and not self.weighs_pilots:  # it gets antennas of equal noise
            seen = uneven[:, :, pilots.used]
            if (seen != seen[..., :1]).any():
                doubts.add(UNEVEN_NOISE.format(type(self).__name__))
            level = seen.where(seen.isfinite(), torch.nan).nanmean(2).nan_to_num(WIDEST_RATIO)
            level = level.to(y.real)[..., None, None, None]
            even = replace(observation, y=y / level[..., 0].sqrt(), uneven=None, noise={})
            h, variance = self._computed(even, doubts)
            return GridEstimate(h * level.sqrt(), variance * level)
        if pilots.cuts and not self.knows_bundles:
            return self._by_bundle(observation)
        found, shape = self.compute(observation), (*y.shape[:2], *pilots.values.shape)
        if found.h.shape != shape:
            raise InputError(
                f"{type(self).__name__}.compute returned shape {tuple(found.h.shape)}. "
                f"It must return (B, S, U, T, K) = {shape}."
            )
        return found

    def _by_bundle(self, observation: GridObservation) -> GridEstimate:
        y, pilots = observation.y, observation.pilots
        h = y.new_zeros(*y.shape[:2], *pilots.values.shape)
        variance = y.real.new_zeros(h.shape)
        for start, stop in itertools.pairwise([0, *pilots.cuts, y.shape[3]]):
            sent = pilots.values[..., start:stop]
            if (active := sent.flatten(1).any(1)).any():
                part = replace(
                    observation, y=y[..., start:stop], pilots=GridPilots.of(sent[active]), noise={}
                )
                self.check(y.shape[1], part.pilots)
                found = self._computed(part, set())
                h[:, :, active, :, start:stop] = found.h.to(h)
                variance[:, :, active, :, start:stop] = found.variance.to(variance)
        return GridEstimate(h, variance)
