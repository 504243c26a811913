"""The arrays that go with Y: the command takes what Python takes, and Python what it takes."""

import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import pytest
from grids import dmrs, observe
from helpers import assert_close, cecnn, refusal, simulate, warned
from scipy.io import savemat

from cecnn import load
from cecnn.channels import Grid, GridPilots, RayModel, seeded
from cecnn.estimators import DelayWindow, LeastSquares, LinearLS, MaximumLikelihood
from cecnn.ofdm.constellation import qam, stream_points
from cecnn.recording.observations import Hints, open_observations

AXES, REVERSED = "sample,bs,symbol,subcarrier", "subcarrier,symbol,bs,sample"
ESTIMATE = f"estimate in.npz -o h.npy --axes {AXES}"
PILOTS = dmrs(2, [1], grid=Grid(5, 36))
Y = observe(PILOTS, snr=20, count=3)[1].numpy()  # (3, 4, 5, 36)
ONE = dmrs(1, [1, 3], grid=Grid(5, 36))
HOPPING = ONE * (np.arange(36) // 12 == np.arange(3).reshape(3, 1, 1, 1))
HOPPED = observe(ONE, snr=20, count=3)[1].numpy() * (HOPPING != 0)
QAM, PSK = qam("16qam").numpy(), np.exp(0.25j * np.pi * np.arange(8))


def call(variables, axes=AXES, name="in.npz", **flags):
    """What the command hands to `estimate`."""
    savemat(name, variables) if name.endswith("mat") else np.savez(name, **variables)
    with open_observations(Path(name), Hints(key="Y", axes=axes, **flags)) as seen:
        return seen.read((slice(None),) * len(seen.layout.axes))[0]


def numbered(*shape):
    return 1.0 + np.arange(np.prod(shape)).reshape(shape)


def iq(points, axis=-1):
    return np.stack([points.real, points.imag], axis)


def assert_broadcast_equal(found, expected):
    assert np.array_equal(*np.broadcast_arrays(found, expected))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("name", "axes", "y", "stored"),
    [
        ("in.npz", AXES, HOPPED, HOPPING),
        ("in.npz", AXES, HOPPED, HOPPING[:, 0]),
        ("in.npz", AXES, HOPPED, iq(HOPPING)),
        ("in.npz", REVERSED, HOPPED.T, HOPPING),
        ("in.mat", REVERSED, HOPPED.T, HOPPING.T),
        ("in.mat", REVERSED, HOPPED.T, HOPPING[:, 0].T),
        ("in.npz", f"{AXES}:fft", *(np.fft.ifftshift(x, -1) for x in (HOPPED, HOPPING))),
    ],
)
def test_pilots_that_hop_stay_each_samples_own(name, axes, y, stored):
    assert np.array_equal(call({"Y": y, "pilots": stored}, axes, name).pilots, HOPPING)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("shape", [(3, 5, 36), (1, 3, 5, 36)])
def test_as_many_streams_as_samples_stay_streams(shape):
    pilots = HOPPING[:, 0]
    y = observe(pilots, snr=20, count=3)[1].numpy()
    assert np.array_equal(call({"Y": y, "pilots": pilots.reshape(shape)}).pilots.values, pilots)


def test_pilots_that_y_does_not_settle_get_a_warning():
    noise = observe(ONE, snr=-40, count=3)[1].numpy()
    with pytest.warns(UserWarning, match="would also fit as each sample's own"):
        call({"Y": noise, "pilots": HOPPING[:, 0]})


def test_pilots_may_be_booleans_or_shared_along_one_sample_axis():
    found = call({"Y": Y, "pilots": ONE != 0}).pilots
    assert np.array_equal(found.values, ONE != 0)
    twice = np.stack([HOPPED, HOPPED])
    found = call({"Y": twice, "pilots": HOPPING[None]}, f"sample,{AXES}").pilots
    assert np.array_equal(found, np.concatenate([HOPPING, HOPPING]))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "shape", [(3, 1, 1, 1), (1, 4, 1, 1), (1, 1, 5, 1), (1, 1, 1, 36), (3, 4, 1, 1), (3, 4, 5, 36)]
)
def test_the_noise_may_vary_along_any_axes(shape):
    noise = numbered(*shape)
    for name, axes, y, stored in [
        ("in.npz", AXES, Y, noise),
        ("in.npz", AXES, Y, noise.squeeze()),
        ("in.npz", REVERSED, Y.T, noise),
        ("in.mat", REVERSED, Y.T, noise.T),
    ]:
        found = call({"Y": y, "pilots": PILOTS, "noise_var": stored}, axes, name)
        assert_broadcast_equal(found.noise_var, noise)


def test_a_noise_vector_takes_the_only_axis_of_its_length():
    noise = numbered(4)
    found = call({"Y": Y[0, :, 1], "each": noise}, "bs,subcarrier", noise_var="each")
    assert_broadcast_equal(found.noise_var, noise.reshape(1, 4, 1, 1))
    np.save("noise.npy", noise)
    found = call({"Y": Y, "pilots": PILOTS}, noise_var="noise.npy")
    assert_close(DelayWindow().estimate(Y, noise, PILOTS), DelayWindow().estimate(*found[:3]))


