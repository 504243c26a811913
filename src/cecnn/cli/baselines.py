"""Builds the estimators that `estimators` lists."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hydra.errors import InstantiationException
from hydra.utils import instantiate
from omegaconf import OmegaConf

from cecnn.cli.config import Settings, flatten
from cecnn.cli.scenario import sample_count
from cecnn.errors import InputError
from cecnn.estimators import Estimator
from cecnn.estimators.base import missing_delta
from cecnn.evaluation.comparison import Comparison
from cecnn.evaluation.scenario import Scenario
from cecnn.storage import runs

USUAL = ("ls", "ml", "genie", "universal")

Named = dict[str, tuple[Estimator, Settings]]


def build_baselines(settings: Settings, scenario: Scenario, also: Sequence[str] = ()) -> Named:
    """By name: each estimator, not yet fitted, and its options.

    With estimators=null, those of the usual ones and of `also` that suit the scenario.
    """
    entries = settings["estimators"]
    automatic = entries is None
    entries = [*USUAL, *also] if automatic else entries if isinstance(entries, list) else [entries]
    baselines: Named = {}
    for entry in entries:
        name, node = _lookup(entry, settings["baselines"])
        if name in baselines:
            raise InputError(f"estimators lists {name} twice. Remove or rename one.")
        estimator = _instantiate(name, node)
        try:
            if estimator.needs_delta and scenario.source.spreads is None:
                raise missing_delta(name)
            estimator.check(scenario.source.bs, scenario.pilots)
        except InputError:
            if automatic:
                continue
            raise
        baselines[name] = estimator, _options(node)
    return baselines


def new_comparison(settings: Settings, scenario: Scenario, estimators: Named) -> Comparison:
    samples = sample_count(settings, scenario)
    comparison = Comparison(
        scenario, samples, settings["seed"], settings["device"], settings["progress"]
    )
    for name, (estimator, options) in estimators.items():
        comparison.add(name, estimator, options)
    return comparison


def weights_of(model: str) -> Settings:
    return {"weights": runs.file_digest(runs.model_path(model))}


def _options(node: Settings) -> Settings:
    """What sets a baseline apart from others of its name."""
    if node["_target_"] == "cecnn.load":
        return weights_of(node["model"])
    built_in = node["_target_"].startswith("cecnn.")
    return {k: v for k, v in flatten(node).items() if not (built_in and k == "_target_")}


def _lookup(entry: Any, known: Settings) -> tuple[str, Settings]:
    if isinstance(entry, dict):
        node = {key: value for key, value in entry.items() if key != "name"}
        name = str(entry.get("name", str(entry.get("_target_")).rpartition(".")[2]))
    elif isinstance(entry, str) and entry in known:
        name, node = entry, known[entry]
    else:
        raise InputError(
            f"estimators lists {entry!r}. Choose from: {', '.join(known)}; or define your own with "
            "+baselines.NAME._target_=module.Class"
        )
    if not isinstance(node, dict) or not isinstance(node.get("_target_"), str):
        raise InputError(
            f"estimators lists {entry!r}, which has no _target_. Name its class there."
        )
    return name, node


def _instantiate(name: str, node: Settings) -> Estimator:
    if not node["_target_"].startswith("cecnn.") and str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))  # a console script does not look where the user stands
    try:
        estimator = instantiate(OmegaConf.create(node), _convert_="all")
    except InstantiationException as error:
        cause = " ".join(str(error.__cause__ or error).split())
        raise InputError(f"Cannot build baselines.{name} ({node['_target_']}): {cause}") from None
    if not isinstance(estimator, Estimator):
        raise InputError(f"{node['_target_']} must be a subclass of cecnn.estimators.Estimator.")
    return estimator
