"""Sorts results into panels, in each of which a single setting varies."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from cecnn.evaluation.results import SCENARIO, Result, point

# What a sweep can vary, in order of preference.
AXES = {
    "snr_db": "SNR [dB]",
    "inr_db": "INR [dB]",
    "pilots": "pilots N",
    "bs": "BS antennas S",
    "ms": "MS antennas U",
    "subcarriers": "subcarriers K",
    "clusters": "clusters",
    "spread_bs": "BS spread [°]",
    "spread_ms": "MS spread [°]",
}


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


def _fixed(row: Result, axis: str | None) -> tuple[tuple[str, object], ...]:
    """All that must agree along `axis`. When U is swept, N = U counts as one setting."""
    values = {name: getattr(row, name) for name in SCENARIO if name != axis}
    if axis == "ms" and row.pilots == row.ms:
        values["pilots"] = "U"
    return tuple(values.items())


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
    return Panel(axis, point(dict(_fixed(rows[0], axis))), dict(curves))
