"""A report: one CSV, a Markdown table for each panel, and the figure."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path

from cecnn.core.atomic import write_text
from cecnn.evaluation.figures import draw
from cecnn.evaluation.gather import merge_seeds
from cecnn.evaluation.panels import AXES, Panel, panels
from cecnn.evaluation.results import Result, remarks, write_results

PANELS_PER_FIGURE = 9


def write_report(results: Sequence[Result], notes: Sequence[str], folder: Path) -> list[Path]:
    merged = merge_seeds(results)
    sweeps = panels(merged)
    written = [folder / "nmse.csv", folder / "nmse.md"]
    write_results(written[0], merged)
    sections = ["# NMSE", "Each cell is the mean ± its standard error."]
    sections += [*map(_literal, remarks(merged)), *map(_table, sweeps)]
    if interfered := [
        p for p in sweeps if any(c[0].sinr_db is not None for c in p.curves.values())
    ]:
        sections += ["# SINR", "In dB, behind an MMSE-IRC equaliser."]
        sections += [_table(panel, _sinr) for panel in interfered]
    if notes:
        sections += ["## Left out", "\n".join(f"- {_literal(note)}" for note in notes)]
    write_text(written[1], "\n\n".join(sections) + "\n")
    for page, start in enumerate(range(0, len(sweeps), PANELS_PER_FIGURE), 1):
        name = "nmse" if page == 1 else f"nmse-{page}"
        written += [folder / f"{name}.png", folder / f"{name}.pdf"]
        draw(sweeps[start : start + PANELS_PER_FIGURE], written[-2:])
    return written


def _literal(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|$~&#!])", r"\\\1", " ".join(text.split()))


def _nmse(row: Result) -> str:
    return f"{row.nmse:#.4g} ± {row.stderr:.2g}"


def _sinr(row: Result) -> str:
    return "" if row.sinr_db is None else f"{row.sinr_db:.2f}"


def _table(panel: Panel, cell: Callable[[Result], str] = _nmse) -> str:
    points = sorted({getattr(r, panel.axis) for results in panel.curves.values() for r in results})
    rows = [[AXES[panel.axis], *(f"{x:g}" for x in points)], ["---", *["---:"] * len(points)]]
    for (_, label), results in sorted(panel.curves.items()):
        cells = {getattr(r, panel.axis): cell(r) for r in results}
        rows.append([_literal(label), *(cells.get(x, "") for x in points)])
    return f"## {_literal(panel.title)}\n\n" + "\n".join(f"| {' | '.join(row)} |" for row in rows)
