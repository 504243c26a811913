"""`wideband` as a channel estimator block of Sionna. Needs the "sionna" extra."""

from os import PathLike
from typing import Any

import numpy as np
import torch
from torch import Tensor

from cecnn import load
from cecnn.core.errors import InputError
from cecnn.estimators import Analysis, GridEstimator
from cecnn.ofdm.channels.tr38901 import import_sionna
from cecnn.ofdm.grid import Panel, as_panel
from cecnn.ofdm.patterns.bundles import bundle_starts
from cecnn.ofdm.pilots import GridPilots

__all__ = ["ChannelEstimator"]

try:
    import_sionna()
except InputError as error:
    raise ImportError(str(error)) from None

from sionna.phy.channel.tr38901 import PanelArray
from sionna.phy.mapping import Constellation
from sionna.phy.ofdm import BaseChannelEstimator, ResourceGrid


class ChannelEstimator(BaseChannelEstimator):
    """h_hat, err_var = estimator(y, no), with the shapes of Sionna's own estimators.

    array  the receiver's `AntennaArray` or `PanelArray`; or (groups, rows, columns), (rows,
           columns) or (columns,) in the order of y's antennas; or None if nothing is known
    model  "wideband", a run folder, a checkpoint, or any `GridEstimator`
    bundle the effective subcarriers that share a precoder, or those at which a new one starts
    constellation  as for `GridEstimator.estimate`, or Sionna's own; with it, the data help
    """

    def __init__(
        self,
        resource_grid: ResourceGrid,
        array: Any = None,
        model: str | PathLike[str] | GridEstimator = "wideband",
        precision: Any = None,
        device: str | None = None,
        *,
        bundle: Any = None,
        constellation: Any = None,
    ) -> None:
        super().__init__(resource_grid, precision=precision, device=device)
        estimator = model if isinstance(model, GridEstimator) else load(model)
        if not isinstance(estimator, GridEstimator):
            raise InputError(f'{model} is a narrowband model. Use "wideband", or one like it.')
        self.estimator = estimator
        self.array: Any
        self._order: Tensor | None
        self.array, self._order = (
            _geometry(array) if isinstance(array, PanelArray) else (array, None)
        )
        self._sizes = resource_grid.num_ofdm_symbols, resource_grid.fft_size
        # The guards are cut off. DC stays as a gap, so that the subcarriers are evenly spaced.
        effective = np.asarray(resource_grid.effective_subcarrier_ind)
        self._band = slice(int(effective[0]), int(effective[-1]) + 1)
        self._effective = torch.from_numpy(effective - effective[0])
        self._sent: Tensor | None = None
        self._constellation = constellation
        self._data = self._on_band(~self._pilot_pattern.mask.cpu().bool().flatten(0, 1))
        starts = bundle_starts(bundle, len(effective))
        self._cuts = tuple(int(self._effective[start]) for start in starts)
        pilots = self._pilots()
        if self.array is not None:  # else the number of antennas is known only from y
            estimator.check(as_panel(self.array).antennas, pilots)

    def _on_band(self, effective: Tensor) -> Tensor:
        values = effective.new_zeros(*effective.shape[:2], self._band.stop - self._band.start)
        values[..., self._effective] = effective
        return values

    def _with_data(self) -> dict[str, Any]:
        """A Sionna constellation's points are read at each call, since they may be trained."""
        if (given := self._constellation) is None:
            return {}

        def points(one: Any) -> Any:
            return one() if isinstance(one, Constellation) else one

        each = [*map(points, given)] if isinstance(given, list | tuple) else points(given)
        return {"constellation": each, "data": self._data}

    def _pilots(self) -> GridPilots:
        """The grid's pattern as it is now: Sionna lets users replace the pilots at any time."""
        sent = self._pilot_pattern.pilots.detach().cpu()
        if self._sent is None or not torch.equal(sent, self._sent):
            mask = self._pilot_pattern.mask.cpu().bool().flatten(0, 1)
            values = self._on_band(sent.new_zeros(mask.shape).masked_scatter(mask, sent))
            self._pattern, self._sent = GridPilots(values).bundled(self._cuts), sent.clone()
        return self._pattern

    @torch.compiler.disable
    def call(self, y: Tensor, no: Any) -> tuple[Tensor, Tensor]:
        h, variance = self.estimator.estimate(*self._arguments(y, no), True, **self._with_data())
        return self._as_in_sionna(h), self._as_in_sionna(variance)

    @torch.compiler.disable
    def analyse(self, y: Tensor, no: Any = None) -> Analysis:
        """`h` and `variance` as from a call, with the other fields of `GridEstimator.analyse`.

        The covariance's blocks begin at the first subcarrier after the guard, and count DC. The
        delay and the frequency offset are (batch, receivers, transmitters, streams).
        """
        found = self.estimator.analyse(*self._arguments(y.to(self.cdtype), no), **self._with_data())
        covariance, streams = found.covariance, self._pilot_pattern.mask.shape[:2]
        if self._order is not None:
            covariance = covariance[..., self._order.argsort(), :][..., self._order.argsort()]
        return Analysis(
            self._as_in_sionna(found.h),
            self._as_in_sionna(found.variance),
            found.noise_var,
            covariance,
            found.delay.unflatten(2, streams),
            found.frequency_offset.unflatten(2, streams),
        )

    def _arguments(self, y: Tensor, no: Any) -> tuple[Tensor, Tensor | None, GridPilots, Panel]:
        if y.ndim != 5 or y.shape[3:] != self._sizes:
            raise InputError(
                f"y has shape {tuple(y.shape)}. Pass it as (batch, receivers, antennas, "
                f"{self._sizes[0]} symbols, {self._sizes[1]} subcarriers), guards included."
            )
        array = as_panel(self.array, y.shape[2])

        def arranged(x: Tensor) -> Tensor:
            x = x[..., self._band] if x.shape[4] > 1 else x
            return x if self._order is None or x.shape[2] == 1 else x[:, :, self._order]

        return arranged(y), None if no is None else arranged(_noise(no, y)), self._pilots(), array

    def _as_in_sionna(self, grid: Tensor) -> Tensor:
        if self._order is not None:
            grid = grid[:, :, self._order.argsort()]
        if len(self._effective) < grid.shape[-1]:
            grid = grid[..., self._effective]
        return grid.unflatten(3, self._pilot_pattern.mask.shape[:2])


