"""The part of building a scenario that only OFDM grids need."""

from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from cecnn.channels import ChannelSource, Grid, GridPilots, Interfered
from cecnn.core.errors import InputError, one_of
from cecnn.core.source_settings import Built
from cecnn.evaluation.scenario import Scenario
from cecnn.ofdm.channels.source import GridSource
from cecnn.settings.schema import PilotSettings, Settings
from cecnn.settings.values import GRID_KEYS, identity, within
from cecnn.storage.pilot_file import read_grid_pilots
from cecnn.storage.runs import tensor_digest

KINDS = ("comb", "dmrs1", "dmrs2", "file")
GRID_CHANNELS = "channel=rays, channel=tr38901, or a channel file with a subcarrier axis"
S = TypeVar("S", bound=Settings)


def refuse_grid_keys(settings: Settings) -> None:
    """A narrowband scenario would ignore them."""
    keys = [key for key in identity(settings.values()) if within(key, GRID_KEYS)]
    if settings.pilots.kind in KINDS[:-1]:
        keys.append(f"pilots.kind={settings.pilots.kind}")
    if keys:
        raise InputError(f"{keys[0]} needs an OFDM grid. Use {GRID_CHANNELS}.")


def on_grid(settings: S, built: Built) -> tuple[S, Scenario]:
    source, options, grid = built.source, settings.pilots, settings.grid
    if not isinstance(source, GridSource):  # it brings its own size
        for key, found in zip(("symbols", "subcarriers"), source.grid_shape, strict=True):
            if f"grid.{key}" in settings.chosen and getattr(grid, key) != found:
                raise InputError(f"grid.{key} is set, but the channels have {found}. Leave it out.")
        grid = Grid(source.grid_shape[0], source.grid_shape[1], grid.spacing)
    if "pilots.count" in settings.chosen and options.count not in (None, source.ms):
        raise InputError(
            "pilots.count has no meaning on a grid. Set pilots.symbols or pilots.step."
        )
    if options.kind == "dft" and "pilots.kind" not in settings.chosen:
        options = replace(options, kind="comb")
    pilots, label = _pattern(options, source, grid)
    if source.known is not None:
        pilots = GridPilots(pilots.values * source.known)
    settings = replace(
        settings,
        channel=built.settings,
        antennas=replace(settings.antennas, bs=source.bs, ms=source.ms),
        pilots=replace(options, count=source.ms),
        grid=grid,
    )
    channel, data = built.label, settings.constellation
    if settings.interference:
        source = Interfered(source, settings.interference)
        channel += f", {settings.interference}"
    label += f", {data}" * bool(data)
    return settings, Scenario(source, pilots, channel, label, constellation=data)


def _pattern(options: PilotSettings, source: ChannelSource, grid: Grid) -> tuple[GridPilots, str]:
    kind = one_of("On a grid, pilots.kind", options.kind, KINDS)
    if kind != "comb" and options.step is not None:
        raise InputError(f"pilots.step is set for {kind} pilots. Remove it, or use comb pilots.")
    where = "" if options.symbols is None else f" on {' '.join(map(str, options.symbols))}"
    if kind == "comb":
        step = f" {options.step}" if options.step not in (None, source.ms) else ""
        return GridPilots.comb(grid, source.ms, options.symbols, options.step), kind + step + where
    if kind != "file":
        return GridPilots.dmrs(grid, source.ms, options.symbols, int(kind[-1])), kind + where
    if where:
        raise InputError("pilots.symbols is set, but the file fixes the symbols. Remove it.")
    pilots = read_grid_pilots(Path(str(options.path)), source.grid_shape)
    if pilots.ms != source.ms:
        raise InputError(
            f"pilots.path holds {pilots.ms} streams, but antennas.ms is {source.ms}. Match them."
        )
    return pilots, f"file #{tensor_digest(pilots.values)}"
