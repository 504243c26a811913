"""The Wiener filter of a receiver that knows only bounds on delay and Doppler."""

import math

import torch
from torch import Tensor

from cecnn.core.errors import real_number
from cecnn.core.tensors import squared
from cecnn.core.torch_state import lasting
from cecnn.ofdm.baselines.separable import check_pattern, diagonalise, separable_lmmse
from cecnn.ofdm.estimator import GridEstimate, GridEstimator, GridObservation
from cecnn.ofdm.grid import CYCLIC_PREFIX
from cecnn.ofdm.pilots import GridPilots


def _flat_band(low: float, high: float, size: int) -> Tensor:
    """The covariance of exp(−j2π·x·n) over `size` steps n, for x uniform on [low, high]."""
    lags = torch.arange(size, dtype=torch.float64)
    lags = lags[:, None] - lags
    return torch.sinc((high - low) * lags) * (-1j * math.pi * (high + low) * lags).exp()


class DelayWindow(GridEstimator):
    """The exact LMMSE estimate for delays uniform on [start, stop], on each antenna alone.

    Delays are shares of the useful symbol, 1/spacing. The default is 5G's cyclic prefix, with a
    margin for early paths. Doppler shifts are uniform on ±doppler, in turns per symbol. The
    channel's power is measured on each sample, so any scale works.
    """

    def __init__(
        self, start: float = -0.02, stop: float = CYCLIC_PREFIX, doppler: float = 0.01
    ) -> None:
        self.start = real_number("start", start, -1, 1)
        self.stop = real_number("stop", stop, self.start, self.start + 1)
        self.doppler = real_number("doppler", doppler, 0, 0.5)
        self._pilots: GridPilots | None = None

    def check(self, bs: int, pilots: GridPilots) -> None:
        check_pattern(pilots)

    def compute(self, observation: GridObservation) -> GridEstimate:
        pilots, noise = observation.pilots, observation.noise_var
        if pilots is not self._pilots:
            with lasting():
                time = _flat_band(-self.doppler, self.doppler, pilots.grid_shape[0])
                frequency = _flat_band(self.start, self.stop, pilots.grid_shape[1])
                self._modes, self._pilots = diagonalise(pilots, time, frequency), pilots
        received = squared(observation.y[:, :, pilots.used].to(torch.complex128)).mean((1, 2))
        sent = squared(pilots.values).sum() / pilots.count
        power = (received - noise).maximum(1e-3 * noise)[:, None] / sent
        prior = torch.ones(pilots.grid_shape, dtype=torch.float64)
        return separable_lmmse(observation, self._modes, (power, None), prior)
