"""Builds the network that `model` describes, with its first weights and its record."""

import copy
from dataclasses import replace

import torch

from cecnn import load
from cecnn.channels import Pilots
from cecnn.core import plugins
from cecnn.core.errors import InputError, blame
from cecnn.core.learned import Learned
from cecnn.core.model_settings import Task
from cecnn.evaluation.results import point
from cecnn.evaluation.scenario import Scenario
from cecnn.jobs.grid_scenario import GRID_CHANNELS
from cecnn.jobs.recording import for_fine_tuning
from cecnn.networks import CircularCNN
from cecnn.recording.source import Recording
from cecnn.settings.schema import Train
from cecnn.settings.values import Values, identity
from cecnn.storage import runs
from cecnn.storage.checkpoint import pack, read_model, shapes

# Arguments of Trainer that change the weights, and so set one curve apart from another.
TRAINER_KEYS = "max_ min_ limit_train gradient_ accumulate_ devices num_nodes fast_ overfit_"


def build_network(settings: Train, scenario: Scenario) -> tuple[Train, Learned]:
    torch.manual_seed(settings.seed)
    if isinstance(scenario.source, Recording):
        settings = for_fine_tuning(settings)
    source, pilots, mixed = scenario.part("train"), scenario.pilots, settings.mix is not None
    if settings.model.on_grid and not source.grid_shape:
        raise InputError(f"model={settings.model.kind} needs an OFDM grid. Use {GRID_CHANNELS}.")
    if source.grid_shape and not settings.model.on_grid:
        raise InputError("These channels lie on an OFDM grid. Add model=wideband.")
    low, high = (pilots.snr_gain * 10 ** (snr / 10) for snr in settings.snr_span)
    task = Task(source, pilots, (low, high), settings.recipe.tuned, mixed, settings.seed)
    network = settings.model.build(task)
    if mixed and network.shape is not None:
        raise InputError("mix trains one network for many arrays. Use model=cascade channel=scm.")
    network.check(source.bs, pilots)
    progress = runs.folder_of(settings.resume) / runs.PROGRESS if settings.resume else None
    resumes = progress is not None and progress.is_file()
    if progress and resumes and isinstance(network, CircularCNN):
        network = load(progress)  # earlier versions gave rounded pilots the block form
    network.pilots = pilots if isinstance(pilots, Pilots) and not mixed else None
    if settings.init_from is not None and not resumes:
        _copy_weights(str(settings.init_from), network)
        settings = replace(settings, init_from=runs.anchored(str(settings.init_from)))
    network.scenario = _record(settings, scenario)
    return settings, network


def packed_start(settings: Train, network: Learned) -> Values:
    """The network before training; or init_from itself, where a linear stage was fitted since."""
    start, name = copy.deepcopy(pack(network)), str(settings.init_from)
    if (
        "fixed_array" in network.arguments
        and settings.init_from
        and runs.model_path(name).is_file()
    ):
        theirs = read_model(name)
        if (shape := theirs["arguments"].get("fixed_array")) is None or tuple(
            shape
        ) == network.shape:
            start |= {key: theirs[key] for key in ("arguments", "weights")}
    return start


def _copy_weights(name: str, network: Learned) -> None:
    with blame("init_from"):
        start = read_model(name)  # not built, so that no code that it names is imported
    free = ("convolution", "fixed_array", "sizes")  # the weights' shapes tell whether they matter
    theirs, ours = (
        {k: v for k, v in arguments.items() if k not in free}
        for arguments in (start["arguments"], network.arguments)
    )
    # A linear stage belongs to its own data, and was fitted anew.
    weights, own = (
        {k: v for k, v in state.items() if not k.startswith("linear.")}
        for state in (start["weights"], network.state_dict())
    )
    if theirs != ours or shapes(weights) != shapes(own):
        sizes = ("stages", "width", "head")
        differing = [f"model.{k}={v}" for k, v in theirs.items() if k in sizes and ours.get(k) != v]
        if differing and start["architecture"] == "wideband" == network.label:
            raise InputError(f"init_from is a model of another size. Add {' '.join(differing)}.")
        raise InputError(
            f"init_from is a {start['architecture']} model with {theirs}, and its weights do "
            f"not fit {network.label} with {ours}. Set model and antennas to match; universal "
            "needs model=cascade, and wideband needs model=wideband."
        )
    network.load_state_dict(weights, strict=False)


def _record(settings: Train, scenario: Scenario) -> Values:
    """The stored form of `schema.Trained`."""
    values, kept = settings.values(), tuple(TRAINER_KEYS.split())
    record = {key: values[key] for key in ("snr", "antennas", "pilots", "channel", "seed")}
    record |= {"grid": values["grid"]} if scenario.source.grid_shape else {}
    record |= {key: values[key] for key in ("interference", "constellation") if vars(settings)[key]}
    how = {key: values.get(key) for key in ("model", "recipe", "mix", "snr_range", "init_from")}
    how["trainer"] = {k: v for k, v in settings.trainer.items() if k.startswith(kept)}
    training = {k: v for k, v in identity(how).items() if v is not None}
    training |= plugins.code_of(values["model"])
    return record | {"training": training, "point": point(scenario.columns(settings.snr))}
