"""Statistical tests of the wideband channel models."""

import math

import numpy as np
import pytest
import torch
from scipy.special import j0

from cecnn.channels import TR38901, Grid, RayModel, seeded
from cecnn.ofdm.channels.mix import GridMixSettings


def draw(array=(1,), grid=Grid(1, 1), count=2000, ms=1, **model):  # noqa: B008
    return RayModel(array, ms, grid, **model).draw(count, seeded("statistics")).h


def correlation(h, axis, lag=1):
    """For each user."""
    h = h.movedim(axis, -1)
    return (h[..., lag:] * h[..., :-lag].conj()).flatten(1).mean(1) / h.abs().square().flatten(
        1
    ).mean(1)


def test_users_have_unit_power_and_are_independent():
    h = draw((2, 2, 2), Grid(2, 8), ms=2)
    assert h.shape == (2000, 8, 2, 2, 8)
    assert torch.allclose(h.abs().square().mean((1, 3, 4)), torch.ones(()), atol=1e-4)
    assert abs(h.mean()) < 0.03 and abs((h[:, :, 0] * h[:, :, 1].conj()).mean()) < 0.04


@pytest.mark.parametrize("spread", [100e-9, 600e-9])
def test_the_delay_spread_is_as_asked_and_delays_are_causal(spread):
    grid = Grid(1, 1024, 60e3)
    h = draw((8, 1, 1), grid, 100, delay_spread=spread, line_of_sight=0, timing_offset=0)
    profile = torch.fft.ifft(h * torch.hann_window(1024)).abs().square().mean((1, 2, 3))
    profile, delays = profile / profile.sum(1, keepdim=True), torch.fft.fftfreq(1024, 60e3)
    rms = (profile @ delays**2 - (profile @ delays) ** 2).sqrt()
    assert float(rms.median()) == pytest.approx(spread, rel=0.1)
    assert profile[:, -200:-4].sum(1).median() < 1e-4


def test_the_timing_offset_is_uniform():
    h = draw(grid=Grid(1, 8, 1e4), delay_spread=1e-12, timing_offset=5e-6)
    offsets = -correlation(h, 4).angle() / (2 * math.pi * 1e4)
    assert (offsets.histc(4, -5.01e-6, 5.01e-6) / 2000).tolist() == pytest.approx(
        [0.25] * 4, abs=0.04
    )


def test_over_all_users_the_doppler_spectrum_is_that_of_jakes():
    grid = Grid(14, 4, 15e3)
    h, doppler = draw((4,), grid, speed=200), 200 / 3.6 / 299_792_458 * 3.5e9
    found = [float(correlation(h, 3, lag).mean().real) for lag in (2, 5, 9)]
    expected = j0(2 * np.pi * doppler * grid.symbol_duration * np.array([2, 5, 9]))
    assert found == pytest.approx(expected, abs=0.05)


def test_a_line_of_sight_is_a_plane_wave():
    def coherence(share):
        h = draw((16,), Grid(1, 32, 1e6), 300, line_of_sight=share, delay_spread=300e-9)
        spectrum = torch.fft.fft2(h[:, :, 0, 0], (64, 128)).abs().square()
        return float(spectrum.flatten(1).amax(1).median()) / 512**2

    assert coherence(1) > 0.7 and coherence(0) < 0.5


def test_rows_see_less_spread_than_columns_and_groups_vary():
    h = draw((2, 4, 4), Grid(1, 32, 1e6), 500, line_of_sight=0).unflatten(1, (2, 4, 4))
    assert correlation(h, 2).abs().mean() > correlation(h, 3).abs().mean() + 0.03
    alike = correlation(h, 1).abs()
    assert alike.quantile(0.1) < 0.35 and alike.quantile(0.9) > 0.95


def test_tr38901_has_vertical_rows_and_scales_its_delays():
    h = TR38901((2, 3, 4), 1, Grid(1, 32, 60e3), "cdl-c").draw(20, seeded(0)).h
    # CDL-C's spread at the base station is 39° in azimuth, and 4° in elevation.
    panel = h.unflatten(1, (2, 3, 4))
    assert correlation(panel, 2).abs().mean() > 0.9 > correlation(panel, 3).abs().mean()
    halved = TR38901((2, 3, 4), 1, Grid(1, 32, 120e3), "cdl-c", delay_spread=150e-9)
    assert torch.allclose(halved.draw(20, seeded(0)).h, h, atol=1e-3)


@pytest.mark.parametrize("scenario", ["umi", "uma", "rma", "cdl-d"])
def test_tr38901_follows_its_own_seed_and_leaves_the_global_ones(scenario):
    source = TR38901((2, 2), 2, Grid(2, 8), scenario)
    from sionna.phy import config

    states = torch.get_rng_state(), config.torch_rng("cpu").get_state()
    first, again, other = (source.draw(3, seeded(seed)).h for seed in (0, 0, 1))
    assert torch.equal(first, again) and not torch.equal(first, other)
    assert all(
        map(torch.equal, states, (torch.get_rng_state(), config.torch_rng("cpu").get_state()))
    )


def test_the_mix_holds_no_model_that_is_kept_for_testing():
    mix = GridMixSettings(scenarios=60, tr38901=0.5).build(RayModel([1], 1, Grid()), 0)
    assert {getattr(source.source, "scenario", "rays") for source, _ in mix} == {
        "rays",
        "umi",
        "uma",
    }
    for source, pilots in mix[:10]:
        assert source.draw(1, seeded(0)).h.shape[2:] == pilots.values.shape and pilots.lattices
