"""cecnn inspect."""

from pathlib import Path
from typing import Any

from cecnn.inspection.inspect_file import inspect_file
from cecnn.recording.observations import Hints
from cecnn.recording.options import Options


def run(source: Path, output: Path | None, **flags: Any) -> None:
    hints = Hints(*(flags.pop(name) for name in Hints._fields))
    inspect_file(source, output, hints, Options(**flags))
