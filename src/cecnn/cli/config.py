"""The composed config as plain values, and the job that carries it."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

from omegaconf import DictConfig, OmegaConf

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel carries conf/ inside the package; a checkout keeps it at the top.
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parents[1] / "conf"

# These change how a run is carried out, and not what it computes.
OPERATIONAL = ("resume", "threads", "workers", "progress", "device")

Settings = dict[str, Any]


@dataclass(frozen=True)
class Job:
    command: str
    config: DictConfig
    folder: Path
    given: set[str]  # the keys and groups named on the command line
    in_sweep: bool


def plain(config: DictConfig, resolve: bool = True) -> Settings:
    return cast(Settings, OmegaConf.to_container(config, resolve=resolve))


def flatten(settings: Mapping[str, Any], prefix: str = "") -> Settings:
    flat: Settings = {}
    for key, value in settings.items():
        name = f"{prefix}{key}"
        flat |= flatten(value, f"{name}.") if isinstance(value, Mapping) else {name: value}
    return flat


def identity(settings: Settings) -> Settings:
    """What decides a run's results. 5 and 5.0 are the same setting."""
    return {
        key: int(value) if isinstance(value, float) and value.is_integer() else value
        for key, value in flatten(settings).items()
        if key not in OPERATIONAL
    }


def defaults(name: str) -> Settings:
    """One file of conf/, as written."""
    return cast(Settings, OmegaConf.to_container(OmegaConf.load(CONF / f"{name}.yaml")))
