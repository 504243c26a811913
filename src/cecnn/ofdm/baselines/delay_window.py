"""The Wiener filter of a receiver that knows only bounds on delay and Doppler."""

import math
from dataclasses import replace

import torch
from torch import Tensor

from cecnn.core.errors import InputError, real_number
from cecnn.core.tensors import squared
from cecnn.core.torch_state import lasting
from cecnn.ofdm.baselines.separable import check_pattern, diagonalise, separable_lmmse
from cecnn.ofdm.call import GridObservation
from cecnn.ofdm.estimator import GridEstimate, GridEstimator
from cecnn.ofdm.grid import CYCLIC_PREFIX
from cecnn.ofdm.noise.matrices import powers
from cecnn.ofdm.noise.on_grid import mean_covariance
from cecnn.ofdm.pilots import GridPilots

LEAST_SNR = 1e-3  # where the pilots hold no more than noise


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

    With `whiten`, it first whitens noise and interference over the whole band, and then filters
    each spatial mode by its own power.
    """

    def __init__(
        self,
        start: float = -0.02,
        stop: float = CYCLIC_PREFIX,
        doppler: float = 0.01,
        *,
        whiten: bool = False,
    ) -> None:
        self.start = real_number("start", start, -1, 1)
        self.stop = real_number("stop", stop, self.start, self.start + 1)
        self.doppler = real_number("doppler", doppler, 0, 0.5)
        if not isinstance(whiten, bool):
            raise InputError(f"whiten is {whiten!r}. Set it to true or false.")
        self.whiten = whiten
        self._pilots: GridPilots | None = None

    def check(self, bs: int, pilots: GridPilots) -> None:
        check_pattern(pilots)

    def compute(self, observation: GridObservation) -> GridEstimate:
        pilots = observation.pilots
        if pilots is not self._pilots:
            with lasting():
                time = _flat_band(-self.doppler, self.doppler, pilots.grid_shape[0])
                frequency = _flat_band(self.start, self.stop, pilots.grid_shape[1])
                self._modes, self._pilots = diagonalise(pilots, time, frequency), pilots
        if self.whiten:
            return self._whitened(observation)
        received = squared(observation.y[:, :, pilots.used].to(torch.complex128)).mean((1, 2))
        return self._filtered(observation, received[:, None])

    def _filtered(self, observation: GridObservation, received: Tensor) -> GridEstimate:
        """For this power at the pilots, (B, S or 1)."""
        pilots, noise = observation.pilots, observation.noise_var[:, None]
        sent = squared(pilots.values).sum() / pilots.count
        power = (received - noise).maximum(LEAST_SNR * noise) / sent
        prior = torch.ones(pilots.grid_shape, dtype=torch.float64)
        return separable_lmmse(observation, self._modes, (power, None), prior)

    def _whitened(self, observation: GridObservation) -> GridEstimate:
        pilots, noise = observation.pilots, observation.noise_var
        sigma = noise.sqrt().to(observation.y.real).view(-1, 1, 1, 1)
        y = observation.y.where(pilots.used.to(sigma.device), 0) / sigma
        covariance = mean_covariance(observation.with_noise().noise, noise).to(y)
        whiten, restore = powers(covariance, -0.5, 0.5)
        white = whiten @ y.flatten(2)
        received, modes = torch.linalg.eigh((white @ white.mH).detach() / pilots.count)
        y, floor = (modes.mH @ white).view(y.shape), torch.ones_like(noise)
        h, variance = self._filtered(replace(observation, y=y, noise_var=floor), received.double())
        back = restore @ modes * sigma[..., 0]
        variance = squared(back).to(variance) @ variance.flatten(2)
        return GridEstimate((back @ h.flatten(2)).view(h.shape), variance.view(h.shape))
