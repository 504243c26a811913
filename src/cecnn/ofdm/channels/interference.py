"""Users of other cells and spurs, on top of any source of grids."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from cecnn.core.errors import real_number, whole_number
from cecnn.core.seeds import seeded, uniform
from cecnn.core.source import Channels, ChannelSource
from cecnn.ofdm.grid import MAX_STREAMS, phasors


@dataclass(frozen=True)
class Interference:
    """What comes on top of the white noise. Powers are in dB over it, for each antenna.

    users     of other cells: they have channels like the own ones, and send QPSK everywhere
    inr       their total power
    band      the share of the subcarriers that they use, from the first on
    spurs     tones, each on a random subcarrier
    spur_inr  the power of each
    """

    users: int = 0
    inr: float = 10
    band: float = 1
    spurs: int = 0
    spur_inr: float = 30

    def __post_init__(self) -> None:
        whole_number("interference.users", self.users, 0, MAX_STREAMS)
        whole_number("interference.spurs", self.spurs, 0, 1000)
        real_number("interference.band", self.band, 0, 1)
        for name in ("inr", "spur_inr"):
            real_number(f"interference.{name}", getattr(self, name), -100, 100)

    def __bool__(self) -> bool:
        return bool(self.users or self.spurs)

    def __str__(self) -> str:
        """All but `inr`, which has a column of its own in results.csv."""
        band = f" on {self.band:.3g} of the band" if self.band < 1 else ""
        users = f"{self.users} interferer{'s' * (self.users > 1)}{band}"
        spurs = f"{self.spurs} spur{'s' * (self.spurs > 1)} at {self.spur_inr:g} dB"
        return ", ".join([users] * bool(self.users) + [spurs] * bool(self.spurs))


class Interfered(ChannelSource):
    """The channels of `source`, with `others`. A test set keeps the same own channels."""

    def __init__(self, source: ChannelSource, interference: Interference) -> None:
        self.source, self.interference = source, interference
        self.bs, self.ms, self.size = source.bs, source.ms, source.size
        self.grid_shape, self.known, self.array = source.grid_shape, source.known, source.array

    def split(self, name: str) -> "Interfered":
        return Interfered(self.source.split(name), self.interference)

    def draw(self, count: int, generator: torch.Generator) -> Channels:
        return self._with_others(self.source.draw(count, generator), generator)

    def blocks(self, count: int, *key: object) -> Iterator[Channels]:
        for number, block in enumerate(self.source.blocks(count, *key)):
            yield self._with_others(block, seeded(*key, "others", number))

    def _with_others(self, channels: Channels, generator: torch.Generator) -> Channels:
        parts = [self._users(len(channels), generator)] if self.interference.users else []
        parts += [self._spurs(len(channels), generator)] if self.interference.spurs else []
        return replace(channels, others=torch.cat([part.to(channels.h) for part in parts], 2))

    def _users(self, count: int, generator: torch.Generator) -> Tensor:
        users, subcarriers = self.interference.users, self.grid_shape[1]
        h = self.source.draw(-(-count * users // self.ms), generator).h
        h = h.transpose(1, 2).flatten(0, 1)[: count * users].unflatten(0, (count, users))
        band = torch.arange(subcarriers, device=h.device) < self.interference.band * subcarriers
        return h.transpose(1, 2) * band * (10 ** (self.interference.inr / 10) / users) ** 0.5

    def _spurs(self, count: int, generator: torch.Generator) -> Tensor:
        """All as one user, who has a random phase at each antenna and is silent in between."""
        symbols, subcarriers = self.grid_shape
        hit = uniform(generator, count, subcarriers).argsort(1) < self.interference.spurs
        tones = phasors(uniform(generator, count, self.bs, subcarriers), 1, 1)[..., 0]
        tones = tones * hit[:, None] * 10 ** (self.interference.spur_inr / 20)
        return tones[:, :, None, None].expand(-1, -1, 1, symbols, -1)
