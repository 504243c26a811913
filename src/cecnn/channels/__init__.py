"""Channel sources, and the pilots and noise through which channels are observed."""

from cecnn.channels import custom  # noqa: F401 (registers its settings)
from cecnn.channels.recorded import RecordedChannels
from cecnn.core.seeds import seeded
from cecnn.core.source import Channels, ChannelSource
from cecnn.narrowband.channels import mix  # noqa: F401 (registers its settings)
from cecnn.narrowband.channels.scm import SpatialChannelModel
from cecnn.narrowband.pilots import Pilots
from cecnn.ofdm.channels import mix as grid_mix  # noqa: F401 (registers its settings)
from cecnn.ofdm.channels.interference import Interfered, Interference
from cecnn.ofdm.channels.rays import RayModel
from cecnn.ofdm.channels.tr38901 import TR38901
from cecnn.ofdm.grid import Grid
from cecnn.ofdm.pilots import GridPilots

__all__ = [
    "TR38901",
    "ChannelSource",
    "Channels",
    "Grid",
    "GridPilots",
    "Interfered",
    "Interference",
    "Pilots",
    "RayModel",
    "RecordedChannels",
    "SpatialChannelModel",
    "seeded",
]
