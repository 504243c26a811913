"""Settings as plain values, the form in which they are read, hashed and stored."""

import difflib
from collections.abc import Iterable, Mapping
from functools import cache
from pathlib import Path
from typing import Any, cast

from omegaconf import DictConfig, OmegaConf

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel carries conf/ inside the package; a checkout keeps it at the top.
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parents[1] / "conf"

# These change how a run is carried out, and not what it computes.
OPERATIONAL = ("resume", "threads", "workers", "progress", "device", "trust_code")

Values = dict[str, Any]

# These count only where they differ from their defaults. So a narrowband run is known by the same
# name and fingerprint whether or not the cecnn that made it had them.
GRID_KEYS = (
    "grid",
    "antennas.array",
    "pilots.symbols",
    "pilots.step",
    "interference",
    "constellation",
)
LATER_BASELINES = (
    "baselines.bayes",
    "baselines.wiener",
    "baselines.wiener_irc",
    "baselines.wideband",
    "baselines.wideband-fast",
)


def plain(config: DictConfig, resolve: bool = True) -> Values:
    return cast(Values, OmegaConf.to_container(config, resolve=resolve))


def as_yaml(values: Values) -> str:
    return OmegaConf.to_yaml(values).replace("${", r"\${")  # so that it stays text when read back


def flatten(values: Mapping[str, Any], prefix: str = "") -> Values:
    flat: Values = {}
    for key, value in values.items():
        name = f"{prefix}{key}"
        flat |= flatten(value, f"{name}.") if isinstance(value, Mapping) else {name: value}
    return flat


def identity(values: Values) -> Values:
    """What decides a run's results. 5 and 5.0 are the same setting."""
    unused = _later_defaults().items()
    return {
        key: int(value) if isinstance(value, float) and value.is_integer() else value
        for key, value in flatten(values).items()
        if key not in OPERATIONAL and (key, value) not in unused
    }


@cache
def _later_defaults() -> Values:
    usual = flatten(defaults("common") | defaults("baselines"))
    return {key: value for key, value in usual.items() if within(key, GRID_KEYS + LATER_BASELINES)}


def is_packaged(key: str, value: Any) -> bool:
    """Whether some file of conf/ gives the key this value."""
    return value in _packaged().get(key, [])


@cache
def _packaged() -> dict[str, list[Any]]:
    found: dict[str, list[Any]] = {}
    for file in CONF.rglob("*.yaml"):
        name = file.relative_to(CONF).with_suffix("")
        at_top = file.parent == CONF or "@package _global_" in file.read_text("utf-8")
        for key, value in flatten(defaults(str(name)), "" if at_top else f"{name.parent}.").items():
            found.setdefault(key, []).append(value)
    return found


def options(group: str) -> list[str]:
    """What conf/ offers for a group such as channel; nothing for any other key."""
    folders = (folder for folder in CONF.iterdir() if folder.name == group)
    return sorted(file.stem for folder in folders for file in folder.glob("*.yaml"))


def defaults(name: str) -> Values:
    """One file of conf/, as written."""
    return cast(Values, OmegaConf.to_container(OmegaConf.load(CONF / f"{name}.yaml")))


def within(key: str, names: Iterable[str]) -> bool:
    return any(key == name or key.startswith(f"{name}.") for name in names)


def suggestion(key: str, keys: Iterable[str], prefix: str = "") -> str | None:
    close = difflib.get_close_matches(key, [other for other in keys if other != key], 1)
    return f"Did you mean {prefix}{close[0]}?" if close else None
