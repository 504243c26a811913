"""The tables and the figure, with 95% confidence intervals over slots."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks.leaderboard import published
from benchmarks.leaderboard.simulate import BLER_EBNO_DB, Records
from benchmarks.measure import table
from cecnn.evaluation.figures import save, style

NOTICE = (
    "This is cecnn's rebuild of the Sionna Bench scenario, and no official entry. Rows and curves "
    "marked 'published' are quoted from the benchmark, which drew other slots. UMi, though not "
    "these slots, was in wideband's training mix. wideband+data also uses the data symbols."
)
AT_BLER = [published.EBNO_DB.index(ebno_db) for ebno_db in BLER_EBNO_DB]

BELOW = 0.5, -0.13  # the legends

Interval = tuple[np.ndarray, np.ndarray]  # the values, and their half widths


def ratio(top: np.ndarray, bottom: np.ndarray) -> Interval:
    """Σ top / Σ bottom over independent slots, the first axis, by the delta method."""
    bottom = bottom.reshape(len(top), -1)
    value = top.sum(0) / bottom.sum(0)
    scatter = (top - value * bottom).std(0, ddof=1) / bottom.mean(0)
    return value, 1.96 * scatter / np.sqrt(len(top))


def curves(records: Records) -> tuple[dict[str, Interval], dict[str, Interval]]:
    nmse = {n: ratio(r["error"], r["energy"]) for n, r in records.items() if n != "perfect"}
    bler = {
        n: ratio(r["bler"], np.ones(len(r["bler"]))) for n, r in records.items() if n != "lmmse"
    }
    return nmse, bler


def tables(records: Records) -> list[str]:
    def cells(interval: Interval) -> list[str]:
        return [f"{value:#.3g} ± {half:.2g}" for value, half in zip(*interval, strict=True)]

    nmse, bler = curves(records)
    rows = [(name, *cells(interval)) for name, interval in nmse.items()]
    rows += [(f"{name}, published", *published.NMSE[name]) for name in ("rkhs", "ls_linear")]
    if "ls" in records:
        ls, rkhs = (np.array(published.NMSE[name]) for name in ("ls_linear", "rkhs"))
        rows.append(("ls / its published value", *(f"{x:.3f}" for x in nmse["ls"][0] / ls)))
        # Other slots have another mean power. LS shows by how much, so each side is held to its LS.
        for name in (name for name in records if name.startswith("wideband")):
            share, half = ratio(records[name]["error"], records["ls"]["error"])
            leads = 10 * np.log10([rkhs / (share * ls), 1 + half / share]).T
            title = f"{name}'s corrected lead over rkhs [dB]"
            rows.append((title, *(f"{lead:.2f} ± {error:.2f}" for lead, error in leads)))
    errors = [(name, *cells(interval)) for name, interval in bler.items()]
    errors += [(f"{n}, published", *(b[i] for i in AT_BLER)) for n, b in published.BLER.items()]
    return [
        table("NMSE", ["Eb/N0 [dB]", *published.EBNO_DB], rows),
        table("BLER", ["Eb/N0 [dB]", *BLER_EBNO_DB], errors),
    ]


def draw(records: Records, path: Path) -> None:
    figure = Figure(figsize=(10, 5.4), layout="constrained")
    panels = zip(
        figure.subplots(1, 2),
        ("NMSE", "BLER"),
        curves(records),
        (published.EBNO_DB, BLER_EBNO_DB),
        (published.NMSE, published.BLER),
        strict=True,
    )
    quoted_looks = {"rkhs": "C0--", "spectral_gmm": "C2--", "lmmse": "C8--", "ls_linear": "C7--"}
    for axes, metric, ours, points, quoted in panels:
        for name, values in quoted.items():
            label = f"{name} (published)"
            axes.plot(published.EBNO_DB, values, quoted_looks[name], linewidth=1, label=label)
        for name, interval in ours.items():
            look = style("genie" if name == "perfect" else name) | {"linestyle": "-"}
            label = f"{name} (our rebuild{'; uses the data' * name.endswith('+data')})"
            axes.errorbar(points, *interval, capsize=2, label=label, **look)
        axes.set(yscale="log", xlabel="Eb/N0 [dB]", ylabel=metric)
        axes.grid(color="0.9")
        axes.legend(fontsize=8, frameon=False, ncols=2, loc="upper center", bbox_to_anchor=BELOW)
    slots = len(next(iter(records.values()))["energy"])
    title = f"Our rebuild of Sionna Bench on {slots} slots, with 95% intervals; no official entry."
    figure.suptitle(f"{title} UMi was in wideband's training mix.", fontsize=9)
    save(figure, path)
