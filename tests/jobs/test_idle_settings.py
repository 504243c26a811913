"""A setting without effect gets a warning, and the command goes on."""

import re
from pathlib import Path

import numpy as np
import pytest
from helpers import QUICK, cecnn

EVALUATE = "evaluate antennas.bs=2 samples=2 estimators=[ls] progress=false"
FILE = "channel=file channel.path=h.npy channel.axes=[sample,bs,subcarrier]"


@pytest.mark.parametrize(
    ("line", "idle"),
    [
        (f"{EVALUATE} channel=tr38901 channel.delay_spread=1e-6", "channel.delay_spread"),
        (f"{EVALUATE} channel=tr38901 channel.scenario=cdl-a channel.delay_spread=1e-6", ""),
        (
            f"{EVALUATE} channel=rays channel.speed=9 channel.carrier=1e9",
            "channel.carrier channel.speed",
        ),
        (f"{EVALUATE} channel=rays channel.speed=9 channel.carrier=1e9 grid.symbols=2", ""),
        (
            f"{EVALUATE} antennas.ms=1 channel.spread_ms=9 pilots.seed=1",
            "channel.spread_ms pilots.seed",
        ),
        (f"{EVALUATE} pilots.kind=random pilots.seed=1", ""),
        (
            f"{EVALUATE} baselines.ge.points=8 trainer.devices=2",
            "baselines.ge.points trainer.devices",
        ),
        (
            f"{EVALUATE} {FILE} grid.spacing=15e3 samples=9 trust_code=true",
            "grid.spacing samples trust_code",
        ),
        (f"{EVALUATE} --config-dir my experiment=x", "pilots.seed"),
        ("generate output=d.npz samples=2 pilots.seed=1", "pilots.seed"),
        (f"train {QUICK} trainer.max_steps=1", "recipe.epochs"),
        (f"train {QUICK}", ""),
        ("estimate h.npy -o o.npy --axes sample,bs,subcarrier --trust-code", "--trust-code"),
    ],
)
def test_exactly_the_idle_settings_are_named(line, idle, capsys):
    np.save("h.npy", np.ones((3, 2, 8), complex))
    Path("my/experiment").mkdir(parents=True)
    Path("my/experiment/x.yaml").write_text("# @package _global_\npilots: {seed: 4}\n")
    cecnn(line)
    assert re.findall(r"warning: (\S+) has no effect", capsys.readouterr().err) == idle.split()
