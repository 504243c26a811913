"""No command imports a name that a stored file holds, wherever it is planted."""

import copy
import shutil
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import torch
import yaml
from helpers import QUICK, ROOT, cecnn, refusal

from cecnn import InputError, load
from cecnn.cli.evaluate import run as evaluate
from cecnn.jobs.folder import RunFolder
from cecnn.narrowband.custom_network import Custom
from cecnn.settings.parse import parse
from cecnn.settings.values import defaults
from cecnn.storage.checkpoint import pack

STORED = ROOT / "tests/stored"
NAME = "planted.Thing"
NODE = {"_target_": NAME}
FEW = "samples=2 estimators=[ls] progress=false"


@pytest.fixture(autouse=True)
def marker(in_empty_folder, monkeypatch):
    """A module that is within reach, and leaves a file if it is imported."""
    Path("planted.py").write_text("open('IMPORTED', 'w').close()\nclass Thing: ...\n")
    monkeypatch.syspath_prepend(Path.cwd())
    yield
    sys.modules.pop("planted", None)


def planted(node):
    """Copies with a _target_ in one place each. Of the tensors in a dict, one stands for all."""
    yield NODE
    if isinstance(node, dict):
        yield node | NODE
        tensors = [key for key, value in node.items() if isinstance(value, torch.Tensor)]
        for key in (key for key in node if key not in tensors[1:]):
            yield from (node | {key: changed} for changed in planted(node[key]))
    elif isinstance(node, list | tuple):
        yield type(node)([*node, NODE])


def everywhere(node):
    """A copy with a _target_ in every dict."""
    return {k: everywhere(v) for k, v in node.items()} | NODE if isinstance(node, dict) else node


def checkpoint(name):
    if name != "custom":
        return torch.load(STORED / name, weights_only=True)
    network = Custom({"_target_": "torch.nn.PReLU"}, {})
    network.scenario = checkpoint("format-1/relu.ckpt")["scenario"]
    return pack(network)


def attempt(*line):
    """It may succeed, or stop with one line."""
    try:
        cecnn(*line)
    except SystemExit as stop:
        assert stop.code.startswith("error: ") and "\n" not in stop.code
    assert not Path("IMPORTED").exists(), line


CHECKPOINTS = [
    "format-1/blocks.ckpt",  # a dict in place of its `blocks` is true, so the weights still fit
    "format-1/cascade.ckpt",
    "format-1/run/last.ckpt",
    "format-2/wideband.ckpt",
    "custom",
]


@pytest.mark.parametrize("name", CHECKPOINTS)
def test_no_part_of_a_checkpoint_is_imported_by_evaluate(name):
    """Hydra is left out, because it would take most of the time."""
    values = defaults("common") | {"channel": defaults("channel/scm"), "checkpoint": "m.ckpt"}
    del values["hydra"]
    values |= {"samples": 1, "estimators": [], "device": "cpu", "progress": False}
    values["pilots"]["count"] = 2
    settings = parse("evaluate", values, ["checkpoint"])
    for contents in planted(checkpoint(name)):
        torch.save(contents, "m.ckpt")
        with suppress(InputError):
            evaluate(settings, RunFolder(Path("r"), in_sweep=True))
        assert not Path("IMPORTED").exists()


@pytest.mark.parametrize("part", ["arguments", "scenario"])
@pytest.mark.parametrize("name", [name for name in CHECKPOINTS if "last" not in name])
def test_no_command_imports_from_a_checkpoint(name, part):
    contents = checkpoint(name)
    changed = everywhere(contents[part])
    if part == "scenario":
        changed = (contents[part] or {}) | {"channel": {"kind": "custom", "source": NODE}}
    torch.save(contents | {part: changed}, "m.ckpt")
    data = STORED / ("format-2" if "wideband" in name else "format-1") / "data.npz"
    attempt("estimate", data, "-o h.npy --model m.ckpt")
    attempt("export m.ckpt -o net.c")
    attempt("evaluate checkpoint=m.ckpt", FEW)
    attempt("evaluate samples=2 estimators=[universal] baselines.universal.model=m.ckpt")
    attempt("train init_from=m.ckpt", QUICK, "antennas.bs=5 recipe=paper recipe.epochs=0")


def test_stored_arguments_are_checked_by_type_even_with_trust():
    contents = checkpoint("format-1/relu.ckpt")
    for key, value in (("blocks", NODE), ("bs", "8"), ("other", 1)):
        changed = copy.deepcopy(contents)
        changed["arguments"][key] = value
        torch.save(changed, "m.ckpt")
        with pytest.raises(InputError, match=f"argument {key}"):
            load("m.ckpt", trust_code=True)


def test_only_resume_runs_a_stored_config():
    shutil.copytree(STORED / "format-1/run", "run")
    shutil.copy(STORED / "format-1/relu.ckpt", "run/model.ckpt")
    config = yaml.safe_load(Path("run/config.yaml").read_text())
    Path("run/config.yaml").write_text(yaml.safe_dump(everywhere(config)))
    with Path("run/results.csv").open("a") as file:
        file.write(f"{NODE}\n")
    attempt("evaluate checkpoint=run", FEW)
    attempt("train init_from=run", QUICK)
    attempt("export run -o net.c")
    attempt("report run")
    Path("run/config.yaml").write_text(yaml.safe_dump(config | {"estimators": [NODE]}))
    assert NAME in refusal("train resume=run") and Path("IMPORTED").exists()


@pytest.mark.parametrize("folder", ["format-1", "format-2"])
def test_no_variable_of_generated_data_is_imported(folder):
    data = dict(np.load(STORED / folder / "data.npz"))
    for name in [*data, "_target_"]:
        np.savez("d.npz", **data | {name: np.array(NODE)})
        attempt("estimate d.npz -o h.npy")
    attempt("evaluate channel=file channel.path=d.npz", FEW)
