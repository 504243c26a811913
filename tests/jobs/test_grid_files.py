"""Grid files as people save them: pilots, gaps, and the order of the subcarriers."""

import itertools

import numpy as np
import pytest
from grids import comb, dmrs, observe
from helpers import assert_close, cecnn, nmse, refusal
from scipy.io import savemat

from cecnn import load
from cecnn.channels import Grid
from cecnn.ofdm.subcarriers import halves_are_swapped

AXES = "sample,bs,symbol,subcarrier"
PILOTS = dmrs(2, [0, 2], grid=Grid(3, 24))
SYMBOL = comb(grid=Grid(1, 64))
GUARDS = np.isin(np.arange(64), [*range(6), 32, *range(59, 64)])
FILE = "evaluate channel=file channel.path=h.npy estimators=[ls] hydra.run.dir=r"


def slot(pilots=PILOTS):
    """Y, and its estimate in Python."""
    y = observe(pilots)[1].numpy()
    return y, load("wideband").estimate(y, 0.1, pilots)


def parts(values, axis=-1):
    return np.stack([values.real, values.imag], axis)


@pytest.fixture
def estimate(capsys):
    def run(variables, axes=AXES, flags=""):
        """H, and the warnings."""
        savemat("y.mat", variables)
        cecnn("estimate y.mat -o h.npy --noise-var 0.1 --axes", axes, flags)
        return np.load("h.npy"), capsys.readouterr().err.partition("warning: ")[2]

    return run


@pytest.mark.parametrize(
    "save",
    [
        lambda y, x: {"Y": y, "Pilots": x},
        lambda y, x: {"rx": y, "PILOT": x[None]},
        lambda y, x: {"s": {"Y": y}, "pilots": x},
        lambda y, x: {"rx": {"y": y}, "tx": {"pilots": x}},
        lambda y, x: {"s": {"Y": y, "pilots": x}, "pilots": 1j * x},
        lambda y, x: {"Y": y, "Pilots_re": x.real, "Pilots_im": x.imag},
        lambda y, x: {"Y": y, "pilots": parts(x).astype("i2")},
        *(
            lambda y, x, order=order: {"Y": y, "pilots": x.transpose(order)}
            for order in itertools.permutations(range(3))
        ),
    ],
)
def test_pilots_are_found_in_any_case_place_and_order(save, estimate):
    y, expected = slot()
    assert_close(estimate(save(y, PILOTS))[0], expected)


def test_pilots_serve_beside_an_ms_axis_of_length_one_but_not_for_estimates(estimate):
    y, expected = slot(SYMBOL)
    found, warning = estimate({"Y": y, "pilots": SYMBOL}, "sample,bs,ms,subcarrier")
    assert_close(found, expected[:, :, 0])
    assert not warning
    found, warning = estimate({"H": y * SYMBOL.conj(), "pilots": SYMBOL}, "sample,bs,ms,subcarrier")
    assert_close(found, expected[:, :, 0])
    assert "--pilots pilots" in warning


def test_pilots_of_another_name_get_a_warning_whose_remedy_works(estimate):
    y, expected = slot(SYMBOL)
    variables = {"Y": y, "X": SYMBOL.T, "frequencies": np.arange(64.0)}
    warning = estimate(variables)[1]
    assert "frequencies" not in warning
    assert_close(estimate(variables, flags=warning.partition(", add ")[2])[0], expected)


@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
def test_on_a_square_grid_the_data_decide_and_a_warning_says_so(turn, estimate):
    pilots = dmrs(1, [2, 9], grid=Grid(12, 12))
    y, expected = slot(pilots)
    found, warning = estimate({"Y": y.T, "pilots": turn(pilots[0])}, "subcarrier,symbol,bs,sample")
    assert_close(found.transpose(4, 2, 3, 1, 0), expected)
    assert "would also fit" in warning
    assert not estimate({"Y": y, "pilots": pilots})[1]


def test_grid_pilots_without_axes_ask_for_the_grids_axes():
    savemat("y.mat", {"Y": slot()[0], "pilots": PILOTS})
    assert f"--axes {AXES}" in refusal("estimate y.mat -o h.npy")


