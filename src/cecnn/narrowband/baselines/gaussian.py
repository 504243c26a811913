"""The conditional mean under a Gaussian-mixture prior with full covariances."""

import torch
from torch import Tensor

from cecnn.core.errors import InputError
from cecnn.core.method import not_fitted
from cecnn.core.tensors import squared
from cecnn.core.torch_state import lasting
from cecnn.narrowband.estimator import Estimator, Observation
from cecnn.narrowband.pilots import Pilots
from cecnn.narrowband.spectrum import softmax

MAX_DIMENSION = 4096  # of a full covariance; its eigendecomposition takes about a minute there


def check_dimension(name: str, bs: int, ms: int, most: int = MAX_DIMENSION) -> None:
    if bs * ms > most:
        raise InputError(
            f"{name} holds a full covariance and takes antennas.bs × antennas.ms up to {most}, "
            f"not {bs * ms}. Use a smaller array, or leave it out."
        )


class GaussianPrior(Estimator):
    """ĥ = Σ_k p(k | y) [m_k + C_k Xᴴ (X C_k Xᴴ + σ²I)⁻¹ (y − X m_k)].

    X C_k Xᴴ is diagonalised once for given pilots, after which any σ² costs two products.
    Channels are flattened row by row here, as `H.flatten()` does.
    """

    learns = True

    def set_prior(self, log_weights: Tensor, means: Tensor, covariances: Tensor) -> None:
        """log_weights (K,), means (K, S, U) and covariances (K, SU, SU), in double precision."""
        self.log_weights, self.means, self.covariances = log_weights, means, covariances
        self.shape = (means.shape[1], means.shape[2])
        self._pilots: Pilots | None = None

    @lasting()
    def _prepare(self, pilots: Pilots) -> None:
        if self.shape is None:
            raise not_fitted(self)
        if pilots is self._pilots:
            return
        # Y·basis = H·reduced + white noise keeps all that Y says of H in min(N, U) columns.
        self._basis, triangle = torch.linalg.qr(pilots.matrix.mH)
        reduced = triangle.mH

        def observed(rows: Tensor) -> Tensor:
            return (rows.unflatten(-1, self.means.shape[1:]) @ reduced).flatten(-2)

        cross = observed(self.covariances.mT).mT  # E[y hᴴ]
        power, vectors = torch.linalg.eigh(observed(cross.conj()).conj())
        self._power = power.clamp_min(0)
        self._analysis = vectors.conj_physical()
        self._centre = observed(self.means.flatten(1))[:, None] @ self._analysis
        self._synthesis = vectors.mT @ cross.conj()
        self._pilots = pilots

    def compute(self, observation: Observation) -> Tensor:
        self._prepare(observation.pilots)
        y = observation.y.to(torch.complex128)
        modes = (y @ self._basis.to(y)).flatten(1) @ self._analysis.to(y) - self._centre.to(y)
        precision = (self._power.to(y.real)[:, None] + observation.noise_var[:, None]).reciprocal()
        scores = (precision.log() - squared(modes) * precision).sum(2)
        weights = softmax(scores + self.log_weights.to(scores)[:, None], 0)
        estimates = (modes * precision) @ self._synthesis.to(y) + self.means.to(y).flatten(1)[
            :, None
        ]
        return (weights[..., None] * estimates).sum(0).unflatten(1, self.means.shape[1:])
