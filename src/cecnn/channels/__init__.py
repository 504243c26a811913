"""Channel sources, and the pilots and noise through which channels are observed."""

from cecnn.channels import custom, grid_mix, mix  # noqa: F401 (registers their settings)
from cecnn.channels.grid import Grid
from cecnn.channels.grid_pilots import GridPilots
from cecnn.channels.pilots import Pilots
from cecnn.channels.rays import RayModel
from cecnn.channels.recorded import RecordedChannels
from cecnn.channels.scm import SpatialChannelModel
from cecnn.channels.source import Channels, ChannelSource, seeded
from cecnn.channels.tr38901 import TR38901

__all__ = [
    "TR38901",
    "ChannelSource",
    "Channels",
    "Grid",
    "GridPilots",
    "Pilots",
    "RayModel",
    "RecordedChannels",
    "SpatialChannelModel",
    "seeded",
]
