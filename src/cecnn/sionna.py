"""`wideband` as a channel estimator block of Sionna. Needs the "sionna" extra."""

from os import PathLike
from typing import Any

import numpy as np
import torch
from torch import Tensor

from cecnn import load
from cecnn.core.errors import InputError
from cecnn.estimators import GridEstimator
from cecnn.ofdm.channels.tr38901 import import_sionna
from cecnn.ofdm.grid import Panel, as_panel
from cecnn.ofdm.pilots import GridPilots

__all__ = ["ChannelEstimator"]

try:
    import_sionna()
except InputError as error:
    raise ImportError(str(error)) from None

from sionna.phy.channel.tr38901 import PanelArray
from sionna.phy.ofdm import BaseChannelEstimator, ResourceGrid


class ChannelEstimator(BaseChannelEstimator):
    """h_hat, err_var = estimator(y, no), with the shapes of Sionna's own estimators.

    array  the receiver's `AntennaArray` or `PanelArray`; or (groups, rows, columns), (rows,
           columns) or (columns,) in the order of y's antennas; or None if nothing is known
    model  "wideband", a run folder, a checkpoint, or any `GridEstimator`
    """

    def __init__(
        self,
        resource_grid: ResourceGrid,
        array: Any = None,
        model: str | PathLike[str] | GridEstimator = "wideband",
        precision: Any = None,
        device: str | None = None,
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
        pilots = self._pilots()
        if self.array is not None:  # else the number of antennas is known only from y
            estimator.check(as_panel(self.array).antennas, pilots)

    def _pilots(self) -> GridPilots:
        """The grid's pattern as it is now: Sionna lets users replace the pilots at any time."""
        sent = self._pilot_pattern.pilots.detach().cpu()
        if self._sent is None or not torch.equal(sent, self._sent):
            mask = self._pilot_pattern.mask.cpu().bool().flatten(0, 1)
            values = sent.new_zeros(*mask.shape[:2], self._band.stop - self._band.start)
            values[..., self._effective] = sent.new_zeros(mask.shape).masked_scatter(mask, sent)
            self._pattern, self._sent = GridPilots(values), sent.clone()
        return self._pattern

    @torch.compiler.disable
    def call(self, y: Tensor, no: Any) -> tuple[Tensor, Tensor]:
        if y.ndim != 5 or y.shape[3:] != self._sizes:
            raise InputError(
                f"y has shape {tuple(y.shape)}. Pass it as (batch, receivers, antennas, "
                f"{self._sizes[0]} symbols, {self._sizes[1]} subcarriers), guards included."
            )
        array = as_panel(self.array, y.shape[2])
        no, scale = (None, None) if no is None else _noise(no, y)
        y = y[..., self._band] if scale is None else y[..., self._band] / scale
        if self._order is not None:
            y = y[:, :, self._order]
        h, variance = self.estimator.estimate(y, no, self._pilots(), array, return_variance=True)
        if self._order is not None:
            h, variance = (part[:, :, self._order.argsort()] for part in (h, variance))
        if scale is not None:
            h, variance = h * scale[..., None], variance * scale[..., None].square()
        if len(self._effective) < h.shape[-1]:
            h, variance = h[..., self._effective], variance[..., self._effective]
        streams = self._pilot_pattern.mask.shape[:2]
        return h.unflatten(3, streams), variance.unflatten(3, streams)


def _noise(no: Any, y: Tensor) -> tuple[Tensor, Tensor | None]:
    """σ² for each receiver, and the scale that makes the antennas' noise equal, if it differs."""
    no = torch.as_tensor(no).detach().to(y.device, torch.float64)
    shape = (*no.shape, *[1] * (3 - no.ndim))
    fits = all(size in (1, full) for size, full in zip(shape, (*y.shape[:3], 1, 1), strict=False))
    if not (no.ndim <= 5 and fits and ((no >= 0) & no.isfinite()).all()):
        raise InputError(
            f"no must be finite and not negative, with shape {tuple(y.shape[:3])} or its first "
            f"axes. It has shape {tuple(no.shape)}."
        )
    no = no.reshape(shape[:3])
    most = no.amax(2, keepdim=True).clamp_min(1e-300)
    scale = (no / most).clamp_min(1e-8).sqrt()[..., None, None].to(y.real)
    return most[..., 0], None if (no == no[..., :1]).all() else scale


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
