"""The two figures of docs/performance.md."""

from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from cecnn.evaluation.figures import save, style

PLAIN = FuncFormatter(lambda value, _: f"{value:g}")


def accuracy_against_time(nmse: dict[str, float], times: dict[str, float], path: Path) -> None:
    figure = Figure(figsize=(5.5, 3.8), layout="constrained")
    axes = figure.subplots()
    for name, value in nmse.items():
        look = style(name)
        axes.plot(times[name], value, **look | {"marker": look["marker"] or "_", "markersize": 7})
        axes.annotate(name, (times[name], value), (6, 2), textcoords="offset points")
    axes.set(xscale="log", yscale="log", xlabel="µs per estimate", ylabel="NMSE")
    axes.set_title("64×2, 3 clusters, 5 dB; one thread, batch 256", fontsize=10)
    axes.set_yticks([0.05, 0.07, 0.1, 0.15, 0.2, 0.3])
    axes.yaxis.set(major_formatter=PLAIN, minor_formatter=NullFormatter())
    axes.xaxis.set_major_formatter(PLAIN)
    axes.margins(0.1)
    axes.grid(color="0.9")
    save(figure, path)


def time_against_size(times: dict[str, dict[int, float]], path: Path) -> None:
    figure = Figure(figsize=(5.5, 3.8), layout="constrained")
    axes = figure.subplots()
    for name, curve in times.items():
        look = style(name.removesuffix(", C")) | ({"linestyle": ":"} if ", C" in name else {})
        axes.loglog(list(curve), list(curve.values()), label=name, **look)
    sizes = list(times["floor"])
    axes.set(xlabel="BS antennas S", ylabel="µs per sample")
    axes.set_title("U = 2; one thread; batch 256, or single calls from C", fontsize=10)
    axes.set_xticks(sizes, map(str, sizes))
    axes.set_xticks([], minor=True)
    axes.yaxis.set_major_formatter(PLAIN)
    axes.grid(color="0.9")
    figure.legend(loc="outside right center", frameon=False)
    save(figure, path)
