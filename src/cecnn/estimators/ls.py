"""Least squares."""

from torch import Tensor

from cecnn.estimators.base import Estimator, Observation
from cecnn.estimators.spectrum import least_squares


class LeastSquares(Estimator):
    """Ĥ = Y X′⁺: of all H that minimise ‖Y − H X′‖, the one of least norm."""

    def compute(self, observation: Observation) -> Tensor:
        return least_squares(observation.y, observation.pilots)
