"""cecnn estimate."""

from pathlib import Path
from typing import Any

from cecnn.jobs.estimate import estimate_file
from cecnn.recording.observations import Hints
from cecnn.recording.options import Options


def run(source: Path, output: Path, **flags: Any) -> None:
    hints = Hints(*(flags.pop(name) for name in Hints._fields))
    estimate_file(source, output, hints, Options(**flags))
