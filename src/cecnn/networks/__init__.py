"""Learned estimators. `cecnn.load` returns one of these."""

from cecnn.networks import custom  # noqa: F401 (registers its settings)
from cecnn.networks.base import Network
from cecnn.networks.cascade import Cascade
from cecnn.networks.cnn import CircularCNN
from cecnn.networks.wideband import Wideband

__all__ = ["Cascade", "CircularCNN", "Network", "Wideband"]
