"""The part of building a run that only recordings need."""

from dataclasses import replace
from typing import TypeVar

from cecnn.channels import Grid, GridPilots
from cecnn.core.errors import InputError, blame
from cecnn.core.source_settings import Built
from cecnn.evaluation.scenario import Scenario
from cecnn.recording.source import Recording
from cecnn.settings.schema import Settings, Train
from cecnn.settings.values import Values, defaults, within
from cecnn.storage.checkpoint import read_model

SAME_SNR = 0.5  # dB; a recording's SNR is known no better than its noise
SIMULATED = ("pilots.kind", "pilots.path", "pilots.symbols", "pilots.step")
FINE_TUNED = ("cascade", "wideband")  # the others have few weights, or a recipe of the user's
S = TypeVar("S", bound=Settings)


def of_recording(settings: S, built: Built, source: Recording) -> tuple[S, Scenario]:
    """It brings its own sizes, pilots and SNR."""
    _refuse_what_is_simulated(settings)
    pilots, grid, count = source.pilots, settings.grid, source.pilots.count
    if isinstance(pilots, GridPilots):
        grid, count = Grid(*pilots.grid_shape, grid.spacing), source.ms
    sizes = {
        "pilots.count": (settings.pilots.count, count),
        "grid.symbols": (settings.grid.symbols, grid.symbols),
        "grid.subcarriers": (settings.grid.subcarriers, grid.subcarriers),
    }
    for key, (given, found) in sizes.items():
        if key in settings.chosen and given not in (None, found):
            raise InputError(f"{key} is {given}, but the recording has {found}. Leave it out.")
    array = settings.antennas.array or (source.array and list(source.array))
    settings = replace(
        settings,
        channel=built.settings,
        antennas=replace(settings.antennas, bs=source.bs, ms=source.ms, array=array or None),
        pilots=replace(settings.pilots, count=count),
        grid=grid,
    )
    return _at_its_snr(settings, source.snr_db), Scenario(source, pilots, built.label, "recorded")


def _refuse_what_is_simulated(settings: Settings) -> None:
    for key in sorted(settings.chosen):
        if within(key, SIMULATED):
            raise InputError(
                f"{key} is set, but a recording brings its pilots. Use channel.pilots."
            )
        if within(key, ("interference", "constellation")):
            raise InputError(f"{key} is for simulated channels. Leave it out.")
    if getattr(settings, "mix", None):
        raise InputError("mix trains on simulated channels. Leave it out.")


def _at_its_snr(settings: S, own: float) -> S:
    resumed = getattr(settings, "resume", None) is not None  # its stored snr holds, even 5
    if "snr" not in settings.chosen and not resumed:
        settings = replace(settings, snr=own)  # type: ignore[call-arg]
    for key in ("snr", "snr_range"):
        asked = getattr(settings, key, None)
        if (
            asked is not None
            and max(asked if isinstance(asked, list) else [asked]) > own + SAME_SNR
        ):
            raise InputError(
                f"{key} is {asked}, but the recording's own SNR is {own:g} dB, and noise can only "
                f"be added. Keep {key} at or below that, or leave it out."
            )
    return settings


def for_fine_tuning(settings: Train) -> Train:
    """From init_from, whatever the user did not set: its sizes, and a short and gentle recipe."""
    model = settings.model
    if settings.init_from is None or settings.resume is not None or model.kind not in FINE_TUNED:
        return settings

    def unless_set(group: str, new: Values) -> Values:
        usual, now = defaults(f"{group}/{model.kind}"), vars(getattr(settings, group))
        usual = usual.get(group, usual)
        left = (
            key
            for key in usual
            if now[key] == usual[key] and f"{group}.{key}" not in settings.given
        )
        return {key: new[key] for key in left if key in new}

    with blame("init_from"):
        start = read_model(str(settings.init_from))
    if start["architecture"] == model.kind:
        settings = replace(
            settings, model=replace(model, **unless_set("model", start["arguments"]))
        )
    if "recipe" in settings.chosen:
        return settings
    recipe = replace(settings.recipe, **unless_set("recipe", defaults("recipe/fine_tune")))
    return replace(settings, recipe=recipe)