def test_noise_that_fits_two_axes_is_settled_by_its_shape_or_gets_a_message():
    y, noise = Y[:, :3], numbered(1, 3, 1, 1)
    assert_broadcast_equal(call({"Y": y, "noise_var": noise}).noise_var, noise)
    with pytest.warns(UserWarning, match="read as sample, but would also fit as bs"):
        call({"Y": y, "noise_var": noise.ravel()})
    np.savez("in.npz", Y=Y[:, :, :4], n=numbered(4))
    assert "fits as bs, and as symbol" in refusal(ESTIMATE, "--noise-var n")


def test_the_noise_of_a_group_or_a_stream_is_its_own():
    noise = numbered(1, 2, 1, 1, 1)
    y = Y.reshape(3, 2, 2, 5, 36)
    found = call({"Y": y, "noise_var": noise}, "sample,bs,bs,symbol,subcarrier")
    assert found.noise_var.ravel().tolist() == [1, 1, 2, 2]
    with open_observations(Path("in.npz"), Hints(axes="sample,ms,bs,symbol,subcarrier")) as seen:
        assert [one.noise_var.item() for one in seen.read(seen.pieces(10**6)[0])] == [1, 2]


@pytest.mark.parametrize("pilots", [{"pilots": PILOTS}, {}])
@pytest.mark.parametrize("ignored", [np.arange(36) == 18, (np.arange(4) == 3)[:, None, None]])
def test_nan_may_stand_where_the_noise_is_infinite(ignored, pilots):
    y = np.where(ignored, np.nan, Y if pilots else Y * PILOTS[0].conj())
    noise = np.where(ignored, np.inf, np.full((1, 1, 1, 1), 0.01))
    np.savez("in.npz", Y=y, noise_var=noise, **pilots)
    cecnn(ESTIMATE, "--model ls")
    expected = LinearLS().estimate(y, noise, pilots.get("pilots"))
    assert_close(np.load("h.npy").reshape(expected.shape), expected)


def test_python_too_takes_nan_for_a_gap_in_ls_estimates():
    y = Y * PILOTS[0].conj()
    assert_close(LinearLS().estimate(np.where(y == 0, np.nan, y)), LinearLS().estimate(y))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "shape", [(), (36,), (5, 1), (5, 36), (2, 1, 1), (2, 1, 36), (3, 1, 1, 36), (3, 2, 5, 36)]
)
def test_a_data_mask_is_broadcast_as_in_python(shape):
    mask = np.random.default_rng(1).random(shape) < 0.6
    turned = mask.reshape((1,) * (4 - mask.ndim) + shape).T
    for name, axes, y, stored in [
        ("in.npz", AXES, Y, mask),
        ("in.npz", AXES, Y, mask * (1 - 1j)),
        ("in.mat", REVERSED, Y.T, mask),
        ("in.mat", REVERSED, Y.T, turned),
    ]:
        variables = {"Y": y, "pilots": PILOTS, "mask": stored}
        found = call(variables, axes, name, constellation="qpsk", data="mask")
        assert_broadcast_equal(found.keywords["data"], mask)


@pytest.mark.filterwarnings("ignore:In some samples the data do not fit")
def test_each_sample_may_have_data_of_other_streams():
    pilots, wideband = GridPilots(PILOTS), load("wideband-fast")
    channels = RayModel((4,), 2, Grid(5, 36)).draw(2, seeded(0))
    y = pilots.observe(channels, 15, seeded(1), constellation="qpsk")[0].numpy()
    mask = np.array([[1, 1], [1, 0]], bool)[..., None, None]
    np.savez("in.npz", Y=y, pilots=PILOTS, mask=mask)
    cecnn(ESTIMATE, "--model wideband-fast --noise-var 0.03 --constellation qpsk --data mask")
    together = wideband.estimate(y, 0.03, pilots, constellation="qpsk", data=mask)
    assert_close(np.load("h.npy"), together)
    for h, one, own in zip(together, y, mask, strict=True):
        assert_close(h, wideband.estimate(one, 0.03, pilots, constellation="qpsk", data=own), 1e-3)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("stored", "expected"),
    [
        (iq(QAM), [QAM, QAM]),
        (iq(QAM, 0), [QAM, QAM]),
        (QAM[:, None], [QAM, QAM]),
        (QAM.reshape(4, 4), [QAM, QAM]),
        (np.stack([PSK, 2 * PSK]), [PSK, 2 * PSK]),
        (np.stack([PSK, 2 * PSK]).T, [PSK, 2 * PSK]),
        (iq(np.stack([PSK, 2 * PSK])), [PSK, 2 * PSK]),
        (np.array([[1, -1], [1, -1]]), [[1, -1]] * 2),
        (np.array([[0, 1], [0, -1]]), [[1j, -1j]] * 2),
    ],
)
def test_points_may_be_pairs_a_table_or_a_row_for_each_stream(stored, expected):
    found = call({"Y": Y, "pilots": PILOTS, "points": stored}, constellation="points")
    assert_close(found.keywords["constellation"], expected)
    assert_close(stream_points(stored, 2), expected)


