"""Interference in the simulator, and the measurements of `cecnn estimate`."""

from pathlib import Path

import numpy as np
import pytest
from grids import dmrs, observe
from helpers import assert_close, cecnn, nmse, refusal, rows
from scipy.io import loadmat, savemat

from cecnn import load

SLOT = "antennas.array=[2,1,2] antennas.ms=1 grid.symbols=4 pilots.symbols=[0,3] snr=10"
SLOT += " samples=4 progress=false"


def test_a_sweep_over_the_inr_reports_the_sinr():
    cecnn("evaluate -m channel=rays", SLOT, "interference.users=1 interference.inr=0,20")
    cecnn("report outputs/sweep")
    report = Path("outputs/sweep/report/nmse.md").read_text("utf-8")
    assert "| INR [dB] | 0 | 20 |" in report.split("# SINR")[1] and "1 interferer" in report
    found = [row for run in Path("outputs/sweep").glob("eval*") for row in rows(run)]
    sinr = {row.estimator: row.sinr_db for row in found if row.inr_db == 20}
    assert sinr["wideband"] > max(sinr["wiener_irc"], sinr["wiener"]) > sinr["ls"] + 2


def test_training_with_spurs_is_remembered_by_its_checkpoint():
    brief = "recipe.epochs=1 recipe.batches=2 recipe.batch_size=4 recipe.learning_rate=1e-4"
    options = "interference.spurs=2 estimators=[ls] init_from=wideband hydra.run.dir=r"
    cecnn("train model=wideband", SLOT, brief, options)
    cecnn("evaluate checkpoint=r samples=4 estimators=[ls] hydra.run.dir=e")
    assert nmse("e") == pytest.approx(nmse("r")) and "2 spurs at 30 dB" in rows("e")[0].channel
    assert nmse("r")["wideband"] < 0.02 and nmse("r")["ls"] > 1
    assert "needs an OFDM grid" in refusal("evaluate interference.users=1")


def test_estimate_takes_each_antennas_noise_and_writes_the_measurements():
    pilots, noise = dmrs(2, [2, 11]), np.array([0.1, 0.2, 0.1, np.inf])
    y = observe(pilots, count=3)[1].numpy()
    savemat("in.mat", {"Y": y.T, "pilots": pilots, "noise_var": noise})
    flags = "--axes subcarrier,symbol,bs,sample --array 2,2 --measurements"
    cecnn("estimate in.mat -o out.mat", flags)
    found = loadmat("out.mat")
    expected = load("wideband").analyse(y, noise.reshape(1, 4, 1, 1), pilots, (2, 2))
    for name, field in (("H", expected.h), ("variance", expected.variance)):
        assert_close(found[name].transpose(4, 2, 3, 1, 0), field, 1e-3)
    for name in expected._fields[2:]:
        assert_close(found[name].squeeze(), getattr(expected, name), 1e-3)
    assert "Use .npz" in refusal("estimate in.mat -o out.npy", flags)
