"""Every estimator's NMSE and time in torch, and the networks' in ONNX Runtime."""

import torch

from benchmarks import plots, works
from benchmarks.measure import FOLDER, THREADS, microseconds, publish, table
from cecnn import estimators, load
from cecnn.channels import Pilots, SpatialChannelModel
from cecnn.cli.main import main as cecnn
from cecnn.evaluation.comparison import Comparison
from cecnn.evaluation.scenario import Scenario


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
            jobs["universal, unknown noise"] = works.blind(named["universal"], *size)
            jobs["relu, Conv2d"] = works.estimating(works.cnn(64, ms, "conv2d"), *size)
            for name in ("relu", "universal"):
                jobs[f"{name}, ONNX Runtime"] = works.in_onnx_runtime(named[name], *size)
            times[threads, batch] = microseconds(jobs)
    return times


def tables() -> list[str]:
    comparison = fitted_estimators()
    nmse = {row.estimator: row.nmse for row in comparison.run([works.SNR_DB])}
    small = estimate_times(comparison.estimators, 2)
    large = estimate_times({"relu": works.cnn(64, 16), "universal": load("universal")}, 16)
    plots.accuracy_against_time(nmse, small[1, 256], FOLDER / "nmse_against_time.png")
    columns = [f"{threads} thread{'s' * (threads > 1)}, batch {batch}" for threads, batch in small]
    return [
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
    ]


if __name__ == "__main__":
    publish("estimators", tables)
