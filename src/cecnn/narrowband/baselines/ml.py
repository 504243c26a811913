"""The maximum-likelihood estimate of a block-circulant covariance, plugged into the filter."""

from torch import Tensor

from cecnn.core.errors import InputError
from cecnn.core.tensors import squared
from cecnn.narrowband.estimator import Estimator, Observation
from cecnn.narrowband.pilots import Pilots
from cecnn.narrowband.spectrum import from_angles


class MaximumLikelihood(Estimator):
    """ĥ = Qᴴ diag(c / (ρc + σ²)) z, with z = Q Xᴴ y and c = [|z|² − ρσ²]₊ / ρ²."""

    def check(self, bs: int, pilots: Pilots) -> None:
        if not pilots.orthogonal:
            raise InputError(
                "ml needs orthogonal pilots (X′X′ᴴ = ρI). Use pilots.kind=dft with "
                "pilots.count ≥ antennas.ms, or leave ml out of estimators."
            )

    def compute(self, observation: Observation) -> Tensor:
        z, noise = observation.noisy_spectrum()
        return from_angles(z * (1 - 1 / squared(z / noise.sqrt()).clamp_min(1)))
