"""Objects that a config names by `_target_`, the user's own among them."""

import hashlib
import inspect
import sys
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from cecnn.core.errors import InputError

LIBRARIES = {"cecnn", "hydra", "omegaconf", "torch", *sys.stdlib_module_names}
BASES = {  # as users import them
    "Module": "torch.nn.Module",
    "ChannelSource": "cecnn.channels.ChannelSource",
    "Method": "cecnn.estimators.Estimator or GridEstimator",
}


def build(key: str, node: dict[str, Any], base: type, offered: Mapping[str, Any] = {}) -> Any:
    """Calls the `_target_` of `node`, the setting `key`, with the node's other entries.

    Of the `offered` arguments it gets those that it has parameters for.
    """
    from hydra.utils import instantiate  # `cecnn.load` seldom needs it

    if not isinstance(target := node.get("_target_"), str):
        raise InputError(f"{key} names no class. Add {key}._target_=module.Class")
    if not target.startswith("cecnn.") and str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))  # a console script does not look where the user stands
    with one_line(f"Cannot build {key} ({target})"):
        wanted = [n for n in offered if n in inspect.signature(resolve_name(target)).parameters]
        built = instantiate({name: offered[name] for name in wanted} | node, _convert_="all")
    if not isinstance(built, base):
        raise InputError(f"{target} must be a subclass of {BASES[base.__name__]}.")
    return built


@contextmanager
def one_line(what: str) -> Iterator[None]:
    """Turns a failure of the user's code into an InputError that names its line."""
    try:
        yield
    except Exception as error:
        cause = error.__cause__ or error
        frames = traceback.walk_tb(cause.__traceback__)
        places = [
            f" ({Path(frame.f_code.co_filename).name}, line {line})"
            for frame, line in frames
            if _is_users(frame.f_globals.get("__name__", ""))
        ]
        raise InputError(f"{what}: {' '.join(str(cause).split())}{''.join(places[-1:])}") from None


def targets(node: Any) -> list[str]:
    """Every `_target_` in `node`, at any depth."""
    if isinstance(node, dict):
        own = [str(node["_target_"])] if "_target_" in node else []
        return own + targets(list(node.values()))
    return [name for item in node for name in targets(item)] if isinstance(node, list) else []


def code_of(node: Any) -> dict[str, str]:
    """A hash of the user's files that define the targets, which must be built already."""
    names = set()
    for target in targets(node):
        found = resolve_name(target)
        names.add(target.rpartition(".")[0])
        names.update(getattr(c, "__module__", "") for c in getattr(found, "__mro__", [found]))
    modules = [sys.modules.get(name) for name in sorted(names) if _is_users(name)]
    files = [getattr(module, "__file__", None) for module in modules]
    code = b"".join(Path(file).read_bytes() for file in files if file and Path(file).is_file())
    return {"code": hashlib.sha256(code).hexdigest()[:12]} if code else {}


def untrusted(holder: object, node: Any) -> InputError:
    return InputError(
        f"{holder} needs {', '.join(targets(node))}, and importing that runs its code. If you "
        "trust it, add trust_code=true to cecnn evaluate, --trust-code to cecnn estimate, or "
        "trust_code=True to cecnn.load."
    )


def _is_users(module: str) -> bool:
    return module.partition(".")[0] not in LIBRARIES
