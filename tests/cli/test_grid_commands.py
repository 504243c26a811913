"""The commands on OFDM grids."""

from pathlib import Path

import numpy as np
import pytest
import torch
from grids import decibels, observe
from helpers import assert_close, cecnn, nmse, refusal, rows, same_weights, weights
from scipy.io import loadmat, savemat
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from cecnn import load

SMALL = "antennas.array=[2,2] grid.subcarriers=24 samples=20 progress=false"
SLOT = "grid.symbols=4 pilots.kind=dmrs1 pilots.symbols=[0,3]"
BRIEF = "recipe.epochs=2 recipe.batches=3 recipe.batch_size=4 baselines.lmmse.samples=50"
TRAIN = f"train model=wideband {SMALL} {BRIEF}"


def test_training_leaves_a_run_that_can_be_evaluated_and_reported():
    cecnn(TRAIN, SLOT, "model.width=4 recipe.batches=20 hydra.run.dir=r")
    scores = nmse("r")
    assert list(scores) == ["wideband", "ls", "wiener", "pretrained", "lmmse"]
    assert scores["pretrained"] < scores["wideband"] < 0.7 * scores["ls"]
    row = rows("r")[0]
    assert (row.bs, row.array, row.symbols, row.subcarriers, row.pilots) == (4, "1×2×2", 4, 24, 2)
    tags = EventAccumulator("r").Reload().Tags()
    assert tags["images"] == ["angle-delay spectrum"] and "nmse/wiener" in tags["scalars"]

    cecnn("evaluate checkpoint=r samples=20 hydra.run.dir=same")
    assert nmse("same") == pytest.approx({k: v for k, v in scores.items() if k != "lmmse"})
    cecnn("evaluate checkpoint=r samples=4 antennas.bs=3 antennas.ms=1 hydra.run.dir=other")
    assert (rows("other")[0].bs, rows("other")[0].pilot_kind) == (3, "dmrs1 on 0 3")
    cecnn("export r -o net.c --array 2,2")
    assert "#define NET_BS 4" in Path("net.h").read_text()
    assert "cannot be exported" in refusal("export wideband -o net.onnx --bs 4 --ms 1")


def test_a_run_on_the_mix_resumes_to_the_same_weights():
    mix = (
        "mix=ofdm mix.scenarios=3 mix.tr38901=0.5 snr_range=[0,9] estimators=[] recipe.style=paper"
    )
    cecnn(TRAIN, mix, "model.stages=2 hydra.run.dir=whole")
    cecnn(TRAIN, mix, "model.stages=2 recipe.epochs=1 hydra.run.dir=parts")
    cecnn("train resume=parts recipe.epochs=2")
    assert same_weights("whole", "parts")


def test_init_from_starts_at_the_packaged_weights():
    remedy = "Add model.stages=2 model.width=12 model.head=8."
    assert remedy in refusal(TRAIN, "init_from=wideband-fast")
    cecnn(TRAIN, "init_from=wideband recipe.learning_rate=0 estimators=[] hydra.run.dir=r")
    assert all(torch.equal(w, load("wideband").state_dict()[k]) for k, w in weights("r").items())


def test_a_sweep_over_subcarriers_skips_and_reports(capsys):
    for _ in range(2):
        cecnn("evaluate -m channel=tr38901", SMALL, "samples=4 grid.subcarriers=12,48")
    assert capsys.readouterr().out.count("Skipped") == 2
    cecnn("report outputs/sweep")
    report = Path("outputs/sweep/report/nmse.md").read_text("utf-8")
    assert "| subcarriers K | 12 | 48 |" in report and "uma, 60 kHz" in report


@pytest.mark.parametrize("extension", ["npz", "mat", "h5"])
def test_generated_grids_need_no_options(extension, capsys):
    for name in (f"d.{extension}", "truth.npz"):
        cecnn("generate channel=rays", SMALL, SLOT, f"output={name}")
    cecnn(f"estimate d.{extension} -o h.npy")
    data = np.load("truth.npz")
    expected = load("wideband").estimate(data["Y"], data["noise_var"], data["pilots"], (2, 2))
    assert_close(np.load("h.npy"), expected)
    assert expected.shape == data["H"].shape and "1×2×2" in capsys.readouterr().out
    cecnn(f"estimate d.{extension} -o again.npy --key H --noise-var 1e-9")
    assert_close(np.load("again.npy"), data["H"], 1e-3)
    cecnn(f"evaluate channel=file channel.path=d.{extension} hydra.run.dir=r", SLOT)
    assert nmse("r")["wideband"] < 0.7 * nmse("r")["ls"] and rows("r")[0].array == "1×2×2"


