"""`wideband` under the flaws of real radios: each kind that once failed, and random mixes."""

import numpy as np
import pytest
import torch
from grids import comb, decibels, dmrs, observe
from helpers import assert_close, warned

from benchmarks.gauntlet.setups import draw, score
from cecnn import load
from cecnn.channels import Grid, GridPilots, RayModel, seeded
from cecnn.core.seeds import complex_normal
from cecnn.estimators import LinearLS

GRID, LINE = Grid(14, 192, 30e3), (1, 1, 4)
TWO, THREE = dmrs(1, [2, 11], grid=GRID), dmrs(1, [2, 7, 11], grid=GRID)
SYMBOL, PLACE, BINS = torch.arange(14)[:, None], torch.arange(192), np.arange(-32, 32)
SHORT = {"delay_spread": 100e-9}


@pytest.fixture(scope="module")
def wideband():
    return load("wideband")


def normal(*shape):
    return complex_normal(seeded(shape), *shape)


def lead(estimate, y, pilots, h):
    return decibels(LinearLS().estimate(y, None, pilots), h) - decibels(estimate, h)


def neighbour(array, count=4):
    return RayModel(array, 1, GRID, **SHORT).draw(count, seeded("neighbour")).h[:, :, 0]


def test_random_mixes_of_flaws_are_no_worse_than_ls(wideband):
    setups = [draw("tests", number) for number in range(30)]
    outcomes = [score(wideband, setup) for setup in setups if setup.h.numel() < 2**18]
    over = sorted(outcome.over_ls for outcome in outcomes)
    assert len(over) > 15 and over[-1] < 3 and over[-2] < 1 and over[len(over) // 2] < -6
    assert sum(outcome.variance < -6 for outcome in outcomes) <= 2


@pytest.mark.parametrize("key", [("test", "gauntlet", 1155), ("val", "gauntlet", 29)])
def test_undoing_a_cover_code_on_few_blocks_amplifies_no_interferer(wideband, key):
    setup = draw(*key)
    assert setup.pilots.ms > 1 and score(wideband, setup).over_ls < 1


def test_a_timing_offset_costs_nothing_on_a_comb_that_slips_at_dc(wideband):
    place = np.arange(57)
    pilots = (place % 2 == (place > 27))[None, None] * (1 + 0j)
    h, y, noise_var = observe(pilots, LINE, 10, 16, timing_offset=0, **SHORT)
    late = torch.tensor(np.exp(-0.8j * place), dtype=y.dtype)
    on_time, delayed = (
        decibels(wideband.estimate(y * turn, noise_var, pilots, LINE), h * turn)
        for turn in (1, late)
    )
    assert delayed < on_time + 0.3


def test_a_spur_among_the_data_does_not_become_channel(wideband):
    setup = draw("test", "gauntlet", 635)
    assert "qpsk" in setup.name and "spurs" in setup.name and score(wideband, setup).over_ls < -10


@pytest.mark.parametrize(("antennas", "inr"), [(8, 40), (64, 30)])
def test_a_strong_interferer_in_single_precision_is_as_in_double(wideband, antennas, inr):
    h, y, noise_var = observe(TWO, (antennas,), 20, 2, **SHORT)
    y = y + neighbour((antennas,), 2) * normal(14, 192).sgn() * 10 ** ((inr - 20) / 20)
    single, double = (wideband.estimate(x, noise_var, TWO, (antennas,)) for x in (y, y.cdouble()))
    assert_close(single, double, 0.02)
    assert lead(single, y, TWO, h) > 6


def test_a_noisier_symbol_still_shows_the_offset(wideband):
    h, y, noise_var = observe(TWO, LINE, 25, speed=0, **SHORT)
    turn = (2j * torch.pi * 0.01 * SYMBOL).exp()
    y = y * turn + 0.17 * normal(*y.shape) * (SYMBOL == 11)
    found = wideband.analyse(y, noise_var, TWO, LINE)
    assert decibels(found.h, h * turn) < -31
    assert_close(found.frequency_offset, np.full((4, 1), 0.01), 0.03)


def test_a_gain_step_is_no_worse_than_ls_and_shows_in_the_variance(wideband):
    (h, y, _), gain = observe(THREE, LINE, 20, **SHORT), torch.where(SYMBOL < 5, 1, 0.5)
    estimate, variance = wideband.estimate(y * gain, None, THREE, LINE, True)
    assert lead(estimate, y * gain, THREE, h * gain) > 0
    assert float(10 * variance.mean().log10()) == pytest.approx(decibels(estimate, h * gain), abs=4)


def test_two_doppler_peaks_are_no_worse_than_ls(wideband):
    ahead, behind = normal(2, 8, 4, 1, 1, 1)
    turn = (2j * torch.pi * 0.06 * SYMBOL).exp()
    h = 0.8 * ahead * turn + 0.6 * behind / turn * (-0.2j * PLACE).exp()
    y = GridPilots(THREE).transmit(h) + 0.1 * normal(8, 4, 14, 192)
    assert lead(wideband.estimate(y, None, THREE), y, THREE, h) > 3


def test_distortion_that_follows_the_channel_is_removed(wideband):
    h, y, noise_var = observe(TWO, (16,), 30, **SHORT)
    y = y + 0.035 * h[:, :, 0] * normal(4, 1, 14, 192)
    assert lead(wideband.estimate(y, noise_var, TWO, (16,)), y, TWO, h) > 6


def test_a_neighbour_that_repeats_on_every_symbol_is_in_the_covariance(wideband):
    (h, y, _), other = observe(TWO, LINE, 20, **SHORT), neighbour(LINE)
    chirp = (1j * torch.pi * 21 / 89 * (PLACE // 2) * (PLACE // 2 + 1)).exp()
    y = y + other * chirp * torch.from_numpy(TWO).cfloat()
    found = wideband.analyse(y, None, TWO, LINE)
    power = found.covariance.diagonal(0, 2, 3).real.mean()
    assert float(power) == pytest.approx(float(other.abs().square().mean()), rel=0.15)
    assert lead(found.h, y, TWO, h) > 8


def test_the_roll_off_of_a_filter_is_no_spur(wideband):
    pilots = dmrs(1, [2, 7, 11])
    (h, y, _), edge = observe(pilots, LINE, 200), 1 / (1 + (torch.arange(48) / 24 - 1) ** 16)
    y = y * edge + 0.02 * normal(*y.shape)
    assert lead(wideband.estimate(y, None, pilots, LINE), y, pilots, h * edge) > 0


@pytest.mark.parametrize("noise_var", [None, torch.tensor([0.01] * 3 + [np.inf]).view(1, 4, 1, 1)])
def test_beside_a_dead_port_the_others_give_what_they_give_alone(wideband, noise_var):
    y = observe(THREE, LINE, 20, **SHORT)[1]
    y[:, 3] = 0
    found = wideband.analyse(y, noise_var, THREE, LINE)
    alone = wideband.analyse(y[:, :3], None if noise_var is None else 0.01, THREE, (3,))
    assert_close(found.h[:, :3], alone.h, 1e-3)
    assert_close(found.noise_var, alone.noise_var, 0.05)
    assert not found.h[:, 3].any() and torch.linalg.eigvalsh(found.covariance).min() > 0.005


def test_a_blank_symbol_is_bridged(wideband):
    h, y, _ = observe(THREE, LINE, **SHORT)
    blank, without = (wideband.estimate(y * (SYMBOL != 7), None, p, LINE) for p in (THREE, TWO))
    assert decibels(blank, h) < decibels(without, h) + 0.5


def test_on_one_full_symbol_a_given_noise_is_believed_beside_a_long_channel(wideband):
    taps = normal(6, 4, 1, 1, 96) * (-torch.arange(96) / 40).exp()
    h = 0.1 * torch.fft.fft(taps) + normal(6, 4, 1, 1, 1)
    y = h[:, :, 0] + 0.01 * normal(6, 4, 1, 96)
    assert decibels(wideband.estimate(y, 1e-4, None, LINE), h) < -39


@pytest.mark.parametrize(("echo", "warns"), [(0.03, False), (0.06, True)])
def test_an_echo_that_only_staggered_symbols_resolve_gets_a_warning(wideband, echo, warns):
    pilots = comb(1, grid=GRID) * (PLACE % 12 == 3 * (SYMBOL % 4)).numpy()
    h = 1 + 0.5 * normal(4, 1, 1, 1, 1) * (-2j * torch.pi * echo * PLACE).exp().expand(14, -1)
    y = GridPilots(pilots).transmit(h) + 0.05 * normal(4, 1, 14, 192)
    assert any("resolve" in w for w in warned(wideband.estimate, y, None, pilots)[1]) == warns


def wifi(symbols, snr, **options):
    pilots = np.zeros((1, symbols, 64), complex)
    pilots[0, :2], pilots[0, 2:] = (abs(BINS) <= 26) & (BINS != 0), np.isin(abs(BINS), [7, 21])
    source = RayModel(
        (2,), 1, Grid(symbols, 64, 312.5e3), delay_spread=40e-9, speed=0, timing_offset=0
    )
    channels = source.draw(4, seeded("Wi-Fi"))
    return pilots, channels.h, *GridPilots(pilots).observe(channels, snr, seeded(0), **options)


def test_tracking_pilots_follow_a_sampling_clock_that_is_off(wideband):
    pilots, h, y, noise_var = wifi(100, 25)
    drift = torch.from_numpy(np.exp(2j * np.pi * 50e-6 * BINS * np.arange(100)[:, None])).cfloat()
    still, moved = (wideband.estimate(y * turn, noise_var, pilots) for turn in (1, drift))
    errors = (
        decibels(still[..., 6:59], h[..., 6:59]),
        decibels((moved / drift)[..., 6:59], h[..., 6:59]),
    )
    assert errors[1] < errors[0] + 2


def test_the_data_of_a_long_still_frame_only_help(wideband):
    pilots, h, y, noise_var = wifi(40, 20, constellation="qpsk")
    aided, warnings = warned(wideband.estimate, y, noise_var, pilots, constellation="qpsk")
    errors = [
        (x - h)[..., 6:59].abs().square().mean((1, 2, 3, 4))
        for x in (aided, wideband.estimate(y, noise_var, pilots))
    ]
    assert not warnings and (errors[0] < 1.2 * errors[1]).all()


@pytest.mark.parametrize("noise_var", [None, 1.0])
def test_no_signal_means_that_nothing_was_sent(wideband, noise_var):
    noise, weak = normal(4, 4, 14, 192), 0.5 * observe(THREE, LINE, 200, **SHORT)[1]
    empty, said = warned(wideband.analyse, noise, noise_var, THREE, LINE)
    assert "No signal" in said[0] and empty.delay.isnan().all()
    hidden = noise + weak + 10 * neighbour(LINE) * normal(14, 192).sgn()
    found, said = warned(wideband.analyse, hidden, noise_var, THREE, LINE)
    assert not said and found.delay.isfinite().all()


def test_a_spur_near_the_edge_leaves_no_gap_to_guess_at_a_high_snr(wideband):
    pilots = dmrs(1, [2, 5, 8, 11], grid=Grid(14, 48))
    h, y, noise_var = observe(pilots, (1, 1, 8), 45, 12, **SHORT)
    y[..., 2] += normal(12, 8, 1).sgn()
    assert decibels(wideband.estimate(y, noise_var, pilots, (8,)), h) < -39


def test_a_weak_user_on_one_block_keeps_a_usable_power(wideband):
    pilots, h = dmrs(1, [2, 11], grid=Grid(14, 12)), normal(200, 2, 1, 1, 1).sgn()
    y = GridPilots(pilots).transmit(h.expand(-1, -1, -1, 14, 12)) + 3 * normal(200, 2, 14, 12)
    power = warned(wideband.estimate, y, None, pilots)[0].abs().square().mean((1, 2, 3, 4))
    assert power.min() > 1e-3


@pytest.mark.parametrize(("snr", "most"), [(30, -42), (35, -47), (40, -54)])
def test_a_flat_channel_gains_at_a_high_snr_too(wideband, snr, most):
    h = normal(8, 2, 1, 1, 1).sgn().expand(-1, -1, -1, 14, 192)
    y = GridPilots(TWO).transmit(h) + 10 ** (-snr / 20) * normal(8, 2, 14, 192)
    assert decibels(wideband.estimate(y, None, TWO), h) < most + 2
