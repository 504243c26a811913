"""Least squares."""

from torch import Tensor

from cecnn.narrowband.estimator import Estimator, Observation
from cecnn.narrowband.spectrum import least_squares


class LeastSquares(Estimator):
    """Ĥ = Y X′⁺: of all H that minimise ‖Y − H X′‖, the one of least norm."""

    uses_noise = False

    def compute(self, observation: Observation) -> Tensor:
        return least_squares(observation.y, observation.pilots)