def with_gaps():
    held = ~np.isin(np.arange(64), [0, 1, 32, 63])
    h, y, _ = observe(np.ones((1, 1, 64)), (4, 4), 5, 12)
    return h[:, :, 0, 0], y[:, :, 0].numpy() * held * 1e-5, held


def test_ls_estimates_keep_their_layout_and_their_gaps_are_filled():
    h, y, _ = with_gaps()
    savemat("csi.mat", {"csi": y.T})
    cecnn("estimate csi.mat -o h.mat --axes subcarrier,bs,sample --array 4,4")
    found = loadmat("h.mat")["H"].T
    assert decibels(1e5 * found, h) < -14
    np.save("panel.npy", y.reshape(6, 2, 4, 4, 64))
    cecnn("estimate panel.npy -o p.npy --axes sample,ms,bs,bs,subcarrier")
    assert_close(np.load("p.npy").reshape(y.shape), found, 1e-3)


def test_a_planar_array_without_subcarriers():
    h, y, _ = observe(np.ones((1, 1, 1)), (8, 8), 0, 30)
    np.save("y.npy", y[:, :, 0, 0])
    cecnn("estimate y.npy -o h.npy --axes sample,bs --array 8x8 --noise-var 1")
    assert decibels(np.load("h.npy"), h[:, :, 0, 0, 0]) < -4
    np.save("h.npy", h[:, :, 0, 0, 0])
    file = "channel=file channel.path=h.npy channel.axes=[sample,bs] antennas.array=[8,8]"
    cecnn("evaluate snr=0 hydra.run.dir=r", file)
    assert nmse("r")["wideband"] < 0.4 * nmse("r")["ls"]


def test_a_channel_file_is_scored_and_trained_on_without_its_gaps():
    h, _, held = with_gaps()
    np.save("h.npy", h.numpy() * held)
    file = (
        "channel=file channel.path=h.npy channel.axes=[sample,bs,subcarrier] antennas.array=[4,4]"
    )
    cecnn("evaluate snr=10 hydra.run.dir=r", file)
    assert nmse("r")["ls"] == pytest.approx(0.1, rel=0.04) and nmse("r")["wideband"] < 0.02
    cecnn("train model=wideband init_from=wideband estimators=[] hydra.run.dir=t", file, BRIEF)
    cecnn("evaluate checkpoint=t estimators=[] hydra.run.dir=e")
    assert nmse("e") == pytest.approx(nmse("t"))


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("train channel=rays", "Add model=wideband"),
        ("train model=wideband channel=scm", "needs an OFDM grid"),
        ("train grid.subcarriers=12", "grid.subcarriers needs an OFDM grid"),
        ("train pilots.kind=comb", "needs an OFDM grid"),
        ("train mix=ofdm model=cascade", "model=wideband"),
        ("train model=wideband init_from=universal", "model=cascade"),
        ("evaluate estimators=[wideband]", "needs an OFDM grid"),
        ("evaluate channel=rays estimators=[omp]", "takes no OFDM grid"),
        ("evaluate channel=rays grid.subcarriers=8193", "1 to 8,192"),
        ("evaluate channel=rays antennas.bs=300", "1 to 256"),
        ("evaluate channel=rays antennas.ms=33", "1 to 32"),
        ("evaluate channel=rays antennas.bs=8 antennas.array=[2,2]", "only one of them"),
        ("evaluate channel=rays pilots.symbols=[1]", "pilots.symbols"),
        ("evaluate channel=rays pilots.count=4", "pilots.step"),
        ("evaluate channel=rays pilots.kind=random", "comb, dmrs1"),
        ("evaluate channel=rays channel.speed=[9,1]", "channel.speed"),
        ("evaluate channel=tr38901 channel.scenario=inh", "umi, uma"),
        ("evaluate channel=tr38901 antennas.array=[3,2,2]", "polarisations"),
        ("estimate y.npy -o h.npy --axes sample,bs,subcarrier --array 3,3", "makes 9 antennas"),
        ("estimate y.npy -o h.npy --axes sample,bs,subcarrier --array a", "whole numbers"),
        ("estimate y.npy -o h.npy --axes sample,bs,subcarrier --model universal", "--model out"),
        ("estimate y.npy -o h.npy --axes sample,bs,subcarrier --pilots y.npy", "send alike"),
        ("estimate y.npy -o h.npy --axes sample,bs,subcarrier --bundle x", "--bundle is"),
        ("estimate y.npy -o h.npy --axes sample,bs,pilot --array 2,2", "Name it symbol"),
        ("estimate y.npy -o h.npy --model wideband", "--axes sample,bs,subcarrier"),
    ],
)
def test_bad_settings_name_the_cause_and_leave_nothing(line, expected):
    np.save("y.npy", np.ones((3, 4, 20), complex))
    assert expected in refusal(line)
    assert [path.name for path in Path().rglob("*") if path.is_file()] == ["y.npy"]
