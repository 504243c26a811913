"""`make model-card`: training on noisy recordings, scored on true channels that it never saw.

Cases that need other people's files run where FOLDER has them; docs/recordings.md names them.
"""

import argparse
import contextlib
import io
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch

from benchmarks.measure import table
from cecnn import load
from cecnn.channels import TR38901, Grid, Pilots, SpatialChannelModel, seeded
from cecnn.cli.main import main as cecnn
from cecnn.core.seeds import complex_normal
from cecnn.core.source_settings import Link
from cecnn.core.tensors import squared
from cecnn.estimators import LMMSE, DelayWindow, KroneckerLMMSE, LeastSquares, LinearLS
from cecnn.estimators import MaximumLikelihood as ML
from cecnn.evaluation.gain import prediction_errors
from cecnn.evaluation.results import decibels, read_results
from cecnn.recording.pairs import halves
from cecnn.recording.settings import RecordingSettings

NOISES = {"given": 1, "measured": None, "high": 10**0.05, "low": 10**-0.05}  # ±0.5 dB
MEASURED = "lte_2360_spurs", "lte_1852_neighbour", "intel5300_walk", "wifi_16qam"
GRID_AXES = "sample,bs,symbol,subcarrier"
FAST = "model=wideband model.stages=2 model.width=12 model.head=8"


class Case(NamedTuple):
    h: torch.Tensor  # (B, S, U), or (B, S, 1, K) with zeros in gaps
    recorded: int  # so many are recorded, and the rest are the truth to score on
    snr: float
    model: str
    start: str | None
    array: tuple[int, ...] | None = None

    def observed(self, h: torch.Tensor, *key: object) -> torch.Tensor:
        noise = complex_normal(seeded(*key), *h.shape) * 10 ** (-self.snr / 20)
        return (h @ Pilots.dft(h.shape[2]).matrix.to(h) if h.ndim == 3 else h) + noise * (h != 0)

    def error(self, estimator: Any, h: torch.Tensor, y: torch.Tensor) -> float:
        noise_var = 10 ** (-self.snr / 10)
        if h.ndim == 3:
            return decibels(float(squared(estimator.estimate(y, noise_var) - h).mean()))
        found = estimator.estimate(y, noise_var, None, self.array)[:, :, 0]
        return decibels(float(squared(found - h)[h != 0].mean()))


def unit_power(h: torch.Tensor) -> torch.Tensor:
    power = squared(h).flatten(1).sum(1) / (h != 0).any(0).sum()
    return (h / power.sqrt().view(-1, *[1] * (h.ndim - 1))).to(torch.complex64)


def cases(names: list[str], folder: Path, split: str) -> Iterator[tuple[str, Case]]:
    def in_order(h: np.ndarray) -> torch.Tensor:  # trials record the other end of a file
        return unit_power(torch.tensor((h if split == "test" else h[::-1]).copy()))

    for name in names:
        if name == "cnn":
            h = SpatialChannelModel(64, 2).draw(12_000, seeded(split, name)).h
            yield name, Case(h, 2000, 5, "model=relu", None)
        elif name in ("cdl-a", "cdl-a-fast"):
            h = TR38901((2, 1, 2), 1, Grid(1, 96), "cdl-a").draw(1400, seeded(split, "cdl")).h
            model = (FAST, "wideband-fast") if "fast" in name else ("model=wideband", "wideband")
            yield name, Case(unit_power(h[:, :, 0]), 1000, 0, *model, (2, 1, 2))
        elif name.startswith("cdl-e") and (file := folder / "mimo_cdl_e_2000.npy").is_file():
            model = "model=cascade" + " model.linear_stage=false" * name.endswith("plain")
            yield name, Case(in_order(np.load(file).swapaxes(1, 2)), 1700, 5, model, "universal")
        elif name == "wifi" and (file := folder / "intel5300_walk.npz").is_file():
            h = in_order(np.load(file)["Y"]).transpose(1, 2).flatten(0, 1)[:, :, None]
            yield name, Case(unit_power(h), 2 * 593, 5, "model=wideband", "wideband")


def train(folder: Path, settings: str) -> tuple[float, bool]:
    """The CPU seconds, and whether the start was kept."""
    said, start = io.StringIO(), time.process_time()
    with contextlib.redirect_stdout(said), contextlib.redirect_stderr(said):
        cecnn(["train", "progress=false", f"hydra.run.dir={folder}", *settings.split()])
    lines = said.getvalue().splitlines()
    print(*(line for line in lines if "warning" in line or "start" in line), sep="\n", flush=True)
    return time.process_time() - start, "keeps the start" in said.getvalue()


def recording(path: Path, axes: str, noise_var: float | None = None) -> Any:
    unset = dict.fromkeys(("key", "pilots", "bundle"))
    settings = RecordingSettings(
        path=str(path), axes=axes, noise_var=noise_var, split_seed=0, **unset
    )
    with contextlib.redirect_stdout(io.StringIO()):
        return settings.build(Link(0, 0, (None, None), None, None)).source


