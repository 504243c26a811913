"""Sorts results into panels, in each of which a single setting varies."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from cecnn.evaluation.gather import SCENARIO
from cecnn.evaluation.results import Result

# What a sweep can vary, in order of preference.
AXES = {
    "snr_db": "SNR [dB]",
    "pilots": "pilots N",
    "bs": "BS antennas S",
    "ms": "MS antennas U",
    "clusters": "clusters",
}
USUAL = ("spreads 2° and 35°", "dft", "")  # the paper's channel and pilots go without saying


@dataclass(frozen=True)
class Panel:
    axis: str
    title: str
    curves: dict[tuple[str, str], list[Result]]  # by (estimator, label), each sorted along the axis


def panels(results: Sequence[Result]) -> list[Panel]:
    """Takes the sweep that covers the most points not yet shown, until all are shown."""
    sweeps = defaultdict(list)
    for axis in AXES:
        for row in results:
            if getattr(row, axis) is not None:
                sweeps[axis, _fixed(row, axis)].append(row)
    labels = _labels(results)
    unseen, chosen = {_fixed(row, None) for row in results}, []
    while unseen:
        points = {key: {_fixed(row, None) for row in rows} for key, rows in sweeps.items()}
        best = max(points, key=lambda key: (len(points[key] & unseen), len(points[key])))
        unseen -= points[best]
        chosen.append(best)
    return [_panel(key[0], rows, labels) for key, rows in sweeps.items() if key in chosen]


def _fixed(row: Result, axis: str | None) -> tuple[object, ...]:
    """All that must agree along `axis`. When U is swept, N = U counts as one setting."""
    values = {name: getattr(row, name) for name in SCENARIO if name != axis}
    if axis == "ms" and row.pilots == row.ms:
        values["pilots"] = "U"
    return tuple(values.values())


def _labels(results: Sequence[Result]) -> dict[tuple[str, str], str]:
    """An estimator's name, with the settings that set it apart from its namesakes."""
    variants = defaultdict(set)
    for row in results:
        variants[row.estimator].add(row.settings)
    labels = {}
    for name, settings in variants.items():
        shared = set.intersection(*(set(text.split("; ")) for text in settings))
        for text in settings:
            own = [item for item in text.split("; ") if item and item not in shared]
            labels[name, text] = f"{name} ({', '.join(own)})" if own else name
    return labels


def _panel(axis: str, rows: list[Result], labels: dict[tuple[str, str], str]) -> Panel:
    curves = defaultdict(list)
    for row in sorted(rows, key=lambda row: getattr(row, axis)):
        curves[row.estimator, labels[row.estimator, row.settings]].append(row)
    row = rows[0]
    parts = {
        "bs": f"S = {row.bs}",
        "ms": f"U = {row.ms}",
        "pilots": "N = U" if axis == "ms" and row.pilots == row.ms else f"N = {row.pilots}",
        "clusters": row.clusters and f"{row.clusters} cluster{'s' * (row.clusters > 1)}",
        "snr_db": f"{row.snr_db:g} dB",
        "channel": row.channel not in USUAL and row.channel,
        "pilot_kind": row.pilot_kind not in USUAL and f"pilots: {row.pilot_kind}",
    }
    title = ", ".join(str(text) for name, text in parts.items() if text and name != axis)
    return Panel(axis, title, dict(curves))
