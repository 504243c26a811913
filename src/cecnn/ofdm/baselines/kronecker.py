"""The LMMSE estimator with a Kronecker covariance over antennas, symbols and subcarriers."""

from collections.abc import Iterable
from typing import Any, Self

import torch
from torch import Tensor

from cecnn.core.denoised_covariance import without_noise
from cecnn.core.errors import InputError, whole_number
from cecnn.core.method import not_fitted
from cecnn.core.source import ChannelSource
from cecnn.core.tensors import as_tensor
from cecnn.core.torch_state import lasting
from cecnn.ofdm.baselines.separable import check_pattern, diagonalise, separable_lmmse
from cecnn.ofdm.call import GridObservation
from cecnn.ofdm.estimator import GridEstimate, GridEstimator
from cecnn.ofdm.pilots import GridPilots


def _factors(blocks: Iterable[Tensor]) -> list[Tensor]:
    """The second moments over S, T and K of channels that arrive in blocks (B, S, U, T, K)."""
    sums, count = [torch.tensor(0.0)] * 3, 0
    for h in blocks:
        count += h.numel()
        for place, axis in enumerate((1, 3, 4)):
            vectors = h.movedim(axis, 0).flatten(1).to("cpu", torch.complex128)
            sums[place] = sums[place] + len(vectors) * (vectors @ vectors.mH)
    return [total / count for total in sums]


class KroneckerLMMSE(GridEstimator):
    """ĥ = C Xᴴ (X C Xᴴ + σ²I)⁻¹ y, exactly, with C = C_space ⊗ C_time ⊗ C_frequency.

    `fit` takes the factors from `samples` training channels. Streams are independent.
    """

    learns = True

    def __init__(self, samples: int = 1000) -> None:
        self.samples = whole_number("samples", samples, 1, 10**9)
        self.sizes: tuple[int, ...] | None = None

    @lasting()
    def fit(self, source: ChannelSource, seed: int = 0) -> Self:
        if not source.grid_shape:
            raise InputError("KroneckerLMMSE needs channels on a grid. Use LMMSE for these.")
        factors = _factors(block.h for block in source.blocks(self.samples, seed, "fit"))
        if source.noisy_entries:  # half of them, since the noise's covariance is sampled too
            entries = source.available(self.samples) * source.noisy_entries / 2
            both = zip(factors, _factors(source.noise_blocks(self.samples)), strict=True)
            factors = [without_noise(total, noise, entries) for total, noise in both]
        space, time, frequency = factors
        power = space.diagonal().real.mean()  # each factor holds it, and the product must once
        return self.set_covariances(space, time / power, frequency / power)

    @lasting()
    def set_covariances(self, space: Any, time: Any, frequency: Any) -> Self:
        """The factors (S, S), (T, T) and (K, K), each as E[h hᴴ]."""
        factors = []
        for name, values in (("space", space), ("time", time), ("frequency", frequency)):
            factor = as_tensor(values, name).detach().to("cpu", torch.complex128, copy=True)
            square = factor.ndim == 2 and factor.shape[0] == factor.shape[1]
            if not (square and (factor - factor.mH).norm() <= 1e-4 * factor.norm()):
                raise InputError(f"{name} is no finite Hermitian matrix. Pass a covariance.")
            factors.append(factor)
        values, self._basis = torch.linalg.eigh(factors[0])
        self._strength, self._time, self._frequency = values.clamp_min(0)[None], *factors[1:]
        self.sizes = tuple(map(len, factors))
        self._pilots: GridPilots | None = None
        return self

    def check(self, bs: int, pilots: GridPilots) -> None:
        if self.sizes not in (None, (bs, *pilots.grid_shape)):
            raise InputError(
                f"This estimator was fitted for (S, T, K) = {self.sizes}, but got "
                f"{(bs, *pilots.grid_shape)}. Fit one for this grid."
            )
        check_pattern(pilots)

    def compute(self, observation: GridObservation) -> GridEstimate:
        if self.sizes is None:
            raise not_fitted(self)
        if observation.pilots is not self._pilots:
            with lasting():
                self._modes = diagonalise(observation.pilots, self._time, self._frequency)
            self._pilots = observation.pilots
        prior = torch.outer(self._time.diagonal().real, self._frequency.diagonal().real)
        return separable_lmmse(observation, self._modes, (self._strength, self._basis), prior)
