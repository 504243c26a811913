"""Whether a file that is taken for true channels is a recording."""

import math

import torch

from cecnn.channels import ChannelSource, GridPilots, Pilots, RecordedChannels
from cecnn.core.errors import InputError, warn
from cecnn.ofdm.grid import as_panel
from cecnn.recording.level import survey

SURVEYED_ENTRIES = 2**19
NEAR = 10**-0.6  # of the training noise: then the file's own costs about 1 dB


def warn_of_own_noise(source: ChannelSource, snr_db: float) -> None:
    """`snr_db` is the highest at which noise is added."""
    if not isinstance(source, RecordedChannels):
        return
    h = source.h[:: 1 + source.h.numel() // SURVEYED_ENTRIES]
    if source.known is None:
        found = survey(h, Pilots(torch.eye(source.ms)), None)
    else:
        rows = h.transpose(1, 2).flatten(0, 1)[..., source.known]
        try:
            found = survey(rows, GridPilots(source.known[None]), as_panel(source.array, source.bs))
        except InputError:  # the run's own pilots may serve where these would not
            return
    if not found.doubt and found.level > NEAR * 10 ** (-snr_db / 10):
        warn(
            f"The channels seem to hold noise of their own, {-10 * math.log10(found.level):.0f} dB "
            f"below their power, and that is near the noise added at {snr_db:g} dB. Training and "
            "scores take it for channel. If they were measured, use channel=recording."
        )
