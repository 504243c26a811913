"""The pieces of work that `make bench` times."""

import ctypes
import math
import subprocess
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path

import onnxruntime
import torch

from benchmarks.measure import Work, microseconds
from cecnn import load
from cecnn.channels import Channels, Pilots, SpatialChannelModel, seeded
from cecnn.core.seeds import complex_normal, uniform
from cecnn.estimators import Estimator, Genie, LeastSquares, MaximumLikelihood
from cecnn.evaluation.comparison import Comparison
from cecnn.evaluation.scenario import Scenario
from cecnn.narrowband.channels.covariance import covariance_column
from cecnn.narrowband.channels.scm import random_angles
from cecnn.narrowband.channels.toeplitz import DIAGONAL_LOAD, toeplitz
from cecnn.narrowband.export.c_file import export_c
from cecnn.networks import CircularCNN, Network
from cecnn.storage.onnx import export_onnx
from tests import dense

SNR_DB = 5


@cache
def samples(bs: int, ms: int, count: int) -> tuple[Channels, torch.Tensor, torch.Tensor]:
    channels = SpatialChannelModel(bs, ms).draw(count, seeded("bench"))
    return channels, *Pilots.dft(ms).observe(channels, SNR_DB, seeded("bench", "noise"))


def cnn(bs: int, ms: int, convolution: str = "fft") -> Network:
    network = CircularCNN(bs, ms, convolution=convolution)
    network.initialise()  # the time does not depend on the weights
    return network


def floor(bs: int, ms: int, batch: int = 256) -> Work:
    """`fft2` and `ifft2` in the faster of the layouts (B, S, U) and (B, U, S)."""
    y = samples(bs, ms, batch)[1]

    def there_and_back(x: torch.Tensor) -> Work:
        return lambda: torch.fft.ifft2(torch.fft.fft2(x)), batch

    layouts = {"BSU": there_and_back(y), "BUS": there_and_back(y.mT.contiguous())}
    times = microseconds(layouts)
    return layouts[min(times, key=times.get)]


def estimating(estimator: Estimator, bs: int, ms: int, batch: int) -> Work:
    truth, y, noise_var = samples(bs, ms, batch)
    return lambda: estimator.estimate(y, noise_var, truth=truth), batch


def blind(estimator: Estimator, bs: int, ms: int, batch: int) -> Work:
    y = samples(bs, ms, batch)[1]
    return lambda: estimator.estimate(y, None), batch


@cache
def _exported(network: Network, bs: int, ms: int) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        export_onnx(network, bs, Pilots.dft(ms), Path(folder, "model.onnx"))
        return Path(folder, "model.onnx").read_bytes()


def in_onnx_runtime(network: Network, bs: int, ms: int, batch: int) -> Work:
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = torch.get_num_threads()
    options.add_session_config_entry("session.force_spinning_stop", "1")  # others are timed next
    session = onnxruntime.InferenceSession(
        _exported(network, bs, ms), options, ["CPUExecutionProvider"]
    )
    _, y, noise_var = samples(bs, ms, batch)
    inputs = {"Y": torch.view_as_real(y).numpy(), "noise_var": noise_var.float().numpy()}
    return lambda: session.run(None, inputs), batch


@cache
def _c_calls(network: Network, bs: int, ms: int) -> Callable[..., None]:
    with tempfile.TemporaryDirectory() as folder:
        export_c(network, bs, Pilots.dft(ms), Path(folder, "net.c"))
        calls = Path(__file__).with_name("calls.c")
        command = ["cc", "-O3", "-march=native", "-shared", "-fPIC", "-I.", calls, "net.c", "-lm"]
        subprocess.run([*command, "-o", "calls.so"], cwd=folder, check=True)
        return ctypes.CDLL(str(Path(folder, "calls.so"))).one_at_a_time


