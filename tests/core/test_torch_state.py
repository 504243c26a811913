"""Estimates do not depend on where Y lies in memory, or on torch's global switches."""

from contextlib import contextmanager

import numpy as np
import pytest
import torch
from helpers import QUICK, ROOT, assert_close, cecnn, nmse, simulate

from cecnn import estimators as est
from cecnn import load
from cecnn.channels import Pilots, RecordedChannels, SpatialChannelModel, seeded
from cecnn.core.tensors import as_tensor
from cecnn.narrowband.channels.covariance import covariance_column
from cecnn.narrowband.channels.mix import ChannelMix

STORED = ROOT / "tests/stored/format-1"
MODELS = ["universal", *(STORED / f"{name}.ckpt" for name in ("relu", "blocks", "cascade"))]


@contextmanager
def default_dtype(dtype):
    torch.set_default_dtype(dtype)
    try:
        yield
    finally:
        torch.set_default_dtype(torch.float32)


SWITCHES = {
    "float64": lambda: default_dtype(torch.float64),
    "bfloat16": lambda: default_dtype(torch.bfloat16),
    "autocast": lambda: torch.autocast("cpu"),
    "device": lambda: torch.device("meta"),
    "inference": torch.inference_mode,
}


def everything():
    """Simulates, fits, loads and estimates."""
    source, pilots = SpatialChannelModel(32, 2), Pilots(np.array([[1, 1], [1, -1]]))
    channels, y, noise_var = simulate(32, 2, pilots)
    recorded = RecordedChannels(source.draw(100, seeded(1)).h.numpy()).split("train")
    results = [y, ChannelMix(source, [1, 3], 0.3, 0.3, 0.1).draw(9, seeded(2)).h]
    classical = [est.Fast(), est.Gridded(20), est.Structured(20), est.Genie(), est.GenieOMP()]
    fitted = [estimator.fit(source) for estimator in classical]
    for estimator in [*fitted, est.LMMSE().fit(recorded), est.MaximumLikelihood(), load(MODELS[0])]:
        results += [estimator.estimate(y, v, pilots, truth=channels) for v in (noise_var, None)]
    return results + [load(m).estimate(np.load(STORED / "estimates.npz")["Y"], 0.3) for m in MODELS]


@pytest.mark.parametrize("switch", SWITCHES)
def test_global_switches_change_nothing(switch):
    with SWITCHES[switch]():
        results = everything()
    for result, expected in zip(results, everything(), strict=True):
        assert result.dtype == expected.dtype
        assert_close(result, expected)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    ("dtype", "tolerance"), [(torch.float64, 1e-4), (torch.float16, 0.01), (torch.bfloat16, 0.05)]
)
def test_weights_of_any_precision_serve(model, dtype, tolerance):
    y, network = np.load(STORED / "estimates.npz")["Y"], load(model)
    expected = network.estimate(y, 0.3)
    assert_close(network.to(dtype).estimate(y, 0.3), expected, tolerance)
    assert next(network.parameters()).dtype == dtype


@pytest.mark.parametrize("model", ["relu", "cascade"])
def test_training_with_float64_as_the_default(model):
    with default_dtype(torch.float64):
        cecnn("train", QUICK, f"model={model} recipe.batch_size=16 hydra.run.dir=r")
    assert nmse("r")[model] < 1.5 * nmse("r")["ls"]
    assert load("r").precision == torch.float32


def test_what_inference_mode_left_behind_serves_autograd():
    gains = torch.ones(1, 1, dtype=torch.float64)
    with torch.inference_mode():
        pilots, network = Pilots.random(1, 3), load("universal")
        y = simulate(13, 1, pilots)[1]
        for estimator in (est.LeastSquares(), network):
            estimator.estimate(y, 1, pilots)
    y = y.cdouble().requires_grad_()
    (y @ pilots.pseudo_inverse @ pilots.matrix).real.sum().backward()
    assert_close(
        y.grad[0, 0], (pilots.pseudo_inverse @ pilots.matrix).sum(1).detach().conj().resolve_conj()
    )
    network.requires_grad_()(
        torch.view_as_real(y), torch.ones(4), network.frame(pilots)
    ).sum().backward()
    assert all(weight.grad is not None for weight in network.parameters())
    assert covariance_column(13, gains.requires_grad_(), 0 * gains.detach(), 0.1).requires_grad


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
@pytest.mark.parametrize("count", [1, 4])
def test_misaligned_memory_and_fields_of_records(dtype, count):
    y, universal = simulate(64, count=count)[1].numpy().astype(dtype), load("universal")
    forms = [np.frombuffer(bytearray(n) + y.tobytes(), dtype, offset=n) for n in (1, 4, 8)]
    forms = [form.reshape(y.shape) for form in forms]
    forms.append(torch.from_numpy(forms[-1]))
    for before in ("u1", "f8"):
        records = np.zeros(count, [("time", before), ("y", dtype, y.shape[1:])])
        records["y"] = y
        forms.append(records["y"])
    for form in forms:
        assert as_tensor(form, "Y").data_ptr() % y.itemsize == 0
        assert_close(universal.estimate(form, None), universal.estimate(y, None))
    assert as_tensor(y, "Y").data_ptr() == y.ctypes.data
