"""With noise_var=None an estimate is good, or leans to least squares and says so."""

import warnings

import numpy as np
import pytest
import torch
from helpers import assert_close, error, simulate, warned

from cecnn import load
from cecnn.channels import Pilots, SpatialChannelModel, seeded
from cecnn.core.seeds import complex_normal, uniform
from cecnn.estimators import LMMSE, LeastSquares, MaximumLikelihood
from cecnn.narrowband.noise.floor import deepest_gap

UNIVERSAL, LS = load("universal"), LeastSquares()


def observed(h, snr):
    noise = complex_normal(seeded("noise"), *h.shape) * 10 ** (-snr / 20)
    return h @ Pilots.dft(h.shape[2]).matrix.to(h) + noise


def steering(size, key):
    sines = 1.7 * uniform(seeded(key), 100, 1, 3).float() - 0.85
    return torch.exp(1j * torch.pi * torch.arange(size)[:, None] * sines)


def faulty(kind, ms=2):
    """100 channels of three rays, at 64 antennas that are no calibrated line."""
    array = steering(64, "line")
    if kind == "planar":
        array = (steering(8, "rows")[:, :, None] * steering(8, "columns")[:, None]).flatten(1, 2)
    elif kind == "uncorrelated":
        array = complex_normal(seeded(kind), 100, 64, 3)
        return array[..., :ms]
    gains = {
        "planar": torch.ones(64, 1),
        "dead": (torch.arange(64) != 37)[:, None],
        "phases": torch.exp(2j * torch.pi * uniform(seeded(kind), 64, 1).float()),
        "gains": 1 + 0.15 * complex_normal(seeded(kind), 64, 1),
    }[kind]
    return gains * array @ complex_normal(seeded("rays"), 100, 3, ms) / 3**0.5


@pytest.mark.parametrize(("bs", "ms"), [(4, 2), (8, 1), (12, 4), (16, 2), (24, 2)])
@pytest.mark.parametrize("clusters", [3, 10])
def test_small_arrays_are_not_spoiled(bs, ms, clusters):
    h = SpatialChannelModel(bs, ms, clusters).draw(200, seeded("small")).h
    for snr in (0, 30):
        y = observed(h, snr)
        estimate, messages = warned(UNIVERSAL.estimate, y)
        assert len(messages) == 1 and "too small" in messages[0] and "noise_var" in messages[0]
        limit = 0.9 if bs >= 16 and snr == 0 else 1.2
        assert error(estimate, h) <= limit * error(LS.estimate(y), h)
        assert_close(warned(UNIVERSAL.estimate, y[0])[0], estimate[0])


@pytest.mark.parametrize(("bs", "ms", "count"), [(4, 1, 2), (4, 2, 3), (8, 2, 4)])
def test_spare_pilots_serve_a_small_array(bs, ms, count):
    pilots = Pilots.dft(ms, count)
    for snr, limit in ((0, 0.85), (30, 1.1)):
        channels, y, _ = simulate(bs, ms, pilots, 500, snr)
        estimate, messages = warned(UNIVERSAL.estimate, y, None, pilots)
        assert not messages
        assert error(estimate, channels.h) < limit * error(LS.estimate(y, 1, pilots), channels.h)


@pytest.mark.parametrize("kind", ["planar", "dead", "phases", "gains", "uncorrelated"])
@pytest.mark.parametrize("ms", [1, 2])
def test_a_false_floor_gives_least_squares_and_one_warning(kind, ms):
    y = observed(faulty(kind, ms), 30) * torch.logspace(-6, 3, 100)[:, None, None]
    if (kind, ms) == ("gains", 1):
        y = y.repeat(3, 1, 1)  # one pilot says little of slight errors
    estimate, messages = warned(UNIVERSAL.estimate, y)
    assert len(messages) == 1 and "cannot be told from the signal" in messages[0]
    assert torch.equal(estimate, LS.estimate(y))


@pytest.mark.parametrize("kind", ["planar", "dead", "phases"])
def test_a_single_sample_nearly_always_shows_a_false_floor(kind):
    h = faulty(kind)[:40]
    spoiled = 0
    for y, true in zip(observed(h, 30), h, strict=True):
        estimate, messages = warned(UNIVERSAL.estimate, y)
        spoiled += not messages and error(estimate, true) > 1.5 * error(LS.estimate(y), true)
    assert spoiled <= 1


def test_a_few_faulty_samples_leave_the_others_alone():
    good, bad = simulate(64, count=200, snr=30.0)[1], observed(faulty("dead"), 30)[:3]
    estimate = UNIVERSAL.estimate(torch.cat([bad, good]))
    assert_close(estimate[:3], LS.estimate(bad))
    assert_close(estimate[3:], UNIVERSAL.estimate(good))


def test_signal_from_all_directions_is_not_taken_for_noise():
    h = SpatialChannelModel(32, 2, clusters=10).draw(100, seeded("crowded")).h
    estimate, messages = warned(UNIVERSAL.estimate, observed(h, 30))
    assert "nearly all directions" in messages[0] and error(estimate, h) < 0.0011


@pytest.mark.parametrize("snr", [-5.0, 30.0, torch.linspace(-5, 30, 2000)])
def test_the_paper_s_array_gets_no_warning_and_loses_little(snr):
    channels, y, noise_var = simulate(64, count=2000, snr=snr)
    scale = torch.logspace(-5, 5, 2000)[:, None, None]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        estimate = UNIVERSAL.estimate(y * scale) / scale
        for n in range(0, 2000, 100):
            assert_close(UNIVERSAL.estimate(y[n]), estimate[n], 1e-3)
    known = UNIVERSAL.estimate(y, noise_var)
    assert error(estimate, channels.h) < 10**0.03 * error(known, channels.h)


@pytest.mark.parametrize("snr", [0.0, 5.0, 10.0])
def test_a_signal_in_few_of_many_pilots_raises_no_false_alarm(snr):
    h = SpatialChannelModel(64, 1).draw(40, seeded("beam")).h.expand(-1, -1, 16)
    estimate, messages = warned(UNIVERSAL.estimate, observed(h, snr))
    assert not messages and error(estimate, h) < 0.1 * 10 ** (-snr / 10)


def test_blocked_users_do_not_count_as_evidence():
    y = torch.cat([torch.zeros(200, 64, 2), simulate(64, count=5)[1]])
    estimate, messages = warned(UNIVERSAL.estimate, y)
    assert not messages and not estimate[:200].any()
    assert_close(estimate[200:], UNIVERSAL.estimate(y[200:]))


def test_only_estimators_that_use_the_noise_warn_of_it():
    channels, y, _ = simulate(4, count=100, snr=30.0)
    assert not warned(LS.estimate, y)[1]
    for estimator in (MaximumLikelihood(), LMMSE(500).fit(SpatialChannelModel(4, 2))):
        estimate, messages = warned(estimator.estimate, y)
        assert messages and error(estimate, channels.h) < 0.0012


def test_the_deepest_gap_is_the_least_eigenvalue():
    z = simulate(13, 3)[1].cdouble()
    for sample, gap in zip(z.numpy(), deepest_gap(z, 6, 100), strict=True):
        rows = [sample[s : s + 6, n] for s in range(8) for n in range(3)]
        rows += [row[::-1].conj() for row in rows]
        covariance = np.mean([np.outer(row, row.conj()) for row in rows], 0)
        assert gap == pytest.approx(np.linalg.eigvalsh(covariance)[0])
