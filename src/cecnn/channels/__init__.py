"""Channel sources, and the pilots and noise through which channels are observed."""

from cecnn.channels import custom, mix  # noqa: F401 (registers their settings)
from cecnn.channels.pilots import Pilots
from cecnn.channels.recorded import RecordedChannels
from cecnn.channels.scm import SpatialChannelModel
from cecnn.channels.source import Channels, ChannelSource, seeded

__all__ = [
    "ChannelSource",
    "Channels",
    "Pilots",
    "RecordedChannels",
    "SpatialChannelModel",
    "seeded",
]
