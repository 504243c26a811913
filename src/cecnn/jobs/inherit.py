"""evaluate checkpoint=...: whatever the user did not set comes from the checkpoint."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

from cecnn import load
from cecnn.core import plugins
from cecnn.core.errors import InputError, blame, path_setting
from cecnn.core.learned import Learned
from cecnn.core.method import Method
from cecnn.evaluation.results import TRAINED_AT
from cecnn.evaluation.scenario import Scenario
from cecnn.jobs.baselines import Named, check_fits, weights_of
from cecnn.jobs.scenario import build_scenario, build_source, with_pilots
from cecnn.recording.settings import RecordingSettings
from cecnn.settings.parse import validate
from cecnn.settings.schema import Evaluate, Trained
from cecnn.settings.values import within
from cecnn.storage import runs
from cecnn.storage.channel_file import FileSettings

OF_ONE_FILE = {
    "channel.key",
    "channel.axes",
    "channel.pilots",
    "channel.noise_var",
    "channel.bundle",
}


def with_checkpoint(settings: Evaluate) -> tuple[Evaluate, Scenario, Named]:
    if settings.checkpoint is None:
        return *build_scenario(settings), {}
    name = str(settings.checkpoint)
    with blame("checkpoint"):
        network = load(name, trust_code=settings.trust_code)
        trained = None if network.scenario is None else validate(Trained, network.scenario)
    if trained is None:
        (settings, scenario), options = build_scenario(settings), weights_of(name)
    else:
        settings = replace(settings, checkpoint=runs.anchored(name))
        settings, scenario = _inherited(settings, trained, network)
        options = trained.training | plugins.code_of(network.arguments)
        options[TRAINED_AT] = trained.point
    with blame("checkpoint"):
        check_fits(network.label, network, scenario)
    return settings, scenario, {network.label: (network, options)}


def _inherited(ours: Evaluate, trained: Trained, network: Learned) -> tuple[Evaluate, Scenario]:
    chosen, as_given = ours.chosen, ours.channel
    ours = replace(
        ours,
        snr=ours.snr if "snr" in chosen else trained.snr,
        seed=ours.seed if "seed" in chosen else trained.seed,
    )
    if ours.channel.kind == trained.channel.kind:
        # Another file may have other axes. The split stays, in case it is the same file, moved.
        own = chosen | OF_ONE_FILE if "channel.path" in chosen else chosen
        ours = replace(ours, channel=_merged(ours.channel, trained.channel, "channel", own))
    elif ours.channel.kind == "scm" and not any(within(key, ["channel"]) for key in chosen):
        ours = replace(ours, channel=trained.channel)
    if ours.channel != as_given and plugins.targets(vars(ours.channel)) and not ours.trust_code:
        raise plugins.untrusted("The checkpoint's channel model", vars(ours.channel))
    if isinstance(ours.channel, RecordingSettings):
        return _on_recording(ours, trained, network)
    # A file brings its own size, unless the model can take only one.
    if not isinstance(ours.channel, FileSettings) or network.shape is not None:
        # bs and array say the same thing, so the user's choice of one replaces both.
        size = {"antennas.bs", "antennas.array"}
        own = chosen | size if chosen & size else chosen
        antennas = _merged(ours.antennas, trained.antennas, "antennas", own)
        fixed = {"antennas.ms"} if antennas.array else {"antennas.bs", "antennas.ms"}
        grid = _merged(ours.grid, trained.grid, "grid", chosen)
        ours = replace(ours, antennas=antennas, grid=grid, chosen=chosen | fixed)
    elif ours.channel == trained.channel and "antennas.array" not in chosen:
        ours = replace(ours, antennas=replace(ours.antennas, array=trained.antennas.array))
    built = build_source(ours)
    if built.source.grid_shape:  # its patterns serve any number of streams
        interference = _merged(ours.interference, trained.interference, "interference", chosen)
        data = (ours if "constellation" in chosen else trained).constellation
        ours = replace(ours, interference=interference, constellation=data)
        if "pilots.kind" not in chosen or ours.pilots.kind == trained.pilots.kind:
            own = chosen | {"pilots.count"}
            own |= (
                {"pilots.symbols"} if built.source.grid_shape[0] != trained.grid.symbols else set()
            )
            own |= {"pilots.step"} if built.source.ms > (trained.pilots.step or 0) else set()
            pilots = _merged(ours.pilots, trained.pilots, "pilots", own)
            ours = replace(ours, pilots=pilots)
        return with_pilots(ours, built)
    if built.source.ms != trained.antennas.ms or {"pilots.kind", "pilots.path"} & chosen:
        return with_pilots(ours, built)
    pilots = _merged(ours.pilots, trained.pilots, "pilots", chosen)
    ours = replace(ours, pilots=pilots, chosen=chosen | {"pilots.count"})
    changed = any(key.startswith("pilots.") for key in chosen)
    return with_pilots(ours, built, None if changed else network.pilots)  # their file may be gone


def _on_recording(ours: Evaluate, trained: Trained, network: Learned) -> tuple[Evaluate, Scenario]:
    """A recording brings its own SNR. The one that was trained on is read as it was then."""
    channel, theirs = ours.channel, vars(trained.channel)
    path = str(path_setting("channel.path", vars(channel)["path"]))
    if (channel.kind, path) == (theirs["kind"], theirs.get("path")):
        unset = {key: theirs[key] for key, value in vars(channel).items() if value is None}
        antennas = replace(ours.antennas, array=ours.antennas.array or trained.antennas.array)
        ours = replace(ours, channel=replace(channel, **unset), antennas=antennas)
    if network.shape and "antennas.bs" not in ours.chosen:  # it may settle the axes
        antennas = replace(ours.antennas, bs=network.shape[0])
        ours = replace(ours, antennas=antennas, chosen=ours.chosen | {"antennas.bs"})
    return with_pilots(ours, build_source(ours, network.pilots))


def _merged(ours: Any, theirs: Any, group: str, chosen: Collection[str]) -> Any:
    own = [name for name in vars(ours) if any(within(key, [f"{group}.{name}"]) for key in chosen)]
    return replace(theirs, **{name: getattr(ours, name) for name in own})


def trained_on_file(estimator: Method, settings: Evaluate) -> bool:
    """Whether a model may have seen these channels. In doubt, only the test split is used."""
    if not (record := getattr(estimator, "scenario", None)):
        return False
    trained, ours = validate(Trained, record), settings.channel
    if (trained.antennas.bs, trained.antennas.ms) != (settings.antennas.bs, settings.antennas.ms):
        return False
    stored = FileSettings | RecordingSettings
    if not (isinstance(trained.channel, stored) and isinstance(ours, stored)):
        return False
    if trained.channel.kind != ours.kind:  # they are split in other ways, so no part is safer
        return False
    if (seed := trained.channel.split_seed) != ours.split_seed:
        raise InputError(
            f"channel.split_seed is {ours.split_seed}, but a model was trained with {seed}, "
            f"so it could be tested on its training channels. Set channel.split_seed={seed}."
        )
    return True
