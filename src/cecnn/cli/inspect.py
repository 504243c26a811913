"""cecnn inspect."""

from pathlib import Path
from typing import Any

from cecnn.jobs.estimate import Options
from cecnn.jobs.inspection import inspect_file
from cecnn.jobs.observations import Hints


def run(source: Path, output: Path | None, **flags: Any) -> None:
    hints = Hints(*(flags.pop(name) for name in Hints._fields))
    inspect_file(source, output, hints, Options(**flags))
