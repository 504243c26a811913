"""An estimator's second row in a comparison, in which it is told the constellation."""

from functools import partial

from cecnn.core.method import Method
from cecnn.estimators import GridEstimator


class WithData(Method):
    def __init__(self, estimator: GridEstimator, constellation: str) -> None:
        self.estimate = partial(estimator.estimate, constellation=constellation)
        self.analyse = partial(estimator.analyse, constellation=constellation)
