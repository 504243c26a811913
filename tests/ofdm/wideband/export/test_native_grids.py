"""`Wideband.native`: the compiled network as a grid estimator."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np
import pytest
import torch
from grids import comb, decibels, dmrs, observe, patterns
from helpers import assert_close, cecnn, warned

from benchmarks.gauntlet.setups import draw, score
from cecnn import InputError, load
from cecnn.channels import Grid, GridPilots, Interfered, Interference, RayModel, seeded
from cecnn.evaluation.sinr import rates, sinr_db

ARRAY, GRID = (2, 1, 2), Grid(14, 288, 30e3)
DMRS = dmrs(1, [2, 7, 11], grid=GRID)
UNSERVED = {"staggered", "DFT in time"}


@pytest.fixture(scope="module")
def network():
    return load("wideband-fast")


@pytest.fixture(scope="module")
def fast(network):
    return network.native(array=ARRAY)


@pytest.mark.parametrize("name", patterns())
def test_a_pattern_comes_out_as_in_torch_or_is_refused(network, fast, name):
    pilots = patterns(96)[name]
    h, y, noise_var = observe(pilots, ARRAY, count=12, speed=10, delay_spread=1e-7)
    if name in UNSERVED:
        with pytest.raises(InputError, match=r"serves DMRS and plain combs.*in torch"):
            fast.estimate(y, noise_var, pilots)
        return
    found, variance = fast.estimate(y, noise_var, pilots, return_variance=True)
    loss = 1.5 if name == "slip at DC" else 1  # where each half is a band of its own
    assert decibels(found, h) < decibels(network.estimate(y, noise_var, pilots, ARRAY), h) + loss
    band = GridPilots(pilots).bands.any(0).any(0)
    error = decibels(found[..., band], h[..., band])
    assert abs(10 * variance[..., band].mean().log10() - error) < 4


def test_short_grids_with_odd_sizes(network, fast):
    for symbols, subcarriers, layers in ((1, 3300, 1), (5, 101, 7), (2, 1, 1)):
        pilots = comb(layers, [0], grid=Grid(symbols, subcarriers))
        h, y, noise_var = observe(pilots, ARRAY, count=2, speed=0, delay_spread=5e-8)
        limit = max(decibels(network.estimate(y, noise_var, pilots, ARRAY), h) + 1.5, -30)
        assert decibels(fast.estimate(y, noise_var, pilots), h) < limit


def test_the_report_agrees_with_torch(network, fast):
    pilots = dmrs(2, [2, 7, 11], grid=GRID)
    _, y, noise_var = observe(pilots, ARRAY)
    y = y * (2j * torch.pi * (0.02 * torch.arange(14)[:, None] - 0.01 * torch.arange(288))).exp()
    found, expected = (one.analyse(y, None, pilots, ARRAY) for one in (fast, network))
    assert [(x.shape, x.dtype) for x in found] == [(x.shape, x.dtype) for x in expected]
    assert_close(found.noise_var, noise_var, 0.15)
    assert_close(found.covariance, (0.1 * torch.eye(4)).expand(4, 24, 4, 4), 0.15)
    assert_close(found.delay, expected.delay, 0.03)
    assert_close(found.frequency_offset, expected.frequency_offset, 0.02)
    assert fast.analyse(y, 0.1, dmrs(2, [2], grid=GRID)).frequency_offset.isnan().all()


@pytest.mark.parametrize("snr", [-10, 20, 45, 50])
def test_a_white_floor_is_found_where_the_estimate_leans_toward_ls_too(fast, snr):
    _, y, noise_var = observe(DMRS, ARRAY, snr, 12, delay_spread=100e-9)
    found = warned(fast.analyse, y, None, DMRS)[0]
    for level in found.noise_var, found.covariance.diagonal(0, 2, 3).real.mean((1, 2)):
        assert (10 * (level / noise_var).log10()).abs().max() < 1.5


@pytest.mark.parametrize("band", [1, 0.3])
def test_interference_costs_little_sinr(network, fast, band):
    source, pilots = RayModel(ARRAY, 1, GRID), GridPilots(DMRS)
    channels = Interfered(source, Interference(1, 20, band)).draw(6, seeded("native"))
    y, noise_var = pilots.observe(channels, 10, seeded("native"))
    found, expected = (one.analyse(y, None, pilots, ARRAY) for one in (fast, network))
    ours, theirs, blind = (
        sinr_db(float(rates(x.h, x.covariance, channels, noise_var).mean()))
        for x in (found, expected, found._replace(covariance=0 * found.covariance + torch.eye(4)))
    )
    assert ours > theirs - 1 and ours > blind + 3
    assert_close(found.noise_var, expected.noise_var, 0.2)
    assert (torch.linalg.eigvalsh(found.covariance) > 0).all()


def test_spurs_and_noisy_symbols_and_blocks_do_not_wreck_it(fast):
    h, y, _ = observe(DMRS, ARRAY, speed=10)
    symbol, place, burst = torch.arange(14)[:, None], torch.arange(288), 3 * torch.randn_like(y)
    usual = decibels(fast.estimate(y, None, DMRS), h)
    for added, loss in (
        (10 * (place == 100), 1),
        (10 * (place == 0), 1),
        (burst * (symbol == 7), 3),
        (burst * (place // 48 == 2), 12),  # the mean noise is 12 dB higher
    ):
        assert decibels(fast.estimate(y + added, None, DMRS), h) < usual + loss


def test_a_steep_channel_at_the_edge_is_no_spur(fast):
    pilots, place = dmrs(1, [2, 11], 2, grid=Grid(14, 60)), torch.arange(60)
    h = torch.cos(0.033 * place).expand(4, 14, 60)  # which fades just before the last pilots
    y = h * torch.tensor(pilots[0]) + 0.03 * torch.randn(4, 14, 60, dtype=torch.complex64)
    assert decibels(fast.estimate(y, None, pilots)[:, 0], h) < -33


def test_random_mixes_of_flaws_are_no_worse_than_ls(fast):
    outcomes = []
    for setup in (draw("tests of C", number) for number in range(150)):
        if setup.h.shape[1] == 4 and not setup.options:
            with suppress(InputError):
                outcomes.append(score(fast, setup._replace(array=(4, 1, 1))))
    over = sorted(outcome.over_ls for outcome in outcomes)
    assert len(over) > 12 and over[-1] < 3 and over[len(over) // 2] < -6
    assert all(outcome.over_ls < 1 or outcome.warned for outcome in outcomes)
    assert sum(outcome.variance < -6 for outcome in outcomes) <= 1


def test_an_infinite_noise_var_leaves_out_antennas_and_subcarriers(network, fast):
    h, y, _ = observe(DMRS, ARRAY)
    noise_var = torch.full((1, 4, 1, 288), 0.1)
    noise_var[:, 2:] = noise_var[..., 144] = torch.inf
    y = y.where(noise_var.isfinite(), 1e6)
    found, variance = fast.estimate(y, noise_var, DMRS, return_variance=True)
    expected, stated = network.estimate(y, noise_var, DMRS, ARRAY, True)
    assert decibels(found[:, :2], h[:, :2]) < decibels(expected[:, :2], h[:, :2]) + 0.5
    assert not found[:, 2:].any()
    assert_close(variance[:, 2:], stated[:, 2:], 0.02)


def test_scattered_blocks_are_served_and_their_holes_show_in_the_variance(network, fast):
    held = np.arange(288) // 48 % 2 == 0
    h, y, _ = observe(DMRS * held, ARRAY, delay_spread=1e-7)
    (found, variance), expected = (
        one.estimate(y, None, DMRS * held, ARRAY, True) for one in (fast, network)
    )
    assert (
        decibels(found[..., held], h[..., held])
        < decibels(expected[0][..., held], h[..., held]) + 1
    )
    assert variance[..., held].mean() < 0.03 and variance[..., 72].mean() > 0.3


def test_a_double_symbol_shows_the_offset(fast):
    both, turn = dmrs(1, [2, 3], grid=GRID), (0.1j * torch.arange(14)[:, None]).exp()
    h, y, _ = observe(both, ARRAY, 20, speed=0)
    found = fast.analyse(y * turn, None, both)
    assert decibels(found.h, h * turn) < -22
    assert_close(found.frequency_offset, np.full((4, 1), 0.05 / np.pi), 0.1)


def test_adjacent_symbols_are_not_extrapolated(fast):
    both = dmrs(1, [2, 3], grid=GRID)
    h, y, _ = observe(both, ARRAY, speed=3)
    alone = fast.estimate(y, None, dmrs(1, [2], grid=GRID))
    assert decibels(fast.estimate(y, None, both), h) < decibels(alone, h) - 1


def test_input_that_is_not_plain_takes_the_usual_way_to_the_same_result(fast):
    _, y, noise_var = observe(DMRS, ARRAY)
    for given in (noise_var, None):
        expected = fast.analyse(y, given, DMRS)
        tiny = fast.analyse(
            y.numpy().astype("c16") * 1e-60, given if given is None else given * 1e-120, DMRS
        )
        assert tiny.h.dtype == np.complex128
        for part, wanted, power in zip(tiny, expected, (1, 2, 2, 2, 0, 0), strict=True):
            assert_close(part * 1e60**power, wanted, 2e-3)
    h = fast.estimate(y, noise_var, DMRS)
    assert_close(fast.estimate(y, noise_var.view(4, 1, 1, 1).expand(4, 4, 1, 1), DMRS), h, 2e-3)
    assert_close(fast.estimate(y, noise_var, np.stack([DMRS] * 4)), h, 2e-3)
    assert_close(fast.estimate(y.numpy()[::-1], 0.1, DMRS)[::-1], h, 2e-3)
    assert_close(fast.estimate(y.mT.contiguous().mT[1], 0.1, DMRS), h[1], 2e-3)
    assert fast.estimate(y[:0], None, DMRS).shape == (0, 4, 1, 14, 288)
    with ThreadPoolExecutor(2) as pool:
        copies = [fast, fast, pickle.loads(pickle.dumps(fast))]
        for found in pool.map(lambda one: one.estimate(y, noise_var, DMRS), copies):
            assert torch.equal(found, h)


def test_bad_input_and_doubts_get_their_messages(network, fast):
    _, y, _ = observe(DMRS, ARRAY)
    for name, value in {"bundle": 48, "constellation": "qpsk", "data": True}.items():
        with pytest.raises(InputError, match=f"does not serve {name}"):
            fast.analyse(y, None, DMRS, **{name: value})
    for cause, arguments in {
        r"compiled for the array \(2, 1, 2\), but got \(1, 1, 4\)": (y, None, DMRS, (4,)),
        "but got 2 antennas": (y[:, :2], None, DMRS),
        "NaN or infinity in sample 0": (y * torch.nan, None, DMRS),
        "noise_var": (y, -1, DMRS),
        "exceeds 12 streams, 14 symbols": (y.repeat(1, 1, 2, 1), None, np.tile(DMRS, (1, 2, 1))),
    }.items():
        with pytest.raises(InputError, match=cause):
            fast.estimate(*arguments)
    with pytest.raises(InputError, match="Give array"):
        network.native()
    with pytest.raises(InputError, match="Give only array"):
        network.native(bs=4, ms=2)
    noise, one = torch.randn_like(y), dmrs(1, [2], grid=Grid(14, 12))
    for given in (noise, noise.to(torch.complex128)):
        assert "No signal" in warned(fast.estimate, given, None, DMRS)[1][0]
        assert "cannot be told" in " ".join(warned(fast.estimate, given[..., :12], None, one)[1])
    assert not warned(fast.estimate, y, None, DMRS)[1]


def test_the_estimate_command(fast):
    _, y, _ = observe(DMRS, ARRAY)
    np.save("y.npy", y)
    np.save("pilots.npy", DMRS)
    flags = "--pilots pilots.npy --axes sample,bs,symbol,subcarrier --array 2,1,2 --measurements"
    cecnn("estimate y.npy -o h.npz --model wideband-fast --native", flags)
    assert_close(np.load("h.npz")["H"], fast.estimate(y, None, DMRS))


@pytest.mark.parametrize(("users", "dc_null"), [(2, False), (1, True), (2, True)])
def test_as_the_model_of_the_sionna_block(network, fast, users, dc_null):
    from sionna.phy.ofdm import ResourceGrid

    from cecnn.sionna import ChannelEstimator

    layout = {"pilot_pattern": "kronecker", "pilot_ofdm_symbol_indices": [2, 11]}
    layout |= {"num_tx": users, "num_guard_carriers": (5, 3), "dc_null": dc_null}
    grid = ResourceGrid(14, 104 + dc_null, 30e3, **layout)
    block, usual = (ChannelEstimator(grid, ARRAY, model) for model in (fast, network))
    h, y, _ = observe(block._pilots().values, ARRAY)
    y = torch.nn.functional.pad(y, (5, 3))[:, None]
    (found, variance), expected = block(y, 0.2), usual(y, 0.2)[0]
    assert found.shape == variance.shape == expected.shape
    h = h[..., block._pilots().used.any(0)]
    assert decibels(found.view(h.shape), h) < decibels(expected.view(h.shape), h) + 0.5 + dc_null
