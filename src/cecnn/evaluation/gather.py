"""Finds finished runs, and merges the repeats of a point."""

import math
import statistics
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from cecnn.core.errors import InputError
from cecnn.evaluation.results import SCENARIO, TRAINED_AT, Result, decibels, point, read_results
from cecnn.evaluation.sinr import rate_of, sinr_db
from cecnn.storage import runs


def gather(folders: Sequence[Path]) -> tuple[list[Result], list[str]]:
    """The rows of all finished runs, and a note on each run or row that was left out."""
    found: dict[Path, Path] = {}
    for folder in folders:
        if not folder.is_dir():
            raise InputError(f"{folder} is not a folder. Name folders that hold runs.")
        for name in (runs.FINGERPRINT, runs.RESULTS, runs.FAILURE):
            for file in folder.rglob(name):
                if runs.REPLACED not in file.relative_to(folder).parts:
                    found[file.parent.resolve()] = file.parent
    results: list[Result] = []
    notes: list[str] = []
    for run in sorted(found.values()):
        try:
            results += read_results(run / runs.RESULTS, notes)
        except FileNotFoundError:
            failure = run / runs.FAILURE
            state = (
                f"failed: {failure.read_text('utf-8')}" if failure.is_file() else "is unfinished."
            )
            notes.append(f"{run} {state}")
        except InputError as error:
            notes.append(str(error))
    return results, notes


def merge_seeds(results: Sequence[Result]) -> list[Result]:
    """One row for each scenario, estimator and settings."""
    groups = defaultdict(list)
    for row in _without_own_points(results):
        scenario = tuple(
            vars(row)[name] if vars(row)[name] is not None else -1 for name in SCENARIO
        )
        groups[*scenario, row.estimator, row.settings].append(row)
    return [_merge(_independent(groups[key])) for key in sorted(groups)]


def _without_own_points(results: Sequence[Result]) -> list[Result]:
    """Models scored only where they were trained form one curve, as in a per-SNR sweep."""

    def at_home(row: Result) -> bool:
        return row.settings.endswith(f"; {TRAINED_AT}={point(vars(row))}")

    away = {row.settings for row in results if not at_home(row)}
    return [
        row
        if row.settings in away
        else replace(row, settings=row.settings.split(f"; {TRAINED_AT}=")[0])
        for row in results
    ]


def _independent(rows: list[Result]) -> list[Result]:
    """Runs with one seed share their test samples, so only the longest counts, and only once."""
    most = {row.seed: max(r.samples for r in rows if r.seed == row.seed) for row in rows}
    return list({(r.seed, f"{r.nmse:.4g}"): r for r in rows if r.samples == most[r.seed]}.values())


def _merge(rows: list[Result]) -> Result:
    if len(rows) == 1:
        return rows[0]
    samples = sum(row.samples for row in rows)
    nmse = sum(row.nmse * row.samples for row in rows) / samples
    stderr = math.hypot(*(row.stderr * row.samples / samples for row in rows))
    if math.isfinite(nmse):  # training adds a scatter of its own, seen only between the seeds
        stderr = max(statistics.stdev(row.nmse for row in rows) / math.sqrt(len(rows)), stderr)
    bits = [rate_of(row.sinr_db) * row.samples for row in rows if row.sinr_db is not None]
    return replace(
        rows[0],
        sinr_db=sinr_db(sum(bits) / samples) if len(bits) == len(rows) else None,
        samples=samples,
        nmse=nmse,
        nmse_db=decibels(nmse),
        stderr=stderr,
        us_per_estimate=statistics.median(row.us_per_estimate for row in rows),
        seed=" ".join(sorted({row.seed for row in rows})),
    )
