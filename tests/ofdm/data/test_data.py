"""The data as pilots."""

import itertools

import numpy as np
import pytest
import torch
from grids import decibels, dmrs
from helpers import assert_close, cecnn, nmse, refusal, warned
from scipy.io import savemat

from benchmarks import data
from cecnn import InputError, load
from cecnn.channels import Grid, GridPilots, RayModel, seeded
from cecnn.core.seeds import complex_normal
from cecnn.estimators import DelayWindow
from cecnn.ofdm.constellation import qam
from cecnn.ofdm.data import detection

GRID, PANEL = Grid(14, 96, 30e3), (2, 1, 2)
PSK = np.exp(0.25j * np.pi * np.arange(8))


@pytest.fixture(scope="module")
def wideband():
    return load("wideband")


def slot(constellation="16qam", streams=1, symbols=(2,), snr=10, count=2):
    pilots, generator = GridPilots.dmrs(GRID, streams, symbols), seeded("data")
    channels = RayModel(PANEL, streams, GRID, speed=30).draw(count, generator)
    return (
        channels.h,
        *pilots.observe(channels, snr, generator, constellation=constellation),
        pilots,
    )


@pytest.mark.parametrize(("streams", "tolerance"), [(1, 1e-4), (2, 0.08)])
def test_the_decisions_are_those_of_a_sum_over_all_points(streams, tolerance, monkeypatch):
    monkeypatch.setattr(detection, "EMPTY", 1e-20)
    generator, points = seeded(0), qam("16qam")
    h = 2 * complex_normal(generator, 300, 4, streams)
    x = points[torch.randint(16, (300, streams, 1), generator=generator)]
    y = h @ x + complex_normal(generator, 300, 4, 1)
    every = torch.tensor(list(itertools.product(points.tolist(), repeat=streams)))
    chances = (-(y - h @ every.T).abs().square().sum(1)).softmax(1).cfloat()
    found = detection.detect(h.mH @ h, (h.mH @ y)[..., 0], [points] * streams)
    assert_close(found.mean, chances @ every, tolerance)
    assert_close(
        found.moment, torch.einsum("nm,mu,mv->nuv", chances, every, every.conj()), tolerance
    )


def test_data_lie_in_each_streams_band_on_the_symbols_without_pilots():
    values = dmrs(3, [2, 9], 2, grid=GRID).copy()
    values[1, :, 48:] = values[2, 2, 24:] = values[2, 9, :72] = 0
    values[0, 5, ::24] = 1
    expected = np.ones((3, 14, 96), bool)
    expected[:, [2, 9]] = expected[:, 5, ::24] = expected[1, :, 48:] = False
    expected[2, :6, 24:] = expected[2, 6:, :72] = False
    assert np.array_equal(GridPilots(values).usual_data, expected)


@pytest.mark.parametrize(("constellation", "streams"), [("16qam", 1), (["qpsk", PSK], 2), (PSK, 1)])
@pytest.mark.parametrize("told", [True, False])
def test_one_dmrs_symbol_gains_much_and_knows_its_error(wideband, constellation, streams, told):
    h, y, noise_var, pilots = slot(constellation, streams, count=5)
    call = y, noise_var if told else None, pilots, PANEL
    found, warnings = warned(wideband.analyse, *call, constellation=constellation)
    assert decibels(found.h, h) < decibels(wideband.estimate(*call), h) - 6 and not warnings
    assert float(10 * found.variance.mean().log10()) == pytest.approx(decibels(found.h, h), abs=2.5)
    assert found.frequency_offset.isfinite().all()


@pytest.mark.parametrize("name", data.HARD)
@pytest.mark.parametrize("snr", [-5, 15, 30])
def test_hard_cases_lose_nothing(wideband, name, snr):
    trial = data.HARD[name][1]
    assert data.gain(wideband, trial, data.draw(trial, 3, "tests"), snr, "tests")[1] > -0.3


