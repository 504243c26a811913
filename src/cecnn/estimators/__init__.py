"""The estimator interface and the classical estimators."""

from cecnn.estimators.base import Estimator, Observation
from cecnn.estimators.bayes import Bayes
from cecnn.estimators.delay_window import DelayWindow
from cecnn.estimators.fe import Fast
from cecnn.estimators.ge import Gridded
from cecnn.estimators.genie import Genie
from cecnn.estimators.gmm import GaussianMixture
from cecnn.estimators.grid import GridEstimate, GridEstimator, GridObservation
from cecnn.estimators.grid_ls import LinearLS
from cecnn.estimators.kronecker import KroneckerLMMSE
from cecnn.estimators.lmmse import LMMSE
from cecnn.estimators.ls import LeastSquares
from cecnn.estimators.ml import MaximumLikelihood
from cecnn.estimators.omp import GenieOMP
from cecnn.estimators.se import Structured

__all__ = [
    "LMMSE",
    "Bayes",
    "DelayWindow",
    "Estimator",
    "Fast",
    "GaussianMixture",
    "Genie",
    "GenieOMP",
    "GridEstimate",
    "GridEstimator",
    "GridObservation",
    "Gridded",
    "KroneckerLMMSE",
    "LeastSquares",
    "LinearLS",
    "MaximumLikelihood",
    "Observation",
    "Structured",
]
