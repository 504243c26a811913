"""The estimator interface and the classical estimators."""

from cecnn.narrowband.baselines.bayes import Bayes
from cecnn.narrowband.baselines.fe import Fast
from cecnn.narrowband.baselines.ge import Gridded
from cecnn.narrowband.baselines.genie import Genie
from cecnn.narrowband.baselines.gmm import GaussianMixture
from cecnn.narrowband.baselines.lmmse import LMMSE
from cecnn.narrowband.baselines.ls import LeastSquares
from cecnn.narrowband.baselines.ml import MaximumLikelihood
from cecnn.narrowband.baselines.omp import GenieOMP
from cecnn.narrowband.baselines.se import Structured
from cecnn.narrowband.estimator import Estimator, Observation
from cecnn.ofdm.analysis import Analysis
from cecnn.ofdm.baselines.delay_window import DelayWindow
from cecnn.ofdm.baselines.kronecker import KroneckerLMMSE
from cecnn.ofdm.baselines.ls import LinearLS
from cecnn.ofdm.call import GridObservation
from cecnn.ofdm.estimator import GridEstimate, GridEstimator

__all__ = [
    "LMMSE",
    "Analysis",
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
