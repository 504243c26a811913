"""Every pattern whose streams can be told apart gets an estimate."""

import numpy as np
import pytest
import torch
from grids import decibels, dmrs, observe
from helpers import assert_close, cecnn, refusal, warned
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

from benchmarks import patterns, pusch
from cecnn import InputError, load
from cecnn.channels import Grid, GridPilots, seeded
from cecnn.core.seeds import complex_normal
from cecnn.estimators import DelayWindow, LinearLS
from cecnn.ofdm.tracking import _smoothed

CASES, PANEL = dict(patterns.cases()), (1, 2, 2)
WIDE = Grid(14, 96, 30e3)


@pytest.fixture(scope="module")
def wideband():
    return load("wideband")


def qpsk(seed, *shape):
    return 1j ** np.random.default_rng(seed).integers(0, 4, shape)


@pytest.mark.parametrize("name", CASES)
def test_a_pattern_is_served_as_well_as_by_hand(wideband, name):
    ours, by_hand, variance = patterns.scores(wideband, CASES[name], "tests", 2**18)
    assert ours < by_hand + 1 and variance == pytest.approx(ours, abs=2.5)
    ls, ls_by_hand, _ = patterns.scores(LinearLS(), CASES[name], "tests", 2**18)
    assert ours < ls - 3 and ls < ls_by_hand + 1
    if "PTRS" in name:
        assert ours < by_hand - 6


@pytest.mark.parametrize("number", range(8))
def test_a_random_pusch_is_no_worse_than_sionnas_ls(wideband, number):
    assert not pusch.compare(wideband, ("tests", number), most_blocks=12).worse


@st.composite
def allocations(draw):
    """Users with any DMRS port, symbols and band, some with PTRS or a sequence of their own."""
    ports = draw(st.lists(st.integers(0, 3), min_size=1, max_size=3, unique=True))
    pilots = np.zeros((len(ports), 14, 96), complex)
    for user, port in zip(pilots, ports, strict=True):
        symbols = sorted(draw(st.sets(st.sampled_from([2, 5, 8, 11]), min_size=1)))
        low, high = sorted(draw(st.sets(st.integers(0, 8), min_size=2, max_size=2)))
        band = slice(12 * low, 12 * high)
        user[:, band] = dmrs(4, symbols, grid=WIDE)[port, :, band]
        if draw(st.booleans()):
            user[12:, 12 * low + port : 12 * high : 24] = 1
        if draw(st.booleans()):
            user *= qpsk(port, 14, 96)
    return pilots


@given(allocations())
def test_a_flat_channel_is_recovered_wherever_a_stream_has_pilots(wideband, pilots):
    h = complex_normal(seeded(0), 2, len(pilots), 1, 1).numpy().astype(complex)
    y, sent = (h * pilots).sum(1), np.broadcast_to(pilots[:, :12] != 0, (2, len(pilots), 12, 96))
    for estimator, tolerance in ((LinearLS(), 1e-4), (wideband, 0.02)):
        found = estimator.estimate(y, 1e-6, pilots)
        assert_close(found[:, :, :12][sent], np.broadcast_to(h, sent.shape)[sent], tolerance)


LAST_RESORTS = {
    "unrelated sequences": qpsk(0, 2, 14, 96) * (dmrs(1, [2, 11], grid=WIDE) != 0),
    "a few anywhere": (np.random.default_rng(0).random((1, 2, 192)) < 0.15) * 1.0,
    "16 cyclic shifts": np.exp(2j * np.pi * np.outer(range(16), range(384)) / 16)[:, None],
    "a code in time that is not orthogonal": np.array([[1, 1], [1, 1j]])[..., None] * np.ones(48),
}


@pytest.mark.parametrize("name", LAST_RESORTS)
def test_pilots_without_a_period_gain_over_ls(wideband, name):
    pilots = LAST_RESORTS[name]
    h, y, noise_var = observe(pilots, PANEL, 10, delay_spread=30e-9, timing_offset=0)
    ours, ls = (
        decibels(e.estimate(y, noise_var, pilots, PANEL), h) for e in (wideband, LinearLS())
    )
    assert ours < ls - 3 and ls < -7


def test_streams_that_send_alike_are_refused_by_element():
    pilots = dmrs(2, [2, 11], grid=WIDE)
    pilots[1, :, 48:] = pilots[0, :, 48:]
    with pytest.raises(
        InputError, match=r"\[0, 1\] .* symbols \[2, 11\] and subcarriers \d\d, .* 94"
    ):
        LinearLS().estimate(np.ones((1, 14, 96)), 1, pilots)


@pytest.mark.parametrize("told", [True, False])
def test_a_second_symbol_beside_the_first_only_helps(wideband, told):
    both, one = dmrs(1, [2, 3]), dmrs(1, [2])
    h, y, noise_var = observe(both, (1,), 10, 64, delay_spread=100e-9)
    for estimator in (wideband, LinearLS()):
        errors = [
            decibels(estimator.estimate(y, noise_var if told else None, p), h) for p in (both, one)
        ]
        assert errors[0] < errors[1] - 1.5


