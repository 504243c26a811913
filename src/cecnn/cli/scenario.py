"""Builds the scenario (channels and pilots) that the settings describe."""

import hashlib

import torch

from cecnn.channels import ChannelSource, Pilots, RecordedChannels, SpatialChannelModel
from cecnn.channels.source import MAX_PILOTS
from cecnn.cli.checks import path_setting
from cecnn.cli.config import Settings, defaults
from cecnn.errors import InputError, one_of, whole_number
from cecnn.evaluation.scenario import Scenario
from cecnn.storage.reading import open_variables
from cecnn.storage.selection import CHANNELS, describe, read_pilots, select_layout, select_variable

SIMULATED_SAMPLES = 10_000


def is_set(key: str, settings: Settings, given: set[str]) -> bool:
    """Whether the user chose a common setting, on the command line or in a config file."""
    value, default = settings, defaults("common")
    for part in key.split("."):
        value, default = value[part], default[part]
    if key == "pilots.count":
        default = settings["antennas"]["ms"]
    return key in given or value != default


def build_scenario(settings: Settings, given: set[str]) -> Scenario:
    """Also completes `settings` with what files say, such as their array size."""
    count = settings["pilots"]["count"] if is_set("pilots.count", settings, given) else None
    source, label = build_source(settings, given)
    pilots = build_pilots(settings["pilots"], source.ms, count)
    return assemble(settings, source, label, pilots)


def build_source(settings: Settings, given: set[str]) -> tuple[ChannelSource, str]:
    """The source and its label."""
    channel, antennas = settings["channel"], settings["antennas"]
    if channel["kind"] == "file":
        return _recorded(settings, given)
    options = {key: value for key, value in channel.items() if key != "kind"}
    return SpatialChannelModel(antennas["bs"], antennas["ms"], **options), "scm"


def assemble(settings: Settings, source: ChannelSource, label: str, pilots: Pilots) -> Scenario:
    settings["antennas"].update(bs=source.bs, ms=source.ms)
    settings["pilots"]["count"] = pilots.count
    kind = settings["pilots"]["kind"]
    pilot_label = kind if kind == "dft" else f"{kind} #{tensor_digest(pilots.matrix)[:6]}"
    return Scenario(source, pilots, label, pilot_label, settings["channel"].get("clusters"))


def sample_count(settings: Settings, scenario: Scenario) -> int:
    return int(settings["samples"] or scenario.source.size or SIMULATED_SAMPLES)


def tensor_digest(values: torch.Tensor) -> str:
    return hashlib.sha256(values.contiguous().numpy().data).hexdigest()


def _recorded(settings: Settings, given: set[str]) -> tuple[RecordedChannels, str]:
    channel, antennas = settings["channel"], settings["antennas"]
    path = path_setting("channel.path", channel["path"])
    key, axes = channel["key"], channel["axes"]
    axes = ",".join(map(str, axes)) if isinstance(axes, list) else axes
    chosen = {side: is_set(f"antennas.{side}", settings, given) for side in ("bs", "ms")}
    if axes is not None and chosen["bs"]:
        axes = ",".join(f"vec:{antennas['bs']}" if a == "vec" else a for a in str(axes).split(","))
    bs, ms = (antennas[side] if chosen[side] else None for side in chosen)
    with open_variables(path) as variables:
        variable = select_variable(variables, CHANNELS, None if key is None else str(key))
        variable, layout = select_layout(variables, variable, CHANNELS, axes, (bs, ms))
        for side, found in (("bs", layout.bs), ("ms", layout.columns)):
            if chosen[side] and antennas[side] != found:
                raise InputError(
                    f"antennas.{side} is {antennas[side]!r}, but {variable} in {path} has {found}. "
                    f"Leave antennas.{side} out, or correct channel.axes."
                )
        h = layout.to_matrices(variable.read())
    source = RecordedChannels(h, channel["normalize"], channel["split_seed"])
    dropped = f"; dropped {source.dropped:,} all-zero samples" if source.dropped else ""
    print(describe(variable, layout, CHANNELS) + dropped)
    channel.update(path=str(path), axes=layout.names("ms").split(","))
    label = f"{path.name} #{tensor_digest(source.h)[:6]}"
    if channel["normalize"] != "sample":
        label += f", normalize {channel['normalize']}"
    if source.split_seed:
        label += f", split {source.split_seed}"
    return source, label


def build_pilots(options: Settings, ms: int, count: int | None) -> Pilots:
    kind = one_of("pilots.kind", options["kind"], ("dft", "random", "file"))
    if count is not None:
        whole_number("pilots.count", count, 1, MAX_PILOTS)
    if kind != "file" and options["path"] is not None:
        raise InputError(f"pilots.path is set, but pilots.kind is {kind}. Add pilots.kind=file.")
    if kind == "dft":
        return Pilots.dft(ms, count)
    if kind == "random":
        return Pilots.random(ms, count, whole_number("pilots.seed", options["seed"], 0, 2**63 - 1))
    path = path_setting("pilots.path", options["path"])
    pilots, options["path"] = read_pilots(path), str(path)
    if pilots.ms != ms or count not in (None, pilots.count):
        raise InputError(
            f"pilots.path holds a {pilots.ms}×{pilots.count} matrix, but antennas.ms × "
            f"pilots.count is {ms}×{count or 'N'}. Change those settings, or transpose the matrix "
            "if it is N×U."
        )
    return pilots
