"""model.ckpt: a network, its pilots and its scenario, as tensors and plain values only."""

import warnings
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from types import UnionType
from typing import Any, get_args, get_origin, get_type_hints

import torch

from cecnn.channels import Pilots
from cecnn.core import plugins
from cecnn.core.atomic import atomic
from cecnn.core.errors import InputError
from cecnn.core.learned import Learned
from cecnn.core.model_settings import ModelSettings
from cecnn.core.source_settings import kinds
from cecnn.core.torch_state import lasting
from cecnn.networks import Cascade
from cecnn.storage.runs import PRETRAINED, PROGRESS, UNIVERSAL, model_path

FORMAT_VERSION = 1
WEIGHTS = dict[str, torch.Tensor]
ARCHITECTURES = {kind: settings.architecture for kind, settings in kinds(ModelSettings).items()}


def pack(network: Learned) -> dict[str, Any]:
    names = {architecture: name for name, architecture in ARCHITECTURES.items()}
    return {
        "format_version": FORMAT_VERSION,
        "architecture": names[type(network)],
        "arguments": network.arguments,
        "pilots": None if network.pilots is None else torch.view_as_real(network.pilots.matrix),
        "scenario": network.scenario,
        "weights": {name: value.detach().cpu() for name, value in network.state_dict().items()},
    }


@lasting()
def unpack(contents: dict[str, Any]) -> Learned:
    """Imports whatever code a custom network names."""
    with torch.random.fork_rng(devices=[]):  # building layers must not move the user's seed
        network = ARCHITECTURES[contents["architecture"]](**contents["arguments"])
    network.float().load_state_dict(contents["weights"])
    network.scenario = contents["scenario"]
    if contents["pilots"] is not None:
        network.pilots = Pilots(torch.view_as_complex(contents["pilots"]))
    return network.eval().requires_grad_(False)


def write_checkpoint(contents: dict[str, Any], path: Path) -> None:
    with atomic(path) as partial, partial.open("wb") as file:
        torch.save(contents, file)


def read_checkpoint(path: Path) -> dict[str, Any]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            contents = torch.load(path, map_location="cpu", weights_only=True)
    except Exception:  # torch raises half a dozen types, depending on where the damage is
        raise InputError(
            f"{path} is truncated, damaged or not a checkpoint. Copy it again, or train anew."
        ) from None
    version = contents.get("format_version") if isinstance(contents, dict) else None
    if not isinstance(version, int):
        raise InputError(f"{path} was not written by cecnn. Name a run's model.ckpt.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format {version}, and this cecnn reads up to {FORMAT_VERSION}. "
            "Upgrade cecnn."
        )
    if part := _misshapen(contents):
        raise InputError(
            f"{path} is damaged, edited or from a later cecnn: its {part} is not as cecnn writes "
            "it. Copy it again, or upgrade cecnn."
        )
    return dict(contents)


def _misshapen(contents: dict[str, Any]) -> str | None:
    """The first part of a wrong type. So a number's place cannot hold the name of some code."""
    parts = {
        "architecture": str,
        "arguments": dict[str, Any],
        "weights": dict[str, Any],
        "pilots": torch.Tensor | None,
        "scenario": dict[str, Any] | None,
    }
    for name, hint in parts.items():
        if not _is_a(contents.get(name, ...), hint):
            return f"entry {name}"
    if contents["architecture"] not in ARCHITECTURES:
        return "entry architecture"
    if contents["scenario"] and not _is_a(contents["scenario"].get("antennas"), dict[str, Any]):
        return "entry scenario"
    # A user's module may keep any state beside its tensors.
    if contents["architecture"] != "custom" and not _is_a(contents["weights"], WEIGHTS):
        return "entry weights"
    hints = get_type_hints(ARCHITECTURES[contents["architecture"]].__init__)
    for name, value in contents["arguments"].items():
        if name not in hints or not _is_a(value, hints[name]):
            return f"argument {name}"
    return None


def _is_a(value: object, hint: Any) -> bool:
    origin, inner = get_origin(hint), get_args(hint)
    if origin is UnionType:
        return any(_is_a(value, option) for option in inner)
    if origin is dict:
        return isinstance(value, dict) and all(
            _is_a(key, inner[0]) and _is_a(item, inner[1]) for key, item in value.items()
        )
    if origin is Sequence:
        return isinstance(value, list | tuple) and all(_is_a(item, inner[0]) for item in value)
    return hint is Any or isinstance(value, hint)


def outgrown(checkpoint: object) -> InputError:
    return InputError(
        f"The network's code has changed, and the weights in {checkpoint} no longer fit it. "
        "Restore the code, or train anew."
    )


def shapes(weights: Mapping[str, torch.Tensor]) -> dict[str, torch.Size]:
    return {name: weight.shape for name, weight in weights.items()}


def install_as(name: str, run: str) -> None:
    """Makes a run the packaged model `name`. That belongs to no scenario, so it keeps none."""
    write_checkpoint(read_checkpoint(model_path(run)) | {"scenario": None}, PRETRAINED[name])


def read_model(model: str | PathLike[str]) -> dict[str, Any]:
    path = model_path(model)
    if not path.is_file():
        if path.with_name(PROGRESS).is_file() and Path(model).is_dir():
            raise InputError(
                f"The run {model} is unfinished. Finish it: cecnn train resume={model}"
            )
        raise InputError(
            f"There is no model at {path}. Name a finished run, a checkpoint, "
            '"universal", "wideband" or "wideband-fast".'
        )
    return read_checkpoint(path)


@lasting()
def load_network(model: str | PathLike[str], trust_code: bool = False) -> Learned:
    path, contents = model_path(model), read_model(model)
    own = contents["architecture"] == "custom"
    if own and not trust_code:
        raise plugins.untrusted(path, contents["arguments"])
    try:
        network = unpack(contents)
    except (KeyError, TypeError, RuntimeError) as error:
        if own and isinstance(error, RuntimeError):
            raise outgrown(path) from None
        raise InputError(
            f"{path} is damaged or from a later cecnn ({type(error).__name__}). "
            "Copy it again, or upgrade cecnn."
        ) from None
    if path in PRETRAINED.values():
        network.label = path.stem
    if path == UNIVERSAL and isinstance(network, Cascade):
        network.damps_faint = True
    return network
