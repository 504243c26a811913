"""Learned estimators. `cecnn.load` returns one of these."""

from cecnn.narrowband import custom_network  # noqa: F401 (registers its settings)
from cecnn.narrowband.cascade.network import Cascade
from cecnn.narrowband.cnn.network import CircularCNN
from cecnn.narrowband.network import Network
from cecnn.ofdm.wideband.network import Wideband

__all__ = ["Cascade", "CircularCNN", "Network", "Wideband"]