def _noise(no: Any, y: Tensor) -> Tensor:
    """With y's number of axes. Sionna lets the last ones be left out, and `no` be zero."""
    no = torch.as_tensor(no).detach().to(y.device, torch.float64)
    shape = (*no.shape, *[1] * (5 - no.ndim))
    fits = all(size in (1, full) for size, full in zip(shape, y.shape, strict=False))
    if not (no.ndim <= 5 and fits and (no >= 0).all()):
        raise InputError(
            f"no must not be negative or NaN, and have the shape {tuple(y.shape)} or its first "
            f"axes. It has shape {tuple(no.shape)}."
        )
    return no.reshape(shape).clamp_min(1e-300)


def _geometry(array: PanelArray) -> tuple[Panel, Tensor | None]:
    """The array's shape, and the order that sorts its antennas that way unless they already are.

    Panels that join into one even grid count as one. Otherwise each is a group.
    """
    places = array.ant_pos.detach().cpu().double().numpy()
    number = np.arange(len(places))
    polarisation = ~np.isin(number, array.ant_ind_pol1.cpu().numpy())
    for group in (polarisation, polarisation + 2 * (number // array.num_panels_ant)):
        order = np.lexsort((-places[:, 2], places[:, 1], group))
        first = places[group == group[0]]
        axes = [np.unique(first[:, axis]) for axis in (1, 2)]
        if all(np.allclose(np.diff(axis), np.diff(axis)[:1], 1e-3, 0) for axis in axes):
            break
    shape = as_panel((len(places) // len(first), *map(len, axes)), len(places))
    return shape, None if (order == number).all() else torch.from_numpy(order)
