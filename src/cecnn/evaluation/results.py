"""results.csv: a row for each estimator and SNR."""

import csv
import io
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import MISSING, astuple, dataclass, fields
from pathlib import Path
from typing import Any

from cecnn.errors import InputError
from cecnn.storage.atomic import write_text

# A spreadsheet runs a cell that starts with one of these as a formula, unless a ' precedes it.
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")

# The columns that make a scenario, and how each is said. The paper's values go without saying.
SCENARIO = {
    "channel": "{}",
    "pilot_kind": "pilots {}",
    "bs": "S = {}",
    "ms": "U = {}",
    "pilots": "N = {}",
    "clusters": "{} clusters",
    "spread_bs": "BS spread {:g}°",
    "spread_ms": "MS spread {:g}°",
    "snr_db": "{:g} dB",
}
PAPER = {"channel": "scm", "pilot_kind": "dft", "spread_bs": 2, "spread_ms": 35}
TRAINED_AT = "trained at"  # the last of a saved model's settings: its `point`


@dataclass(frozen=True)
class Result:
    """`settings` holds the estimator's options as "key=value" items, joined by "; "."""

    estimator: str
    snr_db: float
    bs: int
    ms: int
    pilots: int
    clusters: int | None
    samples: int
    nmse: float
    nmse_db: float
    stderr: float
    us_per_estimate: float
    spread_bs: float | None = None
    spread_ms: float | None = None
    channel: str = ""
    pilot_kind: str = ""
    seed: str = ""  # in a report, all the seeds that were merged
    settings: str = ""


def point(columns: Mapping[str, Any]) -> str:
    """A scenario and SNR in words. Columns that are left out or None are not mentioned."""
    parts = []
    for name, words in SCENARIO.items():
        if columns.get(name) not in (None, "", PAPER.get(name)):
            parts.append(words.format(columns[name]))
    return re.sub(r"\b1 clusters", "1 cluster", ", ".join(parts))


def decibels(nmse: float) -> float:
    return -math.inf if nmse == 0 else 10 * math.log10(nmse)


def write_results(path: Path, results: Sequence[Result]) -> None:
    def cell(value: object) -> object:
        if isinstance(value, str) and value.startswith(FORMULA_STARTS):
            return "'" + value
        return f"{value:.7g}" if isinstance(value, float) else value

    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(field.name for field in fields(Result))
    writer.writerows(map(cell, astuple(result)) for result in results)
    write_text(path, text.getvalue())


def read_results(path: Path) -> list[Result]:
    remedy = "Restore the file as cecnn wrote it, or run it again."
    try:
        reader = csv.DictReader(io.StringIO(path.read_text(encoding="utf-8-sig"), newline=""))
        rows = [(reader.line_num, row) for row in reader if any(row.values())]
    except (UnicodeDecodeError, csv.Error):
        raise InputError(f"{path} is not a comma-separated UTF-8 file. {remedy}") from None
    if rows and "estimator" not in rows[0][1]:
        raise InputError(f"{path} does not start with the comma-separated column names. {remedy}")
    results = []
    for line, row in rows:
        values = {}
        for field in fields(Result):
            try:
                values[field.name] = _parse(
                    row.get(field.name), field.type, field.default is not MISSING
                )
            except ValueError:
                problem = repr(row[field.name]) if field.name in row else "missing"
                raise InputError(
                    f"{path}, line {line}: {field.name} is {problem}. {remedy}"
                ) from None
        if None in row:
            raise InputError(f"{path}, line {line}: more cells than columns. {remedy}")
        results.append(Result(**values))  # type: ignore[arg-type]
    if not results:
        raise InputError(f"{path} holds no results. {remedy}")
    return results


def _parse(text: str | None, kind: object, optional: bool) -> object:
    if text is None and not optional:
        raise ValueError
    text = (text or "").strip()
    if kind is str:
        return text.removeprefix("'")
    if not text and kind not in (int, float):
        return None
    return int(text) if kind in (int, int | None) else float(text)


def as_text(results: Sequence[Result]) -> str:
    """The table that ends a run."""
    rows = [["estimator", "SNR dB", "NMSE", "NMSE dB", "std. error", "us/estimate"]]
    for r in results:
        figures = (
            f"{r.snr_db:g} {r.nmse:#.4g} {r.nmse_db:.2f} {r.stderr:.2g} {r.us_per_estimate:.1f}"
        )
        rows.append([r.estimator, *figures.split()])
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    return "\n".join(
        "  ".join([name.ljust(first), *map(str.rjust, cells, widths)]) for name, *cells in rows
    )
