"""Builds the estimators that `estimators` lists."""

from collections.abc import Sequence
from typing import Any

from cecnn.channels import Pilots
from cecnn.core import plugins
from cecnn.core.errors import InputError
from cecnn.core.learned import Learned
from cecnn.core.method import Method
from cecnn.estimators import GridEstimator
from cecnn.evaluation.comparison import Comparison
from cecnn.evaluation.scenario import Scenario
from cecnn.evaluation.with_data import WithData
from cecnn.jobs.grid_scenario import GRID_CHANNELS
from cecnn.jobs.scenario import sample_count
from cecnn.narrowband.estimator import missing_delta
from cecnn.networks import Wideband
from cecnn.recording.source import Recording
from cecnn.settings.schema import Compare
from cecnn.settings.values import Values, defaults, flatten
from cecnn.storage import runs

USUAL = ("ls", "ml", "genie", "universal")
USUAL_ON_GRID = ("ls", "wiener", "wideband")
ON_GRID = {  # so that ls and lmmse keep their names there
    "cecnn.estimators.LeastSquares": "cecnn.estimators.LinearLS",
    "cecnn.estimators.LMMSE": "cecnn.estimators.KroneckerLMMSE",
}

Named = dict[str, tuple[Method, Values]]


def build_baselines(settings: Compare, scenario: Scenario, also: Sequence[str] = ()) -> Named:
    """By name: each estimator, not yet fitted, and its options.

    With estimators=null, those of the usual ones and of `also` that suit the scenario.
    """
    entries = settings.estimators
    automatic = entries is None
    on_grid = bool(scenario.source.grid_shape)
    usual = [*USUAL_ON_GRID] if on_grid else [*USUAL]
    if on_grid and settings.interference and "wiener_irc" in settings.baselines:
        usual.insert(-1, "wiener_irc")
    entries = [*usual, *also] if automatic else entries if isinstance(entries, list) else [entries]
    baselines: Named = {}
    for entry in entries:
        name, node = _lookup(entry, settings.baselines)
        if name in baselines:
            raise InputError(f"estimators lists {name} twice. Remove or rename one.")
        if on_grid and node["_target_"] in ON_GRID:
            as_usual = node == defaults("baselines")["baselines"].get(name)
            node = ({} if as_usual else node) | {"_target_": ON_GRID[node["_target_"]]}
        estimator = plugins.build(f"baselines.{name}", node, Method)
        if isinstance(scenario.source, Recording) and (estimator.genie or estimator.needs_delta):
            print(
                f"Left out {name}: it needs the true channel or its model, and this is a recording."
            )
            continue
        try:
            check_fits(name, estimator, scenario)
        except InputError as error:
            if not automatic or (on_grid and name == "ls"):  # then the pattern is at fault
                raise
            if on_grid:
                print(f"Left out {name}: {error}")
            continue
        baselines[name] = estimator, _options(node)
    return baselines


def check_fits(name: str, estimator: Method, scenario: Scenario) -> None:
    if scenario.source.grid_shape and not isinstance(estimator, GridEstimator):
        raise InputError(
            f"{name} takes no OFDM grid. Choose from: ls, wiener, wiener_irc, lmmse, wideband."
        )
    if isinstance(estimator, GridEstimator) and not scenario.source.grid_shape:
        raise InputError(f"{name} needs an OFDM grid. Use {GRID_CHANNELS}.")
    if estimator.needs_delta and scenario.source.spreads is None:
        raise missing_delta(name)
    source = scenario.source
    for pilots in (
        [p.pilots for p in source.parts] if isinstance(source, Recording) else [scenario.pilots]
    ):
        estimator.check(source.bs, pilots)


def beside(own: Named, baselines: Named) -> Named:
    """The user's model and the baselines. Beside a `wideband` model, ours is `pretrained`."""
    clash = "wideband" in own
    return own | {"pretrained" if clash and k == "wideband" else k: v for k, v in baselines.items()}


def new_comparison(settings: Compare, scenario: Scenario, estimators: Named) -> Comparison:
    samples = sample_count(settings, scenario)
    comparison = Comparison(scenario, samples, settings.seed, settings.device, settings.progress)
    for name, (estimator, options) in estimators.items():
        comparison.add(name, estimator, options)
        if scenario.constellation and isinstance(estimator, Wideband):
            comparison.add(f"{name}+data", WithData(estimator, scenario.constellation), options)
    return comparison


def compare_with_baselines(settings: Compare, scenario: Scenario, network: Learned) -> Comparison:
    source, pilots = scenario.source, scenario.pilots
    unusual = not isinstance(pilots, Pilots) or source.size is not None or not pilots.orthogonal
    also = ["lmmse"] if unusual and max([source.bs * source.ms, *source.grid_shape]) <= 1024 else []
    baselines = build_baselines(settings, scenario, also)
    if network.label in baselines and network.label != "wideband":
        raise InputError(f"estimators lists {network.label}, which is the model's name. Rename it.")
    own = network, (network.scenario or {})["training"]
    return new_comparison(settings, scenario, beside({network.label: own}, baselines))


def weights_of(model: str) -> Values:
    return {"weights": runs.file_digest(runs.model_path(model))}


def _options(node: Values) -> Values:
    """What sets a baseline apart from others of its name."""
    if node["_target_"] == "cecnn.load":
        return weights_of(node["model"])
    built_in = node["_target_"].startswith("cecnn.")
    return {k: v for k, v in flatten(node).items() if not (built_in and k == "_target_")}


def _lookup(entry: Any, known: Values) -> tuple[str, Values]:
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
