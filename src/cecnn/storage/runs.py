"""A run's folder: the names of its files, and whose results it holds."""

import hashlib
import itertools
import json
from os import PathLike
from pathlib import Path
from typing import Any

from cecnn.core.atomic import write_text

CONFIG = "config.yaml"
FINGERPRINT = "fingerprint.txt"
PROGRESS = "last.ckpt"
MODEL = "model.ckpt"
RESULTS = "results.csv"  # written last, so it marks a finished run
FAILURE = "failure.txt"
EVENTS = "events.out.tfevents.*"
REPLACED = "replaced"

WEIGHTS = Path(__file__).parents[1] / "weights"
PRETRAINED = {name: WEIGHTS / f"{name}.ckpt" for name in ("universal", "wideband", "wideband-fast")}
UNIVERSAL = PRETRAINED["universal"]


def model_path(model: str | PathLike[str]) -> Path:
    if isinstance(model, str) and model in PRETRAINED:
        return PRETRAINED[model]
    path = Path(model).expanduser()
    return path / MODEL if path.is_dir() else path


def anchored(model: str) -> str:
    """A name for the model that holds in any working folder."""
    return model if model in PRETRAINED else str(model_path(model).absolute())


def folder_of(run: str | int) -> Path:
    path = Path(str(run)).expanduser()
    return path.parent if path.is_file() else path


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()[:12]


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:12]


def tensor_digest(values: Any) -> str:
    return hashlib.sha256(values.contiguous().numpy().data).hexdigest()[:6]


def holds(folder: Path, fingerprint: str) -> bool:
    """Whether the run in `folder`, finished or not, has this fingerprint."""
    path = folder / FINGERPRINT
    return path.is_file() and path.read_text().strip() == fingerprint


def set_aside(folder: Path, keep: tuple[str, ...] = ()) -> Path | None:
    """Moves an earlier run's files to replaced/N, where reports do not look, and returns that."""
    # The fingerprint goes first: if this is cut short, nothing left counts as finished.
    patterns = (FINGERPRINT, RESULTS, MODEL, PROGRESS, CONFIG, EVENTS)
    files = [path for name in patterns if name not in keep for path in folder.glob(name)]
    if not files:
        return None
    places = (folder / REPLACED / str(number) for number in itertools.count(1))
    place = next(place for place in places if not place.exists())
    place.mkdir(parents=True)
    for path in files:
        path.rename(place / path.name)
    return place


def claim(folder: Path, config: str, fingerprint: str) -> None:
    write_text(folder / CONFIG, config)
    write_text(folder / FINGERPRINT, fingerprint + "\n")
