"""The fast estimator: the paper's Assumptions 1 to 3."""

import math
from typing import Self

import torch
from torch import Tensor

from cecnn.core.method import not_fitted
from cecnn.core.source import ChannelSource
from cecnn.core.tensors import squared
from cecnn.core.torch_state import lasting
from cecnn.narrowband.baselines.ms_modes import ms_modes
from cecnn.narrowband.channels.covariance import covariance_column
from cecnn.narrowband.channels.toeplitz import circulant, circulant_eigenvalues
from cecnn.narrowband.estimator import Estimator, Observation, missing_delta
from cecnn.narrowband.spectrum import from_angles, softmax


def broadside_spectrum(antennas: int, spread: float) -> Tensor:
    """The circulant eigenvalues, (M,), of one cluster at 0° with a spread in degrees."""
    one = torch.ones(1, 1, dtype=torch.float64, device="cpu")
    return circulant_eigenvalues(covariance_column(antennas, one, 0 * one, math.radians(spread)))[0]


def _convolve(kernel: Tensor, values: Tensor, axes: tuple[int, ...], flip: bool = False) -> Tensor:
    spectrum = torch.fft.rfftn(kernel, dim=axes)
    product = (spectrum.conj() if flip else spectrum) * torch.fft.rfftn(values, dim=axes)
    return torch.fft.irfftn(product, [values.shape[axis] for axis in axes], dim=axes)


class Fast(Estimator):
    """ĥ = Qᴴ diag(w₀ ⋆ softmax(w̃₀ ⋆ ĉ + b)) Q Xᴴ y: the grid is every shift of one cluster.

    Without orthogonal pilots only shifts along the BS axis are convolutions. Each of the U shifts
    along the MS axis then has its own kernel of U×U blocks, held here in its eigenbasis.
    """

    needs_delta = True

    @lasting()
    def fit(self, source: ChannelSource, seed: int = 0) -> Self:
        if source.spreads is None:
            raise missing_delta(type(self).__name__)
        self.shape = (source.bs, source.ms)
        self.bs_power, self.ms_power = map(broadside_spectrum, self.shape, source.spreads)
        return self

    def compute(self, observation: Observation) -> Tensor:
        if self.shape is None:
            raise not_fitted(self)
        if observation.pilots.orthogonal:
            return self._diagonal(observation)
        return self._blocks(observation)

    def _diagonal(self, observation: Observation) -> Tensor:
        z, noise = observation.noisy_spectrum()
        noise = noise[:1] if observation.one_noise_level else noise
        prior = torch.outer(self.bs_power, self.ms_power).to(noise)
        # b is the same for all shifts, and w₀/σ² = 1/σ² − precision: constants leave the softmax.
        precision = (prior + noise).reciprocal()
        scores = -_convolve(precision, squared(z), (1, 2), flip=True)
        weights = softmax(scores.flatten(1), 1).view(z.shape)
        return from_angles(z * _convolve(prior * precision, weights, (1, 2)))

    def _blocks(self, observation: Observation) -> Tensor:
        y = torch.fft.fft(observation.y, dim=1, norm="ortho")
        shifts = torch.stack([self.ms_power.roll(k) for k in range(len(self.ms_power))])
        analysis, ms_power, synthesis = ms_modes(circulant(shifts), observation.pilots)
        modes = torch.einsum("bsn,kni->bkis", y, analysis.to(y))  # sample, MS shift, mode, BS bin
        bs_power, noise = self.bs_power.to(y.real), observation.noise_var.to(y.real)
        precision = (
            ms_power.to(noise)[..., None] * bs_power + noise.view(-1, 1, 1, 1)
        ).reciprocal()
        misfit = _convolve(precision, squared(modes), (3,), flip=True).sum(2)
        scores = precision.log().sum((2, 3))[..., None] - misfit
        weights = softmax(scores.flatten(1), 1).view(scores.shape)
        gains = _convolve(bs_power * precision, weights[:, :, None], (3,))
        h = torch.einsum("bkis,kiu->bsu", gains * modes, synthesis.to(y))
        return torch.fft.ifft(h, dim=1, norm="ortho")
