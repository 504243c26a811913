"""The Gaussian-mixture estimator of Koller, Fesl, Turan and Utschick (2022)."""

import warnings
from typing import Self

import torch

from cecnn.core.denoised_covariance import without_noise
from cecnn.core.errors import import_extra, whole_number
from cecnn.core.source import ChannelSource
from cecnn.core.torch_state import lasting
from cecnn.narrowband.baselines.gaussian import GaussianPrior, check_dimension
from cecnn.narrowband.baselines.lmmse import noise_moment
from cecnn.narrowband.pilots import Pilots

MAX_DIMENSION = 1024
SAMPLES_PER_DIMENSION = 4  # with fewer, a component's covariance overfits its samples


class GaussianMixture(GaussianPrior):
    """A mixture fitted by EM (the package gmm-estimator) and applied in batches.

    `components` defaults to as many as the training channels can support, and at most 32.
    """

    def __init__(
        self, components: int | None = None, samples: int = 20_000, iterations: int = 30
    ) -> None:
        self._fitter = import_extra("gmm_estimator", "gmm").GmmEstimator
        self.components = (
            None if components is None else whole_number("components", components, 1, 4096)
        )
        self.samples = whole_number("samples", samples, 1, 10**8)
        self.iterations = whole_number("iterations", iterations, 1, 10**6)

    def check(self, bs: int, pilots: Pilots) -> None:
        super().check(bs, pilots)
        check_dimension("gmm", bs, pilots.ms, MAX_DIMENSION)

    @lasting()
    def fit(self, source: ChannelSource, seed: int = 0) -> Self:
        check_dimension("gmm", source.bs, source.ms, MAX_DIMENSION)
        blocks = source.blocks(self.samples, seed, "fit")
        h = torch.cat([block.h for block in blocks]).flatten(1).to(torch.complex128)
        supported = max(1, min(32, len(h) // (SAMPLES_PER_DIMENSION * h.shape[1])))
        components = whole_number(
            "baselines.gmm.components", self.components or supported, 1, len(h)
        )
        mixture = self._fitter(
            components, "full", max_iter=self.iterations, random_state=seed % 2**32
        )
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", message=".*converge")  # `iterations` is a budget
            mixture.fit(h.numpy())
        covariances = torch.from_numpy(mixture.covariances_)
        if source.noisy_entries:
            noise, entries = noise_moment(source), mixture.weights_ * h.numel()
            each = zip(covariances, entries.clip(1), strict=True)
            covariances = torch.stack([without_noise(total, noise, n) for total, n in each])
        self.set_prior(
            torch.from_numpy(mixture.weights_).log(),
            torch.from_numpy(mixture.means_).unflatten(1, (source.bs, source.ms)),
            covariances,
        )
        return self