def table_rows(case: Case, run: Path, y: torch.Tensor, source: Any) -> Iterator[list[Any]]:
    """The run's own table beside the true error on its test samples."""
    on_grid, places = y.ndim == 4, source.split("test").parts[0].places
    known = {"ls": LinearLS() if on_grid else LeastSquares(), "ml": ML(), "wiener": DelayWindow()}
    known |= {"universal": load("universal"), "pretrained": load("wideband")}
    known["lmmse"] = (KroneckerLMMSE() if on_grid else LMMSE()).fit(source.split("train"))
    for row in read_results(run / "results.csv"):
        true = case.error(known.get(row.estimator) or load(run), case.h[places], y[places])
        beyond = max(0, abs(row.nmse - 10 ** (true / 10)) - row.stderr) / 10 ** (true / 10)
        signed = beyond if row.nmse_db > true else -beyond
        yield [
            row.estimator,
            true,
            row.nmse_db,
            row.stderr / 10 ** (true / 10),
            decibels(1 + signed),
        ]


def simulated(name: str, case: Case, folder: Path, noises: list[str], extra: str) -> None:
    h, rest = (
        case.h[: case.recorded],
        case.h[case.recorded :].repeat(1 + 3 * bool(case.start), 1, 1, *[1] * (case.h.ndim - 3)),
    )
    y, tested = case.observed(h, name, "recorded"), case.observed(rest, name, "tested")
    np.save(folder / "y.npy", y * 1e-5)
    np.save(folder / "h.npy", h)
    axes = GRID_AXES if h.ndim == 4 else "sample,bs,ms"
    common = f"{case.model} init_from={case.start or 'null'} {extra}"
    common += f" antennas.array={list(case.array)}".replace(", ", ",") if case.array else ""
    true = f"{common} snr={case.snr}"
    if case.start:
        true += f" recipe=fine_tune channel=file channel.path={folder}/h.npy channel.axes=[{axes}]"
    else:
        train(folder / "start", f"{true} recipe.epochs=0")
    start = load(case.start or folder / "start")
    rows = [["start", case.error(start, rest, tested), None, None, None]]
    for noise in noises:
        run, factor = folder / "run", NOISES.get(noise)
        level = factor and factor * 1e-10 * 10 ** (-case.snr / 10)
        own = f"channel=recording channel.path={folder}/y.npy channel.axes=[{axes}]"
        own += f" channel.noise_var={level or 'estimate'}"
        try:
            seconds, kept = train(run, true if noise == "true" else f"{common} {own}")
        except SystemExit as stop:
            print(noise, stop)
            continue
        native = load(run).native(case.array) if case.start == "wideband-fast" else None
        in_c = native and case.error(native, rest, tested)
        rows.append(
            [noise, case.error(load(run), rest, tested), in_c, round(seconds), "kept" * kept]
        )
        if noise in ("given", "measured"):
            header = ["", "true [dB]", "table [dB]", "standard error / true", "beyond it [dB]"]
            found = table_rows(case, run, y, recording(folder / "y.npy", axes, level))
            print(table(f"{name}: the table, noise {noise}", header, found))
    if case.start == "wideband-fast":
        rows[0][2] = case.error(start.native(case.array), rest, tested)
    rows = [[f"{cell:.2f}" if isinstance(cell, float) else cell for cell in row] for row in rows]
    print(table(name, ["", "NMSE [dB]", "in C", "CPU seconds", "start"], rows), flush=True)


def measured(file: Path, run: Path, extra: str) -> list[Any]:
    """The change in the error at held-out pilots, on the test samples."""
    settings = f"channel=recording channel.path={file} channel.axes=[{GRID_AXES}] {extra}"
    seconds, kept = train(run, f"model=wideband init_from=wideband {settings}")
    source, totals = recording(file, GRID_AXES).split("test"), torch.zeros(2)
    for (_, y, noise_var), pilots in source.fixed_pairs(source.size, source.snr_db):
        seen = halves(y)[0], noise_var[::2], pilots, source.array
        totals += torch.stack([prediction_errors(load(m), *seen).sum() for m in (run, "wideband")])
    change = f"{decibels(float(totals[0] / totals[1])):+.3f}"
    return [file.stem, source.snr_db, change, round(seconds), "kept" * kept]


def main() -> None:
    names = ["cnn", "cdl-e", "cdl-e-plain", "cdl-a", "cdl-a-fast", "wifi", *MEASURED]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=Path("channels"))
    parser.add_argument("--only", nargs="+", choices=names, default=names)
    parser.add_argument("--noise", nargs="+", default=["true", *NOISES])
    parser.add_argument("--split", default="test", help="val tries out changes on other samples")
    parser.add_argument("--settings", default="", help="further settings of cecnn train")
    flags = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for name, case in cases(flags.only, flags.folder, flags.split):
            simulated(name, case, Path(scratch), flags.noise, flags.settings)
        files = (flags.folder / f"{name}.npz" for name in MEASURED if name in flags.only)
        rows = [measured(f, Path(scratch, "run"), flags.settings) for f in files if f.is_file()]
    if rows:
        print(table("As recorded", ["", "SNR", "held-out [dB]", "CPU seconds", "start"], rows))


if __name__ == "__main__":
    main()
