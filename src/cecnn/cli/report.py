"""cecnn report."""

from pathlib import Path

from cecnn.core.errors import InputError
from cecnn.evaluation.gather import gather
from cecnn.evaluation.report import write_report


def run(folders: list[Path], output: Path | None) -> None:
    results, notes = gather(folders)
    for note in notes:
        print(f"Left out: {note}")
    if not results:
        raise InputError(
            f"No finished run under {', '.join(map(str, folders))}. "
            "Name the folder that cecnn train or cecnn evaluate printed."
        )
    for path in write_report(results, notes, output or folders[0] / "report"):
        print(f"Wrote {path}")
