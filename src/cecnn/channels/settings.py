"""What the settings under `channel` and `mix` look like. Each kind subclasses one of these."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

from cecnn.channels.source import ChannelSource


class Link(NamedTuple):
    """What a source is built for. One with a size of its own must only match what is `chosen`."""

    bs: int
    ms: int
    chosen: tuple[int | None, int | None]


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


@dataclass(frozen=True, kw_only=True)
class MixSettings(ABC):
    kind: str = "arrays"

    @abstractmethod
    def build(self, tested: ChannelSource) -> list[ChannelSource]:
        """The sources that training draws from in turn."""


def kinds(settings: Any) -> dict[str, Any]:
    """The subclasses by their `kind`. Importing a kind's module is all that registers it."""
    return {cls.kind: cls for cls in settings.__subclasses__() if hasattr(cls, "kind")}
