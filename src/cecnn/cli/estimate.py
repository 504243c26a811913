"""cecnn estimate."""

from pathlib import Path
from typing import Any

from cecnn.jobs.estimate import estimate_file
from cecnn.jobs.named_model import Options
from cecnn.recording.observations import Hints


def run(source: Path, output: Path, **flags: Any) -> None:
    hints = Hints(*(flags.pop(name) for name in Hints._fields))
    estimate_file(source, output, hints, Options(**flags))
