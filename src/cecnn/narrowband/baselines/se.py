"""The structured estimator: the paper's Assumptions 1 and 2."""

import torch
from torch import Tensor

from cecnn.core.tensors import squared
from cecnn.narrowband.baselines.sampled_prior import SampledPrior
from cecnn.narrowband.channels.toeplitz import circulant, circulant_eigenvalues
from cecnn.narrowband.estimator import Observation
from cecnn.narrowband.pilots import Pilots
from cecnn.narrowband.spectrum import from_angles, softmax


class Structured(SampledPrior):
    """The gridded estimator with each covariance replaced by its nearest block-circulant one.

    In general the filter is a U×U block for each BS bin, held here in its eigenbasis. With
    orthogonal pilots it is diagonal, w = A softmax(Aᵀĉ + b): two matrix products, O(P S U).
    """

    def check(self, bs: int, pilots: Pilots) -> None:
        super().check(bs, pilots)
        self.check_memory("se", bs, pilots.ms * (24 * bs + 96 * max(pilots.ms, pilots.count)))

    def set_grid(self, bs_column: Tensor, ms_covariance: Tensor) -> None:
        ms_power = circulant_eigenvalues(ms_covariance[..., 0])
        self.bs_power = circulant_eigenvalues(bs_column).float()
        self.ms_covariance = circulant(ms_power)
        self._spectra = (self.bs_power[:, :, None] * ms_power.float()[:, None]).flatten(1)

    def to_basis(self, y: Tensor) -> Tensor:
        return torch.fft.fft(y, dim=1, norm="ortho")

    def from_basis(self, h: Tensor) -> Tensor:
        return torch.fft.ifft(h, dim=1, norm="ortho")

    def compute(self, observation: Observation) -> Tensor:
        if self.shape is None or not (
            observation.pilots.orthogonal and observation.one_noise_level
        ):
            return super().compute(observation)
        z, noise = observation.noisy_spectrum()
        spectra = self._spectra.to(noise)
        precision = (spectra + noise[0]).reciprocal()
        weights = softmax(precision.log().sum(1) - squared(z).flatten(1) @ precision.T, 1)
        return from_angles(z * (weights @ (spectra * precision)).view(z.shape))
