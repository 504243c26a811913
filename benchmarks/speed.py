"""`make bench`: writes the tables and figures of docs/performance.md to outputs/bench."""

import os
import platform
from pathlib import Path

import torch
from pytorch_optimizer import SOAP
from threadpoolctl import threadpool_limits

from benchmarks import plots, works
from benchmarks.measure import in_fresh_process, microseconds, table
from cecnn import estimators, load
from cecnn.channels import Pilots, SpatialChannelModel
from cecnn.cli.main import main as cecnn
from cecnn.evaluation.comparison import Comparison
from cecnn.evaluation.scenario import Scenario
from cecnn.networks import Cascade

FOLDER = Path("outputs/bench")
SIZES = (16, 32, 64, 128, 256, 512, 1024)
THREADS = sorted({1, os.cpu_count() or 1})


def fitted_estimators() -> Comparison:
    cecnn(["train", "estimators=[]", f"hydra.run.dir={FOLDER / 'relu'}"])
    comparison = Comparison(Scenario(SpatialChannelModel(64, 2), Pilots.dft(2)), 4000, 0)
    comparison.estimators = {
        "ls": estimators.LeastSquares(),
        "ml": estimators.MaximumLikelihood(),
        "lmmse": estimators.LMMSE(),
        "gmm": estimators.GaussianMixture(),
        "omp": estimators.GenieOMP(),
        "fe": estimators.Fast(),
        "se": estimators.Structured(),
        "ge": estimators.Gridded(),
        "genie": estimators.Genie(),
        "relu": load(FOLDER / "relu"),
        "universal": load("universal"),
    }
    comparison.settings = dict.fromkeys(comparison.estimators, "")
    comparison.fit()
    return comparison


def estimate_times(named: dict, ms: int) -> dict[tuple[int, int], dict[str, float]]:
    """µs per estimate at 64×ms, by (threads, batch) and name."""
    times = {}
    for threads in THREADS:
        torch.set_num_threads(threads)
        for batch in (256, 1):
            size = (64, ms, batch)
            jobs = {"floor": works.floor(*size)}
            jobs |= {name: works.estimating(estimator, *size) for name, estimator in named.items()}
            jobs["universal, blind noise"] = works.blind(named["universal"], *size)
            jobs["relu, Conv2d"] = works.estimating(works.cnn(64, ms, "conv2d"), *size)
            for name in ("relu", "universal"):
                jobs[f"{name}, ONNX Runtime"] = works.in_onnx_runtime(named[name], *size)
            times[threads, batch] = microseconds(jobs)
    return times


def other_times() -> dict[int, dict[str, float]]:
    times = {}
    for threads in THREADS:
        torch.set_num_threads(threads)
        cnn, cascade = works.cnn(64, 2), Cascade()
        jobs = {
            "simulator": works.simulator(64, 2),
            "Cholesky sampler": works.cholesky_sampler(64, 2),
            "relu step of 64": works.training_step(
                cnn, torch.optim.Adam(cnn.parameters(), 1e-5), 64
            ),
            "cascade step of 32": works.training_step(
                cascade, SOAP(cascade.parameters(), precondition_frequency=20), 32
            ),
        }
        with threadpool_limits(threads):
            times[threads] = microseconds(jobs | works.dense_references())
    return times


def main() -> None:
    comparison = fitted_estimators()
    nmse = {row.estimator: row.nmse for row in comparison.run([works.SNR_DB])}
    small = estimate_times(comparison.estimators, 2)
    large = estimate_times({"relu": works.cnn(64, 16), "universal": load("universal")}, 16)
    other = other_times()
    torch.set_num_threads(1)
    names = ("floor", "ml", "relu", "universal", "genie", "simulator")
    sweep = {name: microseconds({bs: works.at_size(name, bs) for bs in SIZES}) for name in names}
    memory = {
        name: [in_fresh_process(works.on_noise, name, bs)[1] for bs in SIZES]
        for name in ("ml", "relu", "universal")
    }
    few, many = (in_fresh_process(works.evaluation, count) for count in (10_240, 102_400))

    def over_floor(name: str, times: dict) -> float:
        return times[1, 256][name] / times[1, 256]["floor"]

    def growth(name: str) -> float:
        return sweep[name][1024] / sweep[name][64]

    targets = [
        (
            "Cholesky sampler / simulator, 64×2",
            "≥ 4",
            other[1]["Cholesky sampler"] / other[1]["simulator"],
        ),
        ("simulator, S = 1024 / S = 64", "≤ 256", growth("simulator")),
        ("relu / floor, 64×2", "≤ 4", over_floor("relu", small)),
        ("relu / floor, 64×16", "≤ 4", over_floor("relu", large)),
        ("universal / floor, 64×2", "≤ 100", over_floor("universal", small)),
        ("universal / floor, 64×16", "≤ 45", over_floor("universal", large)),
        ("relu, S = 1024 / S = 64", "≤ 30", growth("relu")),
        ("universal, S = 1024 / S = 64", "≤ 30", growth("universal")),
        ("evaluation time, 102,400 / 10,240 samples", "≤ 11", many[0] / few[0]),
        ("evaluation memory, MB", "flat", f"{few[1]:.0f} and {many[1]:.0f}"),
    ]
    columns = [f"{threads} thread{'s' * (threads > 1)}, batch {batch}" for threads, batch in small]
    sections = [
        f"{platform.platform(terse=True)}, {os.cpu_count()} cores, torch {torch.__version__}\n",
        table("Targets", ["work", "target", "measured"], targets),
        table(
            "µs per estimate at 64×2",
            ["", "NMSE", *columns],
            [(name, nmse.get(name), *(t[name] for t in small.values())) for name in small[1, 1]],
        ),
        table(
            "µs per estimate at 64×16",
            ["", *columns],
            [(name, *(t[name] for t in large.values())) for name in large[1, 1]],
        ),
        table(
            "µs per channel, training step or dense estimate at 64×2",
            ["threads", *other],
            [(name, *(t[name] for t in other.values())) for name in other[1]],
        ),
        table(
            "µs per sample against S", ["S", *SIZES], [(n, *t.values()) for n, t in sweep.items()]
        ),
        table(
            "Peak MB added by one batch",
            ["S", *SIZES],
            [(n, *map(round, m)) for n, m in memory.items()],
        ),
    ]
    (FOLDER / "speed.md").write_text("\n".join(sections), "utf-8")
    plots.accuracy_against_time(nmse, small[1, 256], FOLDER / "nmse_against_time.png")
    plots.time_against_size(sweep, FOLDER / "time_against_size.png")
    print("\n".join(sections), f"\nTables and figures: {FOLDER}")


if __name__ == "__main__":
    main()
