"""What every simulator of OFDM grids shares."""

import inspect
from abc import abstractmethod
from collections.abc import Sequence

import torch
from torch import Tensor

from cecnn.core.errors import InputError, whole_number
from cecnn.core.source import Channels, ChannelSource
from cecnn.core.source_settings import Built, ChannelSettings, Link
from cecnn.ofdm.grid import MAX_ANTENNAS, MAX_STREAMS, Grid, Panel, as_panel


class GridSource(ChannelSource):
    """Simulates channels (B, S, U, T, K). Each stream is a user of its own, at unit power."""

    array: Panel

    def __init__(self, array: Sequence[int], ms: int, grid: Grid) -> None:
        self.array, self.grid = as_panel(array, name="antennas.array"), grid
        self.bs = self.array.antennas
        self.ms = whole_number("antennas.ms", ms, 1, MAX_STREAMS)
        self.grid_shape = (grid.symbols, grid.subcarriers)

    @abstractmethod
    def users(self, count: int, generator: torch.Generator) -> Tensor:
        """The channels of `count` independent users, (count, S, T, K), on any scale."""

    def draw(self, count: int, generator: torch.Generator) -> Channels:
        h = self.users(count * self.ms, generator)
        h = h * (2 * torch.view_as_real(h).square().mean((1, 2, 3, 4))).rsqrt().view(-1, 1, 1, 1)
        return Channels.of_independent_streams(h.unflatten(0, (count, self.ms)).transpose(1, 2))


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
