"""The flags that say how to estimate a recording, and the estimator that --model names."""

from pkgutil import resolve_name
from typing import Any, NamedTuple

from cecnn import load
from cecnn.core import plugins
from cecnn.core.errors import InputError, warn
from cecnn.core.method import Method
from cecnn.jobs.baselines import ON_GRID
from cecnn.narrowband.custom_network import Custom
from cecnn.settings.values import Values, defaults
from cecnn.storage.runs import PRETRAINED, model_path


class Options(NamedTuple):
    model: str | None = None
    trust_code: bool = False
    native: bool = False
    measurements: bool = False


class Named(NamedTuple):
    """Both are the same, unless the name has a meaning in each wing, as ls has."""

    on_snapshots: Any
    on_grid: Any

    @property
    def only(self) -> Any:
        return self.on_grid if self.on_grid is self.on_snapshots else None


def named_model(options: Options) -> Named:
    """A network, or a baseline that needs no fit. A run's folder goes before a baseline's name."""
    name, baselines = options.model or "", defaults("baselines")["baselines"]
    if name in baselines and name not in PRETRAINED and not model_path(name).is_file():
        named = _baseline(name, baselines)
        if options.native:
            raise InputError(f"There is no C code for {name}. Leave --native out.")
    else:
        network = load(name, trust_code=options.trust_code) if name else None
        named = Named(network, network)
    if options.trust_code and not isinstance(named.only, Custom):
        warn("--trust-code has no effect: the model names no code of yours. Leave it out.")
    return named


def _baseline(name: str, baselines: Values) -> Named:
    node = baselines[name]
    if lack := _lack(node):
        usable = ", ".join(other for other in baselines if not _lack(baselines[other]))
        raise InputError(f"--model is {name}, which needs {lack}. Choose from: {usable}.")
    estimator = plugins.build("--model", node, Method)
    estimator.label = name
    twin = ON_GRID.get(node["_target_"])
    return Named(estimator, resolve_name(twin)() if twin else estimator)


def _lack(node: Values) -> str | None:
    kind = resolve_name(node["_target_"])
    needs = {
        "genie": "the true channel",
        "needs_delta": "the simulator's channel model",
        "learns": "a fit, as in cecnn evaluate",
    }
    return next((what for flag, what in needs.items() if getattr(kind, flag, False)), None)
