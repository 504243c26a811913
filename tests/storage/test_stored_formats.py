"""Files from released versions must keep opening. Never rewrite the examples in stored/."""

import shutil

import numpy as np
import pytest
from helpers import QUICK, ROOT, assert_close, cecnn, nmse, rows, same_weights

from cecnn import load
from cecnn.networks import CircularCNN

FORMAT_1 = ROOT / "tests/stored/format-1"


@pytest.mark.parametrize("name", ["relu", "blocks", "cascade"])
def test_checkpoints_give_the_estimates_they_gave(name):
    recorded = np.load(FORMAT_1 / "estimates.npz")
    assert_close(load(FORMAT_1 / f"{name}.ckpt").estimate(recorded["Y"], 0.3), recorded[name])


def test_a_run_can_be_reported_evaluated_and_resumed():
    shutil.copytree(FORMAT_1 / "run", "run")
    shutil.copy(FORMAT_1 / "relu.ckpt", "run/model.ckpt")
    before = nmse("run")
    assert list(before) == ["relu", "ls"]
    cecnn("report run")
    cecnn("evaluate checkpoint=run samples=50 estimators=[ls] hydra.run.dir=again")
    assert nmse("again") == pytest.approx(before, rel=0.2)  # other torch builds draw other samples
    cecnn("train resume=run recipe.epochs=2")
    assert "recipe.epochs=2" in rows("run")[0].settings


def test_a_run_goes_on_with_the_rates_that_it_began_with(monkeypatch):
    """In format 1, relu's second kernel may have no parameter group of its own at any SNR."""
    with monkeypatch.context() as earlier:
        earlier.setattr(CircularCNN, "relative_rates", lambda *_: {"first.kernel": 0.003})
        for name in ("kept", "updated"):
            cecnn(f"train {QUICK} snr=20 hydra.run.dir={name}")
        cecnn("train resume=kept recipe.epochs=3")
    cecnn("train resume=updated recipe.epochs=3")
    assert same_weights("kept", "updated")


@pytest.mark.parametrize("extension", ["npz", "mat", "h5"])
def test_generated_data_open_without_options(extension):
    cecnn(
        "estimate",
        FORMAT_1 / f"data.{extension}",
        "-o h.npy --noise-var 0.3 --model",
        FORMAT_1 / "relu.ckpt",
    )
    assert_close(np.load("h.npy"), np.load(FORMAT_1 / "estimates.npz")["relu"])


@pytest.mark.parametrize("extension", ["npz", "mat", "h5"])
def test_generated_grids_and_a_wideband_checkpoint_open_without_options(extension):
    folder = ROOT / "tests/stored/format-2"
    cecnn("estimate", folder / f"data.{extension}", "-o h.npy --model", folder / "wideband.ckpt")
    # The steps around the network may improve, so its estimate need only be as good as it was.
    true, stored = (np.load(folder / name)["H"] for name in ("data.npz", "estimates.npz"))
    errors = [np.linalg.norm(h - true) for h in (np.load("h.npy"), stored)]
    assert errors[0] < 1.02 * errors[1]
    assert np.linalg.norm(np.load("h.npy") - stored) < errors[1] / 2
