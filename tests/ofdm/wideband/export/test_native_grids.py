"""`Wideband.native`: the compiled network as a grid estimator."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch
from grids import comb, decibels, dmrs, observe, patterns
from helpers import assert_close, cecnn, warned

from cecnn import InputError, load
from cecnn.channels import Grid, GridPilots, Interfered, Interference, RayModel, seeded
from cecnn.evaluation.sinr import rates, sinr_db

ARRAY, GRID = (2, 1, 2), Grid(14, 288, 30e3)
DMRS = dmrs(1, [2, 7, 11], grid=GRID)
UNSERVED = {"gaps", "block", "slip at DC", "staggered", "DFT in time"}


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
    assert decibels(found, h) < decibels(network.estimate(y, noise_var, pilots, ARRAY), h) + 1
    assert abs(10 * variance.mean().log10() - decibels(found, h)) < 4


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
    assert_close(found.noise_var, noise_var, 0.1)
    assert_close(found.covariance, (0.1 * torch.eye(4)).expand(4, 24, 4, 4), 0.15)
    assert_close(found.delay, expected.delay, 0.03)
    assert_close(found.frequency_offset, expected.frequency_offset, 0.02)
    assert fast.analyse(y, 0.1, dmrs(2, [2, 3], grid=GRID)).frequency_offset.isnan().all()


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
    assert_close(found.noise_var, noise_var, 0.3)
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
    noise, one = torch.randn_like(y), dmrs(1, [2], grid=GRID)
    for given in (noise, noise.to(torch.complex128)):
        assert "No signal" in warned(fast.estimate, given, None, DMRS)[1][0]
        assert "cannot be told" in " ".join(warned(fast.estimate, given, None, one)[1])
    assert not warned(fast.estimate, y, None, DMRS)[1]


def test_the_estimate_command(fast):
    _, y, _ = observe(DMRS, ARRAY)
    np.save("y.npy", y)
    np.save("pilots.npy", DMRS)
    flags = "--pilots pilots.npy --axes sample,bs,symbol,subcarrier --array 2,1,2 --measurements"
    cecnn("estimate y.npy -o h.npz --model wideband-fast --native", flags)
    assert_close(np.load("h.npz")["H"], fast.estimate(y, None, DMRS))


def test_as_the_model_of_the_sionna_block(network, fast):
    from sionna.phy.ofdm import ResourceGrid

    from cecnn.sionna import ChannelEstimator

    layout = {"pilot_pattern": "kronecker", "pilot_ofdm_symbol_indices": [2, 11]}
    grid = ResourceGrid(14, 104, 30e3, num_tx=2, num_guard_carriers=(5, 3), **layout)
    block, usual = (ChannelEstimator(grid, ARRAY, model) for model in (fast, network))
    h, y, _ = observe(block._pilots().values, ARRAY)
    y = torch.nn.functional.pad(y, (5, 3))[:, None]
    (found, variance), expected = block(y, 0.2), usual(y, 0.2)[0]
    assert found.shape == variance.shape == expected.shape
    assert decibels(found.view(h.shape), h) < decibels(expected.view(h.shape), h) + 0.5
    with pytest.raises(InputError, match="at DC"):
        ChannelEstimator(ResourceGrid(14, 97, 30e3, dc_null=True, **layout), ARRAY, fast)
