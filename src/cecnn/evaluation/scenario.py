"""A channel source with its pilots, and the fixed samples that they yield."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from torch import Tensor

from cecnn.channels import Channels, ChannelSource, Interfered, seeded
from cecnn.core.source import AnyPilots, observed_block
from cecnn.ofdm.pilots import GridPilots
from cecnn.recording.source import Recording


class Samples(NamedTuple):
    channels: Channels
    y: Tensor  # (B, S, N)
    noise_var: Tensor  # (B,)
    pilots: Any = None  # of a recording, whose samples are pairs of rows with targets for channels

    def first(self, count: int) -> "Samples":
        return Samples(self.channels[:count], self.y[:count], self.noise_var[:count], self.pilots)


@dataclass(frozen=True)
class Scenario:
    """`held_out` is False when nothing is fitted on the source, so that all of it is for testing.

    The labels tell scenarios apart in results.csv.
    """

    source: ChannelSource
    pilots: AnyPilots
    channel_label: str = ""
    pilot_label: str = ""
    clusters: int | None = None
    held_out: bool = True
    constellation: str | None = None  # of the data between a grid's pilots

    def part(self, split: str) -> ChannelSource:
        return self.source.split(split) if self.held_out else self.source

    def columns(self, snr_db: float) -> dict[str, Any]:
        """What results.csv says of this scenario."""
        spread_bs, spread_ms = self.source.spreads or (None, None)
        whole_file = self.source.size is not None and not self.held_out
        columns = {
            "snr_db": float(snr_db),
            "bs": self.source.bs,
            "ms": self.source.ms,
            "pilots": self.pilots.count,
            "clusters": self.clusters,
            "spread_bs": spread_bs,
            "spread_ms": spread_ms,
            "channel": self.channel_label + (" (all samples)" if whole_file else ""),
            "pilot_kind": self.pilot_label,
        }
        if isinstance(self.pilots, GridPilots):
            array = self.source.array
            linear = array == (1, 1, self.source.bs)
            columns["array"] = "" if linear else "×".join(map(str, array)) if array else "unknown"
            columns["symbols"], columns["subcarriers"] = self.pilots.grid_shape
            columns["pilots"] = int(self.pilots.used.any(1).sum())  # the symbols that carry any
        if isinstance(self.source, Interfered) and self.source.interference.users:
            columns["inr_db"] = float(self.source.interference.inr)
        return columns

    def samples(self, split: str, count: int, snr_db: float, seed: int) -> Iterator[Samples]:
        """The same samples on every call. Only the noise's scale changes with the SNR."""
        if isinstance(part := self.part(split), Recording):
            for (h, y, noise_var), pilots in part.fixed_pairs(count, snr_db, seed, split):
                yield Samples(Channels.of_independent_streams(h), y, noise_var, pilots)
            return
        data = {"constellation": self.constellation} if self.constellation else {}
        size = observed_block(self.source, self.pilots)
        for number, block in enumerate(part.blocks(count, seed, split)):
            for start in range(0, len(block), size):
                channels = block[start : start + size]
                noise = seeded(seed, split, "noise", number, start)
                yield Samples(channels, *self.pilots.observe(channels, snr_db, noise, **data))
