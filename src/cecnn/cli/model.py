"""Builds the network that `model` describes, and the sources that it trains on."""

import torch

from cecnn import load
from cecnn.channels import ChannelSource, SpatialChannelModel
from cecnn.channels.mix import ChannelMix
from cecnn.channels.source import MAX_BS, MAX_MS
from cecnn.cli.config import Settings
from cecnn.errors import InputError, blame, real_number, whole_number
from cecnn.evaluation.scenario import Scenario
from cecnn.networks import Cascade, CircularCNN, Network
from cecnn.networks.cascade import MIN_BS
from cecnn.storage.runs import model_path
from cecnn.training.recipe import Recipe

# With fewer training channels for each entry of H, a sample covariance does more harm than good.
SAMPLES_PER_ENTRY = 4


def snr_span(settings: Settings) -> tuple[float, float]:
    span = settings["snr_range"]
    if span is None:
        return settings["snr"], settings["snr"]
    if not isinstance(span, list) or len(span) != 2:
        raise InputError(f"snr_range is {span!r}. Give [low,high] in dB, such as [-10,20].")
    low = real_number("The low end of snr_range", span[0], -100, 100)
    return low, real_number("The high end of snr_range", span[1], low, 100)


def build_network(settings: Settings, scenario: Scenario, recipe: Recipe, resumes: bool) -> Network:
    """A network that `resumes` gets its weights from its own run, and not from init_from."""
    torch.manual_seed(settings["seed"])
    options = dict(settings["model"])
    bs, pilots = scenario.source.bs, scenario.pilots
    low, high = (pilots.gain * 10 ** (snr / 10) for snr in snr_span(settings))
    network: Network
    if options.pop("kind") == "cnn":
        network = CircularCNN(bs, pilots.ms, blocks=not pilots.orthogonal, **options)
        network.initialise(high) if recipe.tuned else network.initialise_as_paper()
    else:
        linear = _wants_linear_stage(options.pop("linear_stage"), scenario, "mix" in settings)
        network = Cascade(fixed_array=(bs, pilots.ms) if linear else None, **options)
    network.check(bs, pilots)
    network.pilots = None if "mix" in settings else pilots
    if settings["init_from"] is not None and not resumes:
        _copy_weights(settings, network)
    if isinstance(network, Cascade) and network.linear is not None:
        network.linear.fit(scenario.part("train"), (low, high), settings["seed"])
    return network


def _wants_linear_stage(choice: object, scenario: Scenario, mixed: bool) -> bool:
    if choice == "auto":
        entries = scenario.source.bs * scenario.source.ms
        return entries <= 1024 and (scenario.part("train").size or 0) >= SAMPLES_PER_ENTRY * entries
    if not isinstance(choice, bool) or (choice and mixed):
        raise InputError(
            f"model.linear_stage is {choice!r}. Choose from: auto, false, and (without mix) true."
        )
    return choice


def _copy_weights(settings: Settings, network: Network) -> None:
    name = str(settings["init_from"])
    with blame("init_from"):
        start = load(name)
    if name != "universal":
        settings["init_from"] = str(model_path(name).absolute())
    free = ("convolution", "fixed_array")  # these leave the learned weights as they are
    theirs, ours = (
        {k: v for k, v in n.arguments.items() if k not in free} for n in (start, network)
    )
    if theirs != ours:
        raise InputError(
            f"init_from is a {start.label} model with {theirs}, but this run trains "
            f"{network.label} with {ours}. Set model and antennas to match; universal needs "
            "model=cascade."
        )
    # A linear stage belongs to its own data, and is fitted anew.
    weights = {k: v for k, v in start.state_dict().items() if not k.startswith("linear.")}
    network.load_state_dict(weights, strict=False)


def build_mix(settings: Settings, scenario: Scenario) -> list[ChannelSource]:
    if "mix" not in settings:
        return []
    options, source = dict(settings["mix"]), scenario.source
    if settings["model"]["kind"] != "cascade" or source.spreads is None:
        raise InputError("mix trains one network for many arrays. Use model=cascade channel=scm.")
    sizes = options.pop("sizes")
    if not (
        isinstance(sizes, list)
        and sizes
        and all(isinstance(s, list) and len(s) == 2 for s in sizes)
    ):
        raise InputError(f"mix.sizes is {sizes!r}. Give pairs of S and U, such as [[32,4],[64,2]].")
    if not (isinstance(options["clusters"], list) and options["clusters"]):
        raise InputError(f"mix.clusters is {options['clusters']!r}. Give a list, such as [1,3,10].")
    for bs, ms in sizes:
        whole_number("An S in mix.sizes", bs, MIN_BS, MAX_BS)
        whole_number("A U in mix.sizes", ms, 1, MAX_MS)
    return [
        ChannelMix(SpatialChannelModel(bs, ms, 1, *source.spreads), **options) for bs, ms in sizes
    ]