@pytest.mark.parametrize("filler", [np.nan, np.inf, 1e-17])
def test_what_stands_in_gaps_is_ignored(filler, estimate):
    pilots = SYMBOL * ~GUARDS
    y, expected = slot(pilots)
    assert_close(estimate({"Y": np.where(GUARDS, filler, y), "pilots": pilots})[0], expected)
    ls = np.where(GUARDS, filler, y * pilots.conj())
    assert_close(estimate({"H": ls})[0], expected[:, :, 0])
    scores = []
    for value in (0, filler):
        np.save("h.npy", np.where(GUARDS, value, y))
        cecnn(FILE, f"channel.axes=[{AXES}]")
        scores.append(nmse("r"))
    assert scores[0] == scores[1]


def test_nan_on_a_pilot_is_refused_by_its_stored_index():
    y = slot()[0]
    y[0, 0, 1, 0] = y[2, 1, 2, 4] = np.nan
    savemat("y.mat", {"Y": y, "pilots": PILOTS})
    assert "[2, 1, 2, 4]" in refusal("estimate y.mat -o h.npy --axes", f"{AXES}:fft")


@pytest.mark.parametrize("pilots", [SYMBOL * ~GUARDS, dmrs(2, grid=Grid(1, 63))])
def test_estimate_takes_subcarriers_that_start_at_dc(pilots, estimate):
    y = observe(pilots, snr=20, count=16, delay_spread=5e-7)[1].numpy()
    expected, warning = estimate({"Y": y, "pilots": pilots})
    assert not warning
    shifted = {"Y": np.fft.ifftshift(y, -1), "pilots": np.fft.ifftshift(pilots, -1)}
    assert f"--axes {AXES}:fft" in estimate(shifted)[1]
    found, warning = estimate(shifted, f"{AXES}:fft")
    assert_close(np.fft.fftshift(found, -1), expected)
    assert not warning


def test_a_channel_file_may_start_at_dc(capsys):
    h = observe(SYMBOL)[0].numpy()[:, :, 0]
    results = []
    for values, order in itertools.product((h, np.fft.ifftshift(h, -1)), ("", ":fft")):
        np.save("h.npy", values)
        cecnn(FILE, f"channel.axes=[{AXES}{order}] pilots.step=4")
        results.append((nmse("r"), "seem to" in capsys.readouterr().err))
    assert results[0] == results[3] and [warned for _, warned in results] == [0, 1, 1, 0]


@pytest.mark.parametrize("snr", [-10, 10, 60])
@pytest.mark.parametrize("array", [(1,), (4, 4)])
def test_subcarriers_in_order_raise_no_doubt(array, snr):
    wide_dc = SYMBOL * (abs(np.arange(64) - 32) > 2)
    for pilots in (SYMBOL, SYMBOL * ~GUARDS, wide_dc, dmrs(4, grid=Grid(1, 96))):
        y = observe(pilots, array, snr, 20)[1].numpy()
        assert not any(halves_are_swapped(part, pilots) for part in (y, *y[:, None]))


def test_a_delay_across_a_gap_at_dc_is_no_break():
    h = np.exp(-2j * np.pi * np.arange(64) / 16) * (abs(np.arange(64) - 32) > 1)
    assert not halves_are_swapped(np.broadcast_to(h, (20, 4, 1, 64)))


def test_the_scale_and_order_of_a_pilot_file_leave_the_result():
    scores = []
    for pilots in (PILOTS, 3 * PILOTS.T):
        np.save("x.npy", pilots)
        grid = "channel=rays antennas.bs=2 grid.symbols=3 grid.subcarriers=24 samples=8"
        cecnn("evaluate estimators=[ls] pilots.kind=file pilots.path=x.npy hydra.run.dir=r", grid)
        scores.append(nmse("r"))
    assert scores[1] == pytest.approx(scores[0])


@pytest.mark.parametrize(
    ("shape", "remedy"), [((1, 2, 1, 10**4), "cut off the guards"), ((1, 2, 2000, 4), "slots")]
)
def test_too_large_a_grid_gets_a_remedy_for_a_file(shape, remedy):
    np.save("h.npy", np.ones(shape, "c8"))
    assert remedy in refusal(FILE, f"channel.axes=[{AXES}]")
    assert remedy in refusal("estimate h.npy -o o.npy --axes", AXES)
