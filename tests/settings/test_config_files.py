"""The user's own config files and paths, as people save and type them."""

import sys
from pathlib import Path

import numpy as np
import pytest
import torch
import yaml
from helpers import QUICK, cecnn, nmse, refusal, rows, simulate

from cecnn.channels import Pilots

HEADER = "# @package _global_\n"
BODY = "# für mich\nestimators: [ls]\nsamples: 40\nantennas:\n  bs: 16\n"
EXPERIMENT = "evaluate --config-dir my experiment=mine hydra.run.dir=r"
FAST = "estimators=[ls] samples=9 progress=false"


def save(text, name="experiment/mine.yaml", encoding="utf-8"):
    Path("my", name).parent.mkdir(parents=True, exist_ok=True)
    Path("my", name).write_bytes(text.encode(encoding))


def setting(key, value):
    return Path(f"{key}={value}")  # a Path stays one word


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        *((HEADER + BODY, name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        ((HEADER + BODY).replace("\n", "\r\n"), "utf-8"),
        ((HEADER + BODY).replace("  ", "\t").replace(": ", ":\t"), "utf-8"),
        ((HEADER + BODY).replace(" ", "\xa0"), "utf-8"),
        ("# A title\n" + HEADER + BODY, "utf-8"),
    ],
)
def test_an_experiment_reads_the_same_however_it_was_saved(text, encoding):
    save(text, encoding=encoding)
    cecnn(EXPERIMENT)
    assert [(row.estimator, row.samples, row.bs) for row in rows("r")] == [("ls", 40, 16)]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (BODY, "# @package _global_"),
        ("defaults:\n  - override /channel: file\n", "# @package _global_"),
        (HEADER + BODY + "\tms: 1\n", "mine.yaml, line 7: tabs and spaces"),
        (HEADER + BODY + "checkpoint: Kanäle\n", "line 7: the text is not UTF-8"),
        (HEADER + BODY + "samples: 9\n", "line 7: found duplicate key samples"),
        (HEADER + "snr: [1,\n", "mine.yaml, line 3"),
        (HEADER + "- snr\n", "key: value"),
    ],
)
def test_a_faulty_experiment_is_named_with_its_cause(text, expected):
    save(text, encoding="cp1252")
    assert expected in refusal(EXPERIMENT)


@pytest.mark.parametrize(
    ("text", "optimizer"),
    [("defaults: [cascade]\nwidth: 4\n", "soap"), ("kind: cnn\nactivation: softmax\n", "adam")],
)
def test_an_own_model_gets_the_recipe_of_its_kind(text, optimizer, capsys):
    def recipe():
        cecnn("train --config-dir my model=small recipe.epochs=3 --cfg job")
        return yaml.safe_load(capsys.readouterr().out)["recipe"]

    save(text, "model/small.yaml")
    assert (recipe()["optimizer"], recipe()["epochs"]) == (optimizer, 3)
    save("defaults: [paper]\n", "recipe/small.yml")
    assert recipe()["style"] == "paper"
    assert "recipe is 'smal'" in refusal("train --config-dir my model=small recipe=smal")


@pytest.mark.parametrize("name", ["Kanäle", "snr=5", "h (1)", "[a] it's", "a,b", "~/h", "007"])
def test_any_name_serves_as_a_path(name, monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    place = Path(name).expanduser()
    place.mkdir(parents=True)
    np.save(place / "h.npy", simulate(count=9)[0].h)
    np.save(place / "x.npy", Pilots.dft(2, 3).matrix)
    cecnn(
        f"evaluate {FAST} channel=file channel.axes=[sample,bs,ms] pilots.kind=file",
        setting("channel.path", f"{name}/h.npy"),
        setting("pilots.path", f"{name}/x.npy"),
        setting("hydra.run.dir", f"{name}\r"),
    )
    assert [(row.bs, row.pilots) for row in rows(place)] == [(16, 3)]


def test_odd_names_serve_for_models_outputs_and_sweeps():
    run = "Läufe (1)/snr=5"
    cecnn("train", QUICK, "trainer.logger=false", setting("hydra.run.dir", run))
    cecnn("train recipe.epochs=3", setting("resume", run))
    cecnn("train", QUICK, "trainer.logger=false hydra.run.dir=ö", setting("init_from", run))
    cecnn(
        "evaluate -m samples=9 estimators=[universal]",
        setting("checkpoint", f"{run},ö"),
        setting("baselines.universal.model", run),
        setting("hydra.sweep.dir", "ü (2)"),
    )
    assert len(list(Path("ü (2)").glob("*/results.csv"))) == 2
    cecnn("generate -m samples=2 snr=0,5", setting("output", "größe (${snr}).npz"))
    assert Path("größe (0).npz").exists() and Path("größe (5).npz").exists()


def test_a_config_file_can_name_the_home_folder(monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    save(HEADER + BODY + "hydra:\n  run:\n    dir: ~/r\n")
    cecnn("evaluate samples=9 --config-dir my +experiment=mine snr=3")
    assert rows("home/r")[0].snr_db == 3


def test_with_chdir_paths_and_plug_ins_stay_relative_to_the_start(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("beside.py").write_text("from cecnn.estimators import LeastSquares as Own")
    cecnn("generate samples=9 output=h.npz hydra.job.chdir=true hydra.run.dir=g")
    cecnn(
        "evaluate channel=file channel.path=h.npz estimators=[ls,{_target_:beside.Own}]",
        "hydra.job.chdir=true hydra.run.dir=r",
    )
    assert nmse("r")["Own"] == nmse("r")["ls"]


def test_a_device_without_double_precision_is_refused_at_once(monkeypatch):
    zeros = torch.zeros

    def as_on_an_apple_gpu(*size, device=None, dtype=None):
        if device == "mps" and dtype in (torch.float64, torch.complex128):
            raise TypeError("The MPS framework doesn't support float64")
        return zeros(*size, dtype=dtype)

    monkeypatch.setattr(torch, "zeros", as_on_an_apple_gpu)
    assert "'mps', which has no double precision" in refusal("evaluate device=mps")


def test_numbers_with_leading_zeros_are_decimal():
    save(HEADER + BODY + "snr: [-010, -.5, 00, 08, 010, .2e2]\n")
    cecnn(EXPERIMENT)
    assert [row.snr_db for row in rows("r")] == [-10, -0.5, 0, 8, 10, 20]
    cecnn(EXPERIMENT, "snr=[-05,00,0.05,010] seed=007")
    assert [row.snr_db for row in rows("r")] == [-5, 0, 0.05, 10] and rows("r")[0].seed == "7"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("snr: 1:30", "snr is '1:30'"),
        ("antennas.ms: 4", "`antennas: {ms: VALUE}`"),
        ("channel: rays", "`defaults: [override /channel: rays]`"),
        ("channel: null", "channel is empty"),
        ("hydra:", "hydra is empty"),
        ("baselines:", "baselines.KEY=VALUE"),
        ("grid:", "grid.KEY=VALUE"),
        ("antennas: null", "antennas.KEY=VALUE"),
    ],
)
def test_other_forms_of_keys_get_the_form_that_works(text, expected):
    save(f"{HEADER}{text}\n")
    assert expected in refusal(EXPERIMENT)


def test_an_optional_group_may_be_null(capsys):
    cecnn("train experiment=universal_base mix=null launcher=null --cfg job")
    assert "mix" not in yaml.safe_load(capsys.readouterr().out)
