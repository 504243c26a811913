"""Builds the scenario, and completes the settings with what files say, such as their array size."""

from dataclasses import replace
from typing import TypeVar

from cecnn.channels import Pilots
from cecnn.core.errors import InputError, path_setting
from cecnn.core.source_settings import Built, Link
from cecnn.evaluation.scenario import Scenario
from cecnn.jobs.grid_scenario import on_grid, refuse_grid_keys
from cecnn.jobs.recording import of_recording
from cecnn.recording.source import Recording
from cecnn.settings.schema import PilotSettings, Settings
from cecnn.storage.pilot_file import read_pilots
from cecnn.storage.runs import tensor_digest

SIMULATED_SAMPLES, SIMULATED_GRIDS = 10_000, 200
S = TypeVar("S", bound=Settings)


def build_scenario(settings: S) -> tuple[S, Scenario]:
    return with_pilots(settings, build_source(settings))


def build_source(settings: Settings, pilots: Pilots | None = None) -> Built:
    bs, ms, chosen = settings.antennas.bs, settings.antennas.ms, settings.chosen
    sizes = bs if "antennas.bs" in chosen else None, ms if "antennas.ms" in chosen else None
    return settings.channel.build(
        Link(bs, ms, sizes, settings.antennas.array, settings.grid, pilots)
    )


def with_pilots(settings: S, built: Built, pilots: Pilots | None = None) -> tuple[S, Scenario]:
    source, options = built.source, settings.pilots
    if isinstance(source, Recording):
        return of_recording(settings, built, source)
    if options.kind == "file" and pilots is None:
        options = replace(options, path=str(path_setting("pilots.path", options.path)))
    elif options.kind != "file" and options.path is not None:
        raise InputError(f"pilots.path is set for {options.kind} pilots. Add pilots.kind=file.")
    if source.grid_shape:
        return on_grid(replace(settings, pilots=options), built)
    refuse_grid_keys(settings)
    if pilots is None:
        count = options.count if "pilots.count" in settings.chosen else None
        pilots = _pilots(options, source.ms, count)
    settings = replace(
        settings,
        channel=built.settings,
        antennas=replace(settings.antennas, bs=source.bs, ms=source.ms),
        pilots=replace(options, count=pilots.count),
    )
    kind = options.kind
    if kind == "dft" and not pilots.matches(Pilots.dft(pilots.ms, pilots.count)):
        kind = "recorded"  # a model's own, from the recording that it was trained on
    label = "dft" if kind == "dft" else f"{kind} #{tensor_digest(pilots.matrix)}"
    return settings, Scenario(source, pilots, built.label, label, built.clusters)


def sample_count(settings: Settings, scenario: Scenario) -> int:
    return (
        settings.samples
        or scenario.source.size
        or (SIMULATED_GRIDS if scenario.source.grid_shape else SIMULATED_SAMPLES)
    )


def _pilots(options: PilotSettings, ms: int, count: int | None) -> Pilots:
    if (kind := options.kind) != "file":
        return Pilots.dft(ms, count) if kind == "dft" else Pilots.random(ms, count, options.seed)
    pilots = read_pilots(path_setting("pilots.path", options.path))
    if pilots.ms != ms or count not in (None, pilots.count):
        raise InputError(
            f"pilots.path holds a {pilots.ms}×{pilots.count} matrix, but antennas.ms × "
            f"pilots.count is {ms}×{count or 'N'}. Change those settings, or transpose the matrix "
            "if it is N×U."
        )
    return pilots
