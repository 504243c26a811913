"""cecnn estimate."""

from pathlib import Path
from typing import Any

from cecnn.jobs.estimate import estimate_file
from cecnn.jobs.observations import Hints


def run(
    source: Path, output: Path, model: str | None, trust_code: bool, native: bool, **hints: Any
) -> None:
    estimate_file(source, output, Hints(**hints), model, trust_code, native)
