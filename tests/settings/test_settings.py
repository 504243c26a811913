"""Configs compose, and bad settings stop with one line before any work."""

import re
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import ROOT, cecnn, nmse, refusal, succeed

from cecnn.channels import RayModel
from cecnn.cli.config import CONF

OPTIONS = [f"{path.parent.name}={path.stem}" for path in sorted(CONF.glob("*/*.yaml"))]


@pytest.mark.parametrize("option", OPTIONS)
def test_every_config_composes_and_is_in_the_help(option, capsys):
    name, (group, choice) = (
        "evaluate" if option.endswith("baselines") else "train",
        option.split("="),
    )
    cecnn(name, option, "--cfg job --resolve")
    assert "antennas:" in capsys.readouterr().out
    with pytest.raises(SystemExit):
        cecnn(name, "--help")
    assert re.search(rf"^{group}: .*\b({choice}|tuned)\b", capsys.readouterr().out, re.MULTILINE)


@pytest.mark.parametrize(
    "name", ["", "train", "evaluate", "generate", "report", "estimate", "export"]
)
def test_help_imports_no_torch(name):
    done = succeed([sys.executable, "-X", "importtime", "-m", "cecnn", *name.split(), "--help"])
    assert f"usage: cecnn {name}" in done.stdout
    assert not re.search(r"\| +torch$", done.stderr, re.MULTILINE)


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("train antennas.bs=0", "antennas.bs is 0"),
        ("train antennas.bs=4097", "1 to 4,096"),
        ("train antennas.ms=2.5", "antennas.ms"),
        ("train antennas=3", "antennas"),
        ("train pilots.count=9999", "pilots.count"),
        ("train pilots.kind=zc", "dft, random, file"),
        ("train pilots.kind=file", "pilots.path"),
        ("train pilots.path=x.npy", "pilots.kind=file"),
        ("train snr=abc", "snr is 'abc'"),
        ("train snr=nan", "snr is nan"),
        ("train snr=[0,5]", "-m snr="),
        ("train snr=0,5", "--multirun"),
        ("train snr", "key=value"),
        ("train snr_range=[9,1]", "snr_range"),
        ("train snrr=5", "Did you mean snr?"),
        ("train +snrr=5", "Did you mean snr?"),
        ("train antennas.bss=5", "antennas.bs?"),
        ("train +channel.cluster=5", "channel.clusters?"),
        ("train channel.path=x.npy", "channel=file"),
        ("train channel=file", "channel.path"),
        ("train channel.clusters=0", "channel.clusters"),
        ("train channel.spread_bs=-1", "channel.spread_bs"),
        ("train model=rellu", "cascade, relu, softmax"),
        ("train model.convolution=slow", "fft, conv2d"),
        ("train recipe.batch_size=0", "recipe.batch_size"),
        ("train estimators=[lss]", "Choose from: ls"),
        ("train trainer.max_step=3", "max_step"),
        ("train trainer.devices=0", "devices"),
        ("train trainer.precision=64", "trainer.precision"),
        ("train trainer.max_epochs=abc", "trainer.max_epochs"),
        ("train trainer.max_epochs=-1", "trainer.max_steps"),
        ("train trainer.logger=csv", "trainer.logger"),
        ("train ~snr", "snr was removed"),
        ("train ~channel", "channel was removed"),
        ("train channel=null", "Choose from: custom, file"),
        ("train model=5", "model is 5"),
        ("evaluate channel=rays antennas.bs=257", "antennas.bs is 257"),
        ("train ~recipe.epochs", "recipe.epochs was removed"),
        ("train progress=maybe", "true or false"),
        ("train channel.clusters=true", "a whole number"),
        ("train model.kind=mlp", "cascade, cnn"),
        ("train model=cascade model.dilations=3", "model.dilations is 3"),
        ("train model=cascade model.linear_stage=yes", "auto, false"),
        ("train model=cascade mix=sizes mix.sizes=[8,2]", "mix.sizes"),
        ("train model=cascade mix=sizes mix.sizes=[[8]]", "pairs of S and U"),
        ("train samples=0", "samples"),
        ("train seed=-1", "seed"),
        ("train mix=wide", "model=cascade"),
        ("train model=cascade pilots.kind=random", "model=relu"),
        ("train init_from=universal", "model=cascade"),
        ("train resume=nowhere", "resume"),
        ("evaluate checkpoint=nowhere", "checkpoint: There is no model"),
        ("evaluate estimators=[]", "estimators is empty"),
        ("evaluate estimators=[ml] pilots.count=1", "ml needs orthogonal pilots"),
        ("evaluate estimators=[ge] antennas.bs=1024", "baselines.ge.points"),
        ("evaluate estimators=[lmmse] antennas.bs=1024 antennas.ms=64", "lmmse holds"),
        ("evaluate estimators=[{_target_:no.Such}]", "no.Such"),
        ("evaluate device=abacus", "device"),
        ("generate", "output"),
        ("generate output=x.npy", ".npz"),
        ("generate output=x.txt", ".npz"),
        ("export universal -o x.onnx", "--bs S --ms U"),
        ("report .", "No finished run"),
    ],
)
def test_bad_settings_name_the_key_and_leave_nothing(line, expected):
    assert expected in refusal(line)
    assert not [path for path in Path().rglob("*") if path.is_file()]


def test_bad_checkpoints(trained):
    whole = (trained / "model.ckpt").read_bytes()
    Path("cut.ckpt").write_bytes(whole[: len(whole) // 2])
    assert "truncated" in refusal("evaluate checkpoint=cut.ckpt")
    torch.save({"weights": np.zeros(1)}, "pickled.ckpt")
    assert "not a checkpoint" in refusal("evaluate checkpoint=pickled.ckpt")
    torch.save({"format_version": 2}, "later.ckpt")
    assert "Upgrade" in refusal("evaluate checkpoint=later.ckpt")
    assert "antennas.bs=16" in refusal("evaluate antennas.bs=64", f"checkpoint={trained}")
    assert "init_from" in refusal("train snr=3", f"resume={trained}")


@pytest.mark.parametrize("empty", [torch.empty, np.empty])
def test_running_out_of_memory_says_what_to_lower(empty, monkeypatch):
    monkeypatch.setattr(RayModel, "users", lambda *_: empty(2**57))
    assert "not enough memory. Lower" in refusal("generate channel=rays output=g.npz")


def test_the_stated_sizes_work():
    sizes = "antennas.bs=1024 antennas.ms=64 pilots.count=256"
    cecnn("evaluate", sizes, "samples=1 estimators=[ls,universal] hydra.run.dir=r")
    assert nmse("r")["universal"] < nmse("r")["ls"] == pytest.approx(10**-0.5 / 4, rel=0.03)


def test_the_own_estimator_from_the_docs_joins_the_comparison(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    section = (ROOT / "docs/custom.md").read_text("utf-8").split("## An estimator")[1]
    code, shell = re.findall(r"```\w+\n(.*?)```", section, re.DOTALL)[:2]
    Path("my_estimator.py").write_text(code, "utf-8")
    cecnn(
        shell.replace("'", "").replace("\\", "").removeprefix("cecnn"),
        "samples=200 hydra.run.dir=r",
    )
    assert nmse("r")["threshold"] < 0.7 * nmse("r")["ls"]