def test_pairs_are_told_from_as_many_streams_or_get_a_warning():
    qpsk = qam("qpsk").numpy()
    assert_close(stream_points(iq(qpsk).tolist(), 4), [qpsk] * 4)
    with pytest.warns(UserWarning, match="also fit as I and Q"):
        stream_points(np.array([[1, -1], [-1, 1]]), 2)


def test_a_list_may_mix_names_and_arrays():
    found = call({"Y": Y, "pilots": PILOTS, "psk": iq(PSK)}, constellation="16qam,psk")
    for points, expected in zip(found.keywords["constellation"], (QAM, PSK), strict=True):
        assert_close(points, expected)


@pytest.mark.parametrize(
    ("flags", "values"),
    [
        ("--pilots", PILOTS),
        ("--noise-var", np.ones(3)),
        ("--constellation", QAM),
        ("--constellation qpsk --data", np.ones((5, 36), bool)),
    ],
)
def test_no_input_is_replaced(flags, values):
    np.savez("in.npz", Y=Y, pilots=PILOTS)
    np.save("h.npy", values)
    Path("link.npy").symlink_to("h.npy")
    assert "overwrite the input" in refusal(ESTIMATE, flags, "link.npy")
    assert np.array_equal(np.load("h.npy"), values)


@pytest.mark.parametrize("name", ["in.h5", "in.npz", "packed.npz"])
def test_memory_does_not_grow_with_the_samples(name):
    def peak(count):
        whole = (count, 1, 5, 72)
        arrays = {"Y": np.ones(whole, "c8"), "pilots": np.ones(whole, "c8")}
        arrays |= {"noise_var": np.ones(whole), "mask": np.ones(whole)}
        if name.endswith("h5"):
            with h5py.File(name, "w") as file:
                file.update(arrays)
        else:
            (np.savez_compressed if "packed" in name else np.savez)(name, **arrays)
        tracemalloc.start()
        hints = Hints(axes=AXES, constellation="qpsk", data="mask")
        with open_observations(Path(name), hints) as seen:
            assert sum(len(seen.read(index)[0].y) for index in seen.pieces(2**16)) == count
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(4000) - peak(1000) < 3e6  # each array grows by 8.6 MB


def test_a_large_array_in_a_npz_keeps_its_values_and_its_checksum():
    y = np.asfortranarray(np.tile(Y, (100, 1, 1, 1)))
    assert np.array_equal(call({"Y": y, "pilots": np.ones((5, 36))}).y, y)
    damaged = bytearray(Path("in.npz").read_bytes())
    damaged[10**6] ^= 1
    Path("in.npz").write_bytes(damaged)
    assert "Bad CRC" in refusal(ESTIMATE)


@pytest.mark.parametrize(
    ("name", "estimator"),
    [("ls", LinearLS()), ("wiener", DelayWindow()), ("wiener_irc", DelayWindow(whiten=True))],
)
def test_baselines_estimate_a_grid(name, estimator, capsys):
    np.savez("in.npz", Y=Y, pilots=PILOTS, noise_var=0.01)
    cecnn("estimate in.npz -o h.npz --measurements --axes", AXES, "--model", name)
    assert_close(np.load("h.npz")["H"], warned(estimator.estimate, Y, 0.01, PILOTS)[0])
    assert ("assumes delays from -0.02 to 0.0703" in capsys.readouterr().out) == (name != "ls")


def test_a_mask_that_is_used_is_not_reported_as_skipped(capsys):
    variables = {"Y": Y, "pilots": PILOTS, "mask": np.ones((1, 1), bool), "other": np.ones(2, bool)}
    call(variables, AXES, "in.npz", constellation="qpsk", data="mask")
    assert "Skipped in in.npz: other (booleans)." in capsys.readouterr().out


def test_baselines_estimate_snapshots_or_say_what_they_lack():
    y = simulate()[1].numpy()
    np.save("y.npy", y)
    line = "estimate y.npy -o h.npy --axes sample,bs,pilot --noise-var 0.3 --model"
    for name, estimator in ("ls", LeastSquares()), ("ml", MaximumLikelihood()):
        cecnn(line, name)
        assert_close(np.load("h.npy"), estimator.estimate(y, 0.3))
    assert "needs a fit" in refusal(line, "lmmse")
    assert "needs the true channel" in refusal(line, "genie")
    assert "on a grid" in refusal(line, "wiener")
    assert "--native" in refusal(line, "ls --native")


def test_an_array_that_a_flag_names_is_not_taken_for_y(capsys):
    np.savez("in.npz", rx=Y[:1], dmrs=PILOTS, level=np.full((1, 4, 1, 36), 0.01))
    cecnn(f"{ESTIMATE} --model ls --pilots dmrs --noise-var level")
    assert "1 sample of" in capsys.readouterr().out
    assert_close(np.load("h.npy"), LinearLS().estimate(Y[:1], 0.01, PILOTS), 1e-5)
