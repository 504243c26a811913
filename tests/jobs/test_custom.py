"""The user's own network and channel model."""

import re
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import QUICK, ROOT, assert_close, cecnn, nmse, refusal, rows, same_weights, simulate

from cecnn import InputError, load
from cecnn.channels import Pilots
from cecnn.estimators import LeastSquares
from cecnn.narrowband.custom_network import Custom

NET, TRAIN_NET, RAYS, TRAIN_RAYS = re.findall(
    r"```\w+\n(?:cecnn )?(.*?)```", (ROOT / "docs/custom.md").read_text("utf-8"), re.DOTALL
)[:4]
BRIEF = f"{QUICK} trainer.logger=false"
OTHERS = """
from torch import nn
import torch

class Dense(nn.Module):
    def __init__(self, bs, ms):
        super().__init__()
        self.fixed = nn.Parameter(torch.ones(1), requires_grad=False)
        self.layers = nn.Sequential(nn.BatchNorm1d(bs), nn.Dropout(), nn.LazyLinear(ms))
    def forward(self, z):
        return self.fixed * z * self.layers(z.abs()).sigmoid()

class Spy(nn.Linear):
    def __init__(self):
        super().__init__(1, 1)
    def forward(self, z):
        self.seen = z
        return z + 0 * self.weight

class Real(Spy):
    def forward(self, z):
        return z.real
"""


@pytest.fixture(autouse=True)
def own_modules(in_empty_folder, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    for name, code in (("mine", NET), ("rooms", RAYS), ("others", OTHERS)):
        Path(f"{name}.py").write_text(code, "utf-8")
    yield
    for name in ("mine", "rooms", "others"):
        sys.modules.pop(name, None)


def test_the_network_from_the_docs_is_trained_and_compared():
    cecnn(TRAIN_NET, "antennas.bs=16 recipe.epochs=1 recipe.batches=60 samples=200 hydra.run.dir=r")
    assert list(nmse("r")) == ["custom", "ls", "ml", "genie", "universal"]
    assert nmse("r")["genie"] < nmse("r")["custom"] < 0.6 * nmse("r")["ls"]
    assert "model.network.width=32" in rows("r")[0].settings and list(Path("r").glob("events.*"))


def test_the_channel_model_from_the_docs_is_trained_on():
    cecnn(TRAIN_RAYS, BRIEF, "hydra.run.dir=r")
    assert nmse("r")["relu"] < nmse("r")["ls"] == pytest.approx(10**-0.5, rel=0.05)
    assert rows("r")[0].channel.startswith("rooms.Rays rays=3 #")
    del sys.modules["rooms"]
    evaluate = "evaluate checkpoint=r samples=200 estimators=[ls] hydra.run.dir=e"
    assert "trust_code=true" in refusal(evaluate)
    cecnn(evaluate, "channel=scm")
    assert "rooms" not in sys.modules
    cecnn(evaluate, "trust_code=true")
    assert nmse("e") == pytest.approx(nmse("r"))


def test_a_checkpoint_imports_nothing_unless_asked():
    cecnn(TRAIN_NET, BRIEF, "hydra.run.dir=r")
    del sys.modules["mine"]
    y = simulate()[1].numpy()
    np.save("y.npy", y)
    estimate = "estimate y.npy -o h.npy --axes sample,bs,pilot --noise-var 0.3 --model r"
    with pytest.raises(InputError, match=r"mine\.Net.*trust_code=True"):
        load("r")
    assert "trust_code=true" in refusal("evaluate checkpoint=r")
    assert "--trust-code" in refusal(estimate)
    assert "init_from is a custom model" in refusal("train init_from=r")
    assert "mine" not in sys.modules
    assert "cannot be exported" in refusal("export r -o net.c")
    assert "no C code" in refusal(estimate, "--trust-code --native")
    cecnn(estimate, "--trust-code")
    assert_close(np.load("h.npy"), load("r", trust_code=True).estimate(y, 0.3))
    cecnn(TRAIN_NET, BRIEF, "init_from=r recipe.learning_rate=0 hydra.run.dir=again")
    assert same_weights("r", "again")


@pytest.mark.parametrize(("line", "file"), [(TRAIN_NET, "mine.py"), (TRAIN_RAYS, "rooms.py")])
def test_a_sweep_redoes_a_point_when_the_source_changes(line, file, capsys):
    def skipped():
        cecnn(line, BRIEF, "-m")
        return "Skipped" in capsys.readouterr().out

    assert [skipped(), skipped()] == [False, True]
    Path(file).write_text(Path(file).read_text("utf-8") + "CHANGED = True\n", "utf-8")
    assert not skipped()


def test_a_run_resumes_while_its_weights_fit():
    cecnn(TRAIN_NET, BRIEF, "recipe=paper hydra.run.dir=whole")
    cecnn(TRAIN_NET, BRIEF, "recipe=paper recipe.epochs=1 hydra.run.dir=parts")
    cecnn("train resume=parts recipe.epochs=2")
    assert same_weights("whole", "parts")
    Path("mine.py").write_text(NET.replace("9, padding=4", "11, padding=5"), "utf-8")
    del sys.modules["mine"]
    assert "has changed" in refusal("train resume=parts recipe.epochs=3")
    assert "has changed" in refusal("evaluate checkpoint=parts trust_code=true")


def test_dropout_batch_norm_and_lazy_or_frozen_layers_behave():
    cecnn("train model=custom model.network._target_=others.Dense", BRIEF, "hydra.run.dir=r")
    evaluate = "evaluate checkpoint=r trust_code=true samples=200 estimators=[ls] hydra.run.dir=e"
    cecnn(evaluate)
    assert nmse("e") == pytest.approx(nmse("r"))
    assert load("r", trust_code=True).module.fixed == 1
    assert "others.Dense fails on a complex tensor (2, 8, 2)" in refusal(evaluate, "antennas.bs=8")


@pytest.mark.parametrize("pilots", [Pilots.dft(2, 4), Pilots.random(3, 5)])
def test_the_module_sees_the_ls_estimate_at_unit_noise(pilots):
    network = Custom({"_target_": "others.Spy"}, {})
    noise = 3 * torch.randn(200, 16, pilots.count, dtype=torch.complex64)
    assert_close(network.estimate(noise, 9, pilots), LeastSquares().estimate(noise, 9, pilots))
    assert float(network.module.seen.abs().square().mean()) == pytest.approx(1, rel=0.05)


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("model=custom", "model.network._target_=module.Class"),
        ("model=custom model.network._target_=mine.Nett", "mine.Nett"),
        ("model=custom model.network._target_=mine.Net +model.network.wide=3", "'wide'"),
        ("model=custom model.network._target_=mine.Net model.network.width=a", "mine.py, line 8"),
        ("model.network._target_=mine.Net", "needs model=custom"),
        ("model=custom model.network._target_=others.Real", "must return a complex tensor"),
        ("model=custom model.network._target_=torch.nn.Identity", "no weights"),
        ("channel=custom channel.source._target_=mine.Net", "cecnn.channels.ChannelSource"),
    ],
)
def test_mistakes_get_one_line(line, expected):
    assert expected in refusal("train", line)


def test_a_source_must_draw_from_its_generator():
    Path("rooms.py").write_text(RAYS.replace(", generator=generator", ""), "utf-8")
    assert "from that generator" in refusal(TRAIN_RAYS)