def test_a_clear_frequency_offset_is_still_followed_from_two_adjacent_symbols(wideband):
    pilots, turn = dmrs(1, [2, 3], grid=WIDE), torch.exp(0.2j * torch.arange(14))[:, None]
    h, y, noise_var = observe(pilots, PANEL, 25, speed=0)
    assert decibels(wideband.estimate(y * turn, noise_var, pilots, PANEL), h * turn) < -20


def test_the_smoother_is_the_posterior_of_a_random_walk(monkeypatch):
    monkeypatch.setattr("cecnn.ofdm.tracking.WANDERS", (0.01,))
    seen, noise = 0.3 * torch.randn(1, 9).double(), torch.rand(1, 9).double() / 10
    steps = torch.arange(1, 10).double()
    prior = 1e3 + 0.01 * steps.minimum(steps[:, None])
    gain = prior @ (prior + noise[0].diag()).inverse()
    mean, variance = _smoothed(seen, noise)
    assert_close(mean[0], gain @ seen[0])
    assert_close(variance[0], (prior - gain @ prior).diagonal())


@pytest.mark.parametrize("estimator", [LinearLS(), DelayWindow(), "wideband"])
def test_a_bundle_is_a_call_of_its_own(estimator, wideband):
    estimator, pilots = (
        wideband if estimator == "wideband" else estimator,
        dmrs(2, [2, 11], grid=WIDE),
    )
    _, y, noise_var = observe(pilots, PANEL, count=2)
    for bundle, edges in ((36, [0, 36, 72, 96]), ([24, 0], [0, 24, 96])):
        cuts = [slice(*edges[n : n + 2]) for n in range(len(edges) - 1)]
        parts = [estimator.estimate(y[..., k], noise_var, pilots[..., k], PANEL) for k in cuts]
        found = estimator.estimate(y, noise_var, pilots, PANEL, bundle=bundle)
        assert_close(found, torch.cat(parts, 4), 1e-3)
    for bundle in (0, "48", [97], 2.5):
        with pytest.raises(InputError, match="bundle"):
            estimator.estimate(y, noise_var, pilots, bundle=bundle)


def test_a_forgotten_bundle_gets_a_warning(wideband):
    pilots = GridPilots(dmrs(2, [2, 11], grid=Grid(14, 192)))
    h, y, _ = observe(pilots.values, PANEL, 20, 1, delay_spread=200e-9)
    y = y + pilots.transmit(patterns.precoded(h, seeded(0)) - h)
    assert "bundle" in warned(wideband.estimate, y, 0.01, pilots)[1][0]
    assert not warned(wideband.estimate, y, None, pilots, bundle=48)[1]


def changing_pilots():
    """Two samples with other sequences, and one with other symbols."""
    pilots = np.stack([dmrs(2, [2, 11]) * qpsk(0, 14, 48), dmrs(2, [2, 11]), dmrs(2, [3, 7])])
    h = observe(pilots[0], PANEL, count=3)[0].numpy()
    return pilots, (h * pilots[:, None]).sum(2) + 0.1 * complex_normal(
        seeded(0), 3, 4, 14, 48
    ).numpy()


def test_pilots_may_change_from_sample_to_sample(wideband):
    pilots, y = changing_pilots()
    expected = [wideband.estimate(a, 0.01, p, PANEL) for a, p in zip(y, pilots, strict=True)]
    assert_close(wideband.estimate(y, 0.01, pilots, PANEL), expected, 1e-3)
    assert_close(wideband.estimate(np.stack([y, y]), 0.01, pilots[None], PANEL)[1], expected, 1e-3)
    with pytest.raises(InputError, match="batch axes"):
        wideband.estimate(y[:2], 0.01, pilots)


@pytest.mark.parametrize("streams", [1, 2])
@pytest.mark.parametrize("like_y", [True, False])
def test_a_file_may_have_pilots_for_each_sample_and_bundles(wideband, streams, like_y):
    pilots, y = changing_pilots()
    pilots = pilots[:2, :streams]
    savemat("in.mat", {"Y": y[:2].T, "pilots": (pilots.T if like_y else pilots).squeeze()})
    cecnn(
        "estimate in.mat -o h.npy --axes subcarrier,symbol,bs,sample --noise-var 0.01 --bundle 24"
    )
    expected = wideband.estimate(y[:2], 0.01, pilots, bundle=24)
    assert_close(np.load("h.npy").transpose(4, 2, 3, 1, 0), expected, 1e-3)
    np.save("x.npy", pilots[..., 1:])
    line = "estimate in.mat -o h.npy --axes subcarrier,symbol,bs,sample --pilots x.npy"
    assert "do not fit" in refusal(line)


def test_a_long_grid_of_pilots_is_estimated_in_runs(wideband):
    pilots = np.ones((1, 100, 24))
    h, y, noise_var = observe(pilots, (2,), 10, 2, speed=60, delay_spread=100e-9)
    errors = (wideband.estimate(y, noise_var, pilots, (2,)) - h).abs().square().mean((0, 1, 2, 4))
    assert errors.max() < 0.01
