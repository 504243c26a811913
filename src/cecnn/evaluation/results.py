"""results.csv: a row for each estimator and SNR."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import MISSING, Field, astuple, dataclass, fields
from pathlib import Path
from typing import Any

from cecnn.core.atomic import write_text
from cecnn.core.errors import InputError
from cecnn.evaluation import spreadsheet

# The columns that make a scenario, and how each is said. The paper's values go without saying.
SCENARIO = {
    "channel": "{}",
    "pilot_kind": "pilots {}",
    "bs": "S = {}",
    "array": "array {}",
    "ms": "U = {}",
    "symbols": "T = {}",
    "subcarriers": "K = {}",
    "pilots": "N = {}",
    "clusters": "{} clusters",
    "spread_bs": "BS spread {:g}°",
    "spread_ms": "MS spread {:g}°",
    "inr_db": "INR {:g} dB",
    "snr_db": "{:g} dB",
}
PAPER = {"channel": "scm", "pilot_kind": "dft", "spread_bs": 2, "spread_ms": 35}
TRAINED_AT = "trained at"  # the last of a saved model's settings: its `point`
REMEDY = "Restore the file as cecnn wrote it, or run it again."

# Labels of the rows that people and spreadsheets add below a table.
TOTAL = re.compile(
    r"((grand|sub)[ -]?)?(totals?|totale|totaal|sum|summe|summa|somme|suma|gesamt\w*)"
    r"(:|\s.*)?",
    re.IGNORECASE,
)
AVERAGE = re.compile(r"(mean|average|avg|median|min|max|count|mittelwert|moyenne):?", re.IGNORECASE)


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
    array: str = ""
    symbols: int | None = None
    subcarriers: int | None = None
    inr_db: float | None = None
    sinr_db: float | None = None  # behind an MMSE-IRC equaliser, where there is interference
    without_truth: str = ""  # "yes" where the NMSE is an estimate from a recording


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
    rows = [[field.name for field in fields(Result)], *map(astuple, results)]
    write_text(path, "".join(map(spreadsheet.as_line, rows)))


def read_results(path: Path, notes: list[str] | None = None) -> list[Result]:
    """Also as a spreadsheet saved it. `notes` gets a line for each row that is no result."""
    rows = spreadsheet.read_rows(path, "estimator")
    added = {line: row for line, row in rows if _is_added(row)}
    small = ("nmse", "nmse_db", "stderr")
    mark = spreadsheet.decimal_mark(
        row.get(name, "") for line, row in rows if line not in added for name in small
    )
    results: list[Result] = []
    left_out = []
    for line, row in rows:
        result = None if line in added else _result(row, mark, f"{path}, line {line}")
        if result and not _sums_up(result, results):
            results.append(result)
        else:
            label = next(filter(None, row.values()), "")
            left_out.append(
                f"{path}, line {line} ({label!r}) is a total or a remark, not a result."
            )
    if not results:
        raise InputError(f"{path} holds no results. {REMEDY}")
    if notes is not None:
        notes += left_out
    return results


def _is_added(row: dict[str, str]) -> bool:
    """A user's estimator may be called "sum" or "Mean", but then its row names the channel."""
    name, complete = row.get("estimator", ""), bool(row.get("channel"))
    scenario = [row[column] for column in ("snr_db", "bs", "ms", "pilots") if column in row]
    return bool(
        not name
        or not any(scenario)
        or (TOTAL.fullmatch(name) and not (complete and name.islower()))
        or (AVERAGE.fullmatch(name) and not complete)
    )


def _sums_up(result: Result, above: list[Result]) -> bool:
    """A total under any label."""
    return len(above) > 1 and all(
        math.isclose(vars(result)[name], sum(vars(row)[name] for row in above), rel_tol=1e-3)
        for name in ("bs", "samples", "nmse", "nmse_db")
    )


def _result(row: dict[str, str], mark: str, place: str) -> Result:
    values = {}
    for field in fields(Result):
        try:
            values[field.name] = _parse(row.get(field.name), field, mark)
        except ValueError:
            problem = repr(row[field.name]) if field.name in row else "missing"
            mixed = re.search(r"\d[.,]\d", problem) and mark not in problem
            remedy = f"Write all numbers with the same decimal mark, {mark!r}." if mixed else REMEDY
            raise InputError(f"{place}: {field.name} is {problem}. {remedy}") from None
    return Result(**values)  # type: ignore[arg-type]


def _parse(text: str | None, field: Field[Any], mark: str) -> object:
    if text is None and field.default is MISSING:
        raise ValueError
    if field.name == "seed" and (match := re.fullmatch(r"(\d+)[.,]0+", text or "")):
        return match[1]  # or a copy of the run would count as another seed
    if field.type is str:
        return spreadsheet.unguarded(text or "")
    if not text and field.type not in (int, float):
        return None
    whole = field.type in (int, int | None)
    value = spreadsheet.number(text or "", mark, whole or field.name == "us_per_estimate")
    if (whole and not value.is_integer()) or (field.name in SCENARIO and not math.isfinite(value)):
        raise ValueError
    return int(value) if whole else value


def as_text(results: Sequence[Result]) -> str:
    """The table that ends a run."""
    rows = [["estimator", "SNR dB", "NMSE", "NMSE dB", "std. error", "us/estimate"]]
    for r in results:
        figures = (
            f"{r.snr_db:g} {r.nmse:#.4g} {r.nmse_db:.2f} {r.stderr:.2g} {r.us_per_estimate:.1f}"
        )
        rows.append([r.estimator, *figures.split()])
    if any(r.sinr_db is not None for r in results):
        cells = ["SINR dB", *("" if r.sinr_db is None else f"{r.sinr_db:.2f}" for r in results)]
        rows = [[*row, cell] for row, cell in zip(rows, cells, strict=True)]
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    lines = [
        "  ".join([name.ljust(first), *map(str.rjust, cells, widths)]) for name, *cells in rows
    ]
    return "\n".join(lines + remarks(results))


def remarks(results: Sequence[Result]) -> list[str]:
    """What a table must say of figures from a recording."""
    if not (blind := [r for r in results if r.without_truth]):
        return []
    where = " On a grid it is the error at the pilots." * any(r.symbols for r in blind)
    lines = [f"The NMSE of a recording is estimated without the true channel.{where}"]
    if hidden := dict.fromkeys(r.estimator for r in blind if r.nmse < r.stderr):
        lines.append(f"That of {', '.join(hidden)} is below its standard error, and says little.")
    return lines
