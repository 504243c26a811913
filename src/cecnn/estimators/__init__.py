"""The estimator interface and the classical estimators."""

from cecnn.estimators.base import Estimator, Observation
from cecnn.estimators.fe import Fast
from cecnn.estimators.ge import Gridded
from cecnn.estimators.genie import Genie
from cecnn.estimators.gmm import GaussianMixture
from cecnn.estimators.lmmse import LMMSE
from cecnn.estimators.ls import LeastSquares
from cecnn.estimators.ml import MaximumLikelihood
from cecnn.estimators.omp import GenieOMP
from cecnn.estimators.se import Structured

__all__ = [
    "LMMSE",
    "Estimator",
    "Fast",
    "GaussianMixture",
    "Genie",
    "GenieOMP",
    "Gridded",
    "LeastSquares",
    "MaximumLikelihood",
    "Observation",
    "Structured",
]
