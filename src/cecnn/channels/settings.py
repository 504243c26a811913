"""What the settings under `channel` and `mix` look like. Each kind subclasses one of these."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from cecnn.channels.grid import MAX_ANTENNAS, Grid, GridSource
from cecnn.channels.grid_pilots import AnyPilots
from cecnn.channels.source import ChannelSource
from cecnn.errors import InputError, whole_number

Setup = tuple[ChannelSource, AnyPilots]


class Link(NamedTuple):
    """What a source is built for. One with a size of its own must only match what is `chosen`."""

    bs: int
    ms: int
    chosen: tuple[int | None, int | None]
    array: list[int] | None
    grid: Grid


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


def simulated_grid(model: type[GridSource], settings: ChannelSettings, link: Link) -> Built:
    """For a model that takes the array, U and the grid, and then the keys of its settings."""
    options = {key: value for key, value in vars(settings).items() if key != "kind"}
    array = link.array or [whole_number("On a grid, antennas.bs", link.bs, 1, MAX_ANTENNAS)]
    source = model(array, link.ms, link.grid, **options)
    if link.chosen[0] not in (None, source.bs):
        raise InputError(
            f"antennas.bs is {link.bs}, but antennas.array makes {source.bs}. Set only one of them."
        )
    usual = {key: given.default for key, given in inspect.signature(model).parameters.items()}
    words = [options.pop("scenario", settings.kind), f"{link.grid.spacing / 1e3:g} kHz"]
    words += [
        f"{key} {value}"
        for key, value in options.items()
        if (tuple(value) if isinstance(value, list) else value) != usual[key]
    ]
    return Built(source, ", ".join(words), settings)


def idle_on_grid(source: ChannelSource) -> dict[str, str]:
    """Speed shows only from symbol to symbol, and delay from subcarrier to subcarrier."""
    symbols, subcarriers = source.grid_shape
    reasons = {"channel.speed": "grid.symbols is 1"} if symbols == 1 else {}
    if subcarriers == 1:
        keys = ["channel.delay_spread", "channel.timing_offset", *["grid.spacing"] * (symbols == 1)]
        reasons |= dict.fromkeys(keys, "grid.subcarriers is 1")
    return reasons


def kinds(settings: Any) -> dict[str, Any]:
    """The subclasses by their `kind`. Importing a kind's module is all that registers it."""
    return {cls.kind: cls for cls in settings.__subclasses__() if hasattr(cls, "kind")}
