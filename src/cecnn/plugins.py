"""Objects that a config names by `_target_`, the user's own among them."""

import sys
from pathlib import Path
from typing import Any

from hydra.errors import InstantiationException
from hydra.utils import instantiate

from cecnn.errors import InputError


def build(key: str, node: dict[str, Any], base: type) -> Any:
    """Calls the `_target_` of `node`, the setting `key`, with the node's other entries."""
    target = node["_target_"]
    if not target.startswith("cecnn.") and str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))  # a console script does not look where the user stands
    try:
        built = instantiate(node, _convert_="all")
    except InstantiationException as error:
        cause = " ".join(str(error.__cause__ or error).split())
        raise InputError(f"Cannot build {key} ({target}): {cause}") from None
    if not isinstance(built, base):
        package = base.__module__.rsplit(".", 1)[0].removesuffix(".modules")
        raise InputError(f"{target} must be a subclass of {package}.{base.__name__}.")
    return built