def from_c(network: Network, bs: int, ms: int, buffers: int = 8, calls: int = 256) -> Work:
    """The exported function, called by a C program for one sample after another."""
    _, y, noise_var = samples(bs, ms, buffers)
    run, inputs = _c_calls(network, bs, ms), (y, noise_var.float())
    return lambda: run(*(ctypes.c_void_p(x.data_ptr()) for x in inputs), buffers, calls), calls


def simulator(bs: int, ms: int, count: int = 1024) -> Work:
    return lambda: SpatialChannelModel(bs, ms).draw(count, seeded(0)), count


def cholesky_sampler(bs: int, ms: int, count: int = 256) -> Work:
    """The same channels from the same closed-form covariances, factored by LAPACK."""

    def draw() -> torch.Tensor:
        generator, factors = seeded(0), []
        gains = uniform(generator, count, 3)
        gains /= gains.sum(1, keepdim=True)
        for size, spread in ((bs, 2), (ms, 35)):
            column = covariance_column(
                size, gains, random_angles(generator, count, 3), math.radians(spread)
            )
            column[:, 0] += DIAGONAL_LOAD
            factors.append(torch.linalg.cholesky(toeplitz(column)))
        return factors[0] @ complex_normal(generator, count, bs, ms).cdouble() @ factors[1].mT

    return draw, count


def training_step(network: Network, optimizer: torch.optim.Optimizer, batch: int) -> Work:
    """Forward, backward and update at 64×2, without the simulator and Lightning. Per step."""
    truth, y, noise_var = samples(64, 2, batch)

    def step() -> None:
        optimizer.zero_grad()
        h = network(torch.view_as_real(y), noise_var, network.frame(Pilots.dft(2)))
        (h - torch.view_as_real(truth.h)).square().mean().backward()
        optimizer.step()

    return step, 1


def dense_references() -> dict[str, Work]:
    """The tests' transcriptions of the equations, on one sample at 64×2."""
    grid, y, noise_var = samples(64, 2, 1024)
    covariances = list(map(dense.covariance, grid.bs_column, grid.ms_covariance))
    Y, noise, X = y[0].numpy(), float(noise_var[0]), Pilots.dft(2).matrix.numpy()
    weights = torch.rand(4, 2, 64).numpy()
    return {
        "dense CNN": (lambda: dense.cnn(Y, noise, X, *weights, "relu"), 1),
        "dense genie": (lambda: dense.genie(Y, noise, X, covariances[0]), 1),
        "dense omp": (lambda: dense.omp(Y, X, grid.h[0].numpy()), 1),
        "dense ge, building its filters": (lambda: dense.gridded(Y, noise, X, covariances), 1),
    }


MAKERS = {
    "ml": lambda bs: MaximumLikelihood(),
    "relu": lambda bs: cnn(bs, 2),
    "universal": lambda bs: load("universal"),
    "genie": lambda bs: Genie(),
}


def at_size(name: str, bs: int) -> Work:
    """One point of the sweep over S, with U = 2."""
    if name == "floor":
        return floor(bs, 2)
    if name.endswith(", C"):
        return from_c(MAKERS[name.removesuffix(", C")](bs), bs, 2)
    if name == "simulator":
        return simulator(bs, 2)
    return estimating(MAKERS[name](bs), bs, 2, 256)


def on_noise(name: str, bs: int) -> Work:
    """For peak memory: simulating the input would raise the peak before the estimator does."""
    estimator = CircularCNN(bs, 2) if name == "relu" else MAKERS[name](bs)  # so would `initialise`
    y = torch.randn(256, bs, 2, dtype=torch.complex64)
    return lambda: estimator.estimate(y, 1), 256


def evaluation(count: int) -> Work:
    """What `cecnn evaluate` does by default, simulator included."""
    comparison = Comparison(
        Scenario(SpatialChannelModel(64, 2), Pilots.dft(2)), count, 0, progress=False
    )
    for estimator in (LeastSquares(), MaximumLikelihood(), Genie(), load("universal")):
        comparison.add(type(estimator).__name__, estimator, {})
    return lambda: comparison.run([SNR_DB]), count
