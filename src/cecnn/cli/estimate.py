"""cecnn estimate."""

from pathlib import Path
from typing import Any

from cecnn.jobs.estimate import Options, estimate_file
from cecnn.jobs.observations import Hints


def run(source: Path, output: Path, **flags: Any) -> None:
    hints = Hints(*(flags.pop(name) for name in Hints._fields))
    estimate_file(source, output, hints, Options(**flags))