@pytest.mark.parametrize("sent", ["qpsk", "64qam", None])
def test_data_that_do_not_fit_leave_the_pilots_estimate_and_a_warning(wideband, sent):
    _, y, noise_var, pilots = slot(sent, symbols=(2, 11), snr=20)
    found, warnings = warned(wideband.estimate, y, noise_var, pilots, constellation="16qam")
    assert torch.equal(found, wideband.estimate(y, noise_var, pilots))
    assert len(warnings) == 1 and "do not fit" in warnings[0]


def test_only_marked_elements_count_at_any_scale_and_gradients_flow(wideband):
    h, y, noise_var, pilots = slot(count=1)
    marked = {"constellation": "16-QAM", "data": np.arange(96) < 60}
    found = wideband.estimate(y, noise_var, pilots, PANEL, **marked)
    y = 1e-20 * y.cdouble()
    y[:, :, 3:, 60:] = torch.nan
    scaled = wideband.estimate(y.requires_grad_(), 1e-40 * noise_var, pilots, PANEL, **marked)
    assert_close(1e20 * scaled.detach(), found, 1e-2)
    assert decibels(found[..., :60], h[..., :60]) < decibels(found[..., 72:], h[..., 72:]) - 4
    scaled.abs().sum().backward()
    assert y.grad[:, :, 2, ::2].isfinite().all() and y.grad.any()


def test_a_baseline_gains_too():
    h, y, noise_var, pilots = slot()
    alone, helped = (
        DelayWindow().estimate(y, noise_var, pilots, constellation=c) for c in (None, "16qam")
    )
    assert decibels(helped, h) < decibels(alone, h) - 3


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"constellation": "32qam"}, "qpsk, 16qam"),
        ({"constellation": ["qpsk"] * 2}, "1 streams"),
        ({"constellation": [1.0]}, "2 to 4,096"),
        ({"constellation": "qpsk", "data": np.ones((96, 14), bool)}, "broadcasts"),
        ({"data": True}, "without constellation"),
    ],
)
def test_bad_arguments_are_refused(wideband, keywords, message):
    with pytest.raises(InputError, match=message):
        wideband.estimate(*slot()[1:], **keywords)


def test_the_commands_send_and_use_data(wideband):
    link = "channel=rays antennas.bs=4 antennas.ms=1 grid.symbols=14 pilots.symbols=[2] samples=2"
    cecnn("evaluate constellation=qpsk channel.speed=30 progress=false hydra.run.dir=r", link)
    assert nmse("r")["wideband+data"] < nmse("r")["wideband"] / 4
    assert "needs an OFDM grid" in refusal("evaluate constellation=qpsk")

    _, y, noise_var, pilots = slot(PSK)
    mask = np.broadcast_to(np.arange(96) < 60, (14, 96))
    y = np.where(mask | pilots.used.numpy(), y, np.nan)
    savemat("in.mat", {"Y": y.T, "pilots": pilots.values.numpy(), "psk": PSK, "mask": mask.T})
    flags = "--axes subcarrier,symbol,bs,sample --noise-var 0.1 --constellation psk --data mask"
    cecnn("estimate in.mat -o h.npy", flags)
    expected = wideband.estimate(y, noise_var, pilots, constellation=PSK, data=mask)
    assert_close(np.load("h.npy").transpose(4, 2, 3, 1, 0), expected, 1e-3)
    assert "Choose from" in refusal("estimate in.mat -o h.npy", flags.replace("psk", "8qam"))


@pytest.mark.parametrize("name", ["sent", "sent.npy"])
def test_a_file_may_mark_each_samples_data_with_booleans(wideband, name):
    _, y, _, pilots = slot()
    y = y.numpy()
    sent = np.broadcast_to(
        np.arange(96) < 48 + 12 * np.arange(len(y))[:, None, None], y[:, 0].shape
    )
    np.savez("in.npz", Y=y, pilots=pilots.values.numpy(), sent=sent)
    np.save("sent.npy", sent)
    flags = "--axes sample,bs,symbol,subcarrier --noise-var 0.1 --constellation 16qam --data"
    cecnn("estimate in.npz -o h.npy", flags, name)
    for h, one, mask in zip(np.load("h.npy"), y, sent, strict=True):
        expected = wideband.estimate(one, 0.1, pilots, constellation="16qam", data=mask)
        assert_close(h, expected, 1e-2)
