"""Figures for a paper: each estimator keeps its colour, marker and line, and reads in grey."""

import math
import textwrap
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from cecnn.core.atomic import atomic
from cecnn.evaluation.panels import AXES, Panel

# Networks have solid lines and filled markers. Colours mostly follow Okabe and Ito's palette.
STYLES = {
    "genie": ("#000000", "", "-"),
    "bayes": ("#000000", "", ":"),
    "universal": ("#D55E00", "*", "-"),
    "wideband": ("#D55E00", "o", "-"),
    "wideband+data": ("#0072B2", "P", "-"),
    "pretrained": ("#882255", "*", "-"),
    "cascade": ("#882255", "P", "-"),
    "relu": ("#0072B2", "o", "-"),
    "softmax": ("#E69F00", "^", "-"),
    "ge": ("#000000", "D", "--"),
    "se": ("#56B4E9", "<", "--"),
    "fe": ("#009E73", "v", "--"),
    "gmm": ("#332288", "h", "-."),
    "lmmse": ("#999933", ">", "-."),
    "wiener": ("#009E73", "d", "--"),
    "wiener_irc": ("#332288", "D", "--"),
    "ml": ("#CC79A7", "p", "-."),
    "omp": ("#555555", "x", ":"),
    "ls": ("#888888", "s", ":"),
}
SPARE_COLOURS, SPARE_MARKERS = ("#117733", "#AA4499", "#44AA99", "#661100"), "Xd8H1+2"
# Embedded TrueType fonts pass publishers' checks, and a $ in a user's name is no formula.
SETTINGS: Any = {"font.size": 9, "pdf.fonttype": 42, "text.parse_math": False}
LARGEST_NMSE = 1.3  # beyond 1, an estimate is worse than none


def style(estimator: str, variant: int = 0) -> dict[str, Any]:
    code = zlib.crc32(estimator.encode()) + variant
    spare = (
        SPARE_COLOURS[code % len(SPARE_COLOURS)],
        SPARE_MARKERS[code % len(SPARE_MARKERS)],
        "--",
    )
    colour, marker, line = STYLES.get(estimator, spare)
    if variant:
        marker, line = spare[1], ("--", ":", "-.")[variant % 3]
    return {
        "color": colour,
        "marker": marker,
        "linestyle": line,
        "linewidth": 1.1,
        "markersize": 6.5 if marker == "*" else 4,
        "markerfacecolor": colour if line == "-" else "none",
    }


def save(figure: Figure, path: Path) -> None:
    with atomic(path) as partial:
        undated = {"CreationDate": None} if path.suffix == ".pdf" else None
        figure.savefig(partial, format=path.suffix[1:], dpi=170, metadata=undated)


def draw(panels: Sequence[Panel], paths: Sequence[Path]) -> None:
    order = {name: place for place, name in enumerate(STYLES)}
    curves = sorted({c for p in panels for c in p.curves}, key=lambda c: (order.get(c[0], 99), c))
    styles = {c: style(c[0], [d for d in curves if d[0] == c[0]].index(c)) for c in curves}
    columns = min(3, len(panels))
    rows, width = math.ceil(len(panels) / columns), max(4.6, 3.5 * columns)
    labels = [textwrap.fill(label, int(13 * width)) for _, label in curves]
    longest = max(len(line) for label in labels for line in label.splitlines())
    legend_rows = math.ceil(len(labels) / max(1, int(14 * width / (longest + 6))))
    legend_columns = math.ceil(len(labels) / legend_rows)  # so that the rows fill evenly
    legend_lines = math.ceil(sum(label.count("\n") + 1 for label in labels) / legend_columns)
    with mpl.rc_context(SETTINGS):
        figure = Figure(figsize=(width, 3.4 * rows + 0.2 * legend_lines), layout="constrained")
        for place, panel in enumerate(panels, 1):
            _draw_panel(figure.add_subplot(rows, columns, place), panel, styles)
        handles = [Line2D([], [], **styles[curve]) for curve in curves]
        legend = figure.legend(
            handles, ["x"] * len(labels), loc="outside lower center", ncols=legend_columns,
            frameon=False, handlelength=2.6, columnspacing=1.2,
        )  # fmt: skip
        for text, label in zip(legend.get_texts(), labels, strict=True):
            text.set_text(label)  # set afterwards: matplotlib hides labels that start with _
        for path in paths:
            save(figure, path)


def _draw_panel(axes: Axes, panel: Panel, styles: dict[tuple[str, str], dict[str, Any]]) -> None:
    for curve, results in panel.curves.items():
        x, nmse, error = np.array([(getattr(r, panel.axis), r.nmse, r.stderr) for r in results]).T
        look = styles[curve]
        if len(x) == 1:
            axes.errorbar(x, nmse, 2 * error, **(look | {"marker": look["marker"] or "_"}))
        else:
            axes.plot(x, nmse, **look)
            low = np.maximum(nmse - 2 * error, nmse / 10)
            axes.fill_between(x, low, nmse + 2 * error, color=look["color"], alpha=0.2, linewidth=0)
    ticks = sorted({getattr(r, panel.axis) for results in panel.curves.values() for r in results})
    if not panel.axis.endswith("_db") and ticks[0] > 0:
        axes.set_xscale("log")
        axes.set_xticks([], minor=True)
    ticks = ticks[:: math.ceil(len(ticks) / 10)]
    axes.set_xticks(ticks, [f"{tick:g}".replace("-", "−") for tick in ticks])
    axes.set(yscale="log", xlabel=AXES[panel.axis], ylabel="NMSE")
    axes.set_title(textwrap.fill(panel.title, 48), fontsize=9)
    bottom, top = axes.get_ylim()
    if all(min(r.nmse for r in results) < 1 for results in panel.curves.values()):
        axes.set_ylim(bottom, top := min(top, LARGEST_NMSE))
    plain = FuncFormatter(lambda value, _: f"{value:g}")
    steps = (1,) if top > 50 * bottom else (1, 2, 3, 5, 7)
    axes.yaxis.set_major_locator(LogLocator(subs=steps))
    axes.yaxis.set_major_formatter(plain)
    axes.yaxis.set_minor_formatter(plain if top < 3 * bottom else NullFormatter())
    axes.grid(which="major", color="0.85", linewidth=0.6)
    axes.grid(which="minor", color="0.94", linewidth=0.4)
