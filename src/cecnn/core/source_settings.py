"""What the settings under `channel` and `mix` look like. Each kind subclasses one of these."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from cecnn.core.source import AnyPilots, ChannelSource

Setup = tuple[ChannelSource, AnyPilots]


class Link(NamedTuple):
    """What a source is built for. One with a size of its own must only match what is `chosen`."""

    bs: int
    ms: int
    chosen: tuple[int | None, int | None]
    array: list[int] | None
    grid: Any  # a `Grid`, which only the OFDM wing reads
    pilots: Any = None  # the `Pilots` of a saved model, which a recording falls back on


class Built(NamedTuple):
    source: ChannelSource
    label: str  # tells it from other sources, where no other column of results.csv does
    settings: "ChannelSettings"  # completed with what was found out, such as a file's axes
    clusters: int | None = None


@dataclass(frozen=True, kw_only=True)
class ChannelSettings(ABC):
    kind: str

    @abstractmethod
    def build(self, link: Link) -> Built: ...

    def idle(self, source: ChannelSource) -> dict[str, str]:
        """The keys that have no effect on the `source` that was built, each with the reason."""
        return {}


@dataclass(frozen=True, kw_only=True)
class MixSettings(ABC):
    kind: str = "arrays"

    @abstractmethod
    def build(self, tested: ChannelSource, seed: int) -> Sequence[Setup]:
        """The sources that training draws from in turn, each with its pilots."""


def kinds(settings: Any) -> dict[str, Any]:
    """The subclasses by their `kind`. Importing a kind's module is all that registers it."""
    return {cls.kind: cls for cls in settings.__subclasses__() if hasattr(cls, "kind")}
