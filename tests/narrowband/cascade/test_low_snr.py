"""`universal` below the SNRs that it was trained for."""

import pytest
import torch
from helpers import assert_close, cecnn, error, rows, simulate

from cecnn import load
from cecnn.channels import Pilots

UNIVERSAL = load("universal")


@pytest.mark.parametrize(("bs", "ms", "count"), [(64, 2, 2), (8, 2, 2), (33, 1, 1), (16, 4, 8)])
@pytest.mark.parametrize("snr", [-30.0, -20.0, -15.0])
def test_a_faint_batch_is_no_worse_than_zero(bs, ms, count, snr):
    pilots = Pilots.dft(ms, count)
    channels, y, noise_var = simulate(bs, ms, pilots, 300, snr)
    scale = torch.logspace(-3, 3, 300)[:, None, None]
    for given in (noise_var * scale.flatten() ** 2, None)[: 1 + (count > ms)]:
        estimate = UNIVERSAL.estimate(y * scale, given, pilots) / scale
        assert error(estimate, channels.h) <= 1.03 * error(0, channels.h)


def test_noise_on_a_huge_array_does_not_pass_for_a_clear_signal():
    channels, y, noise_var = simulate(256, 32, count=10, snr=-30.0)
    assert error(UNIVERSAL.estimate(y, noise_var), channels.h) <= 1.03 * error(0, channels.h)


def test_through_evaluate():
    cecnn("evaluate snr=[-30,-15] estimators=[universal] samples=2048 hydra.run.dir=r")
    faintest, faint = rows("r")
    assert faintest.nmse <= 1.03 and faint.nmse <= 10**0.03 * 0.932  # the Bayes limit


@pytest.mark.parametrize(("bs", "snr"), [(64, -10.0), (64, 5.0), (4, -5.0)])
def test_at_ordinary_snrs_the_batch_does_not_matter(bs, snr):
    _, y, noise_var = simulate(bs, count=300, snr=snr)
    alone = [UNIVERSAL.estimate(y[n], noise_var[n]) for n in range(10)]
    assert_close(UNIVERSAL.estimate(y, noise_var)[:10], torch.stack(alone))


def test_a_clear_signal_in_a_faint_batch_is_spared():
    snr = torch.tensor([0.0] + [-30.0] * 499)
    _, y, noise_var = simulate(64, count=500, snr=snr)
    estimate = UNIVERSAL.estimate(y, noise_var)
    assert_close(estimate[0], UNIVERSAL.estimate(y[0], noise_var[0]))
    assert error(estimate[1:], 0) < 0.05


@pytest.mark.parametrize(("snr", "factor"), [(-5.0, 2), (-5.0, 1.32), (0.0, 2)])
def test_too_high_a_noise_variance_is_not_taken_for_a_faint_batch(snr, factor):
    _, y, noise_var = simulate(64, count=300, snr=snr)
    pairs = [UNIVERSAL.estimate(y[n : n + 2], factor * noise_var[0]) for n in range(0, 40, 2)]
    assert_close(UNIVERSAL.estimate(y, factor * noise_var)[:40], torch.cat(pairs))


def test_a_single_faint_sample_is_damped():
    _, y, noise_var = simulate(64, count=1, snr=-30.0)
    plain = load("universal")
    plain.damps_faint = False
    before = plain.estimate(y, noise_var)
    energy = float(before.abs().square().sum() / noise_var)
    assert energy < 1.5
    assert_close(UNIVERSAL.estimate(y, noise_var), before * (energy / 2) ** 0.5, 0.1)
