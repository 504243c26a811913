"""The pieces that measure uneven noise, against plain transcriptions and known truths."""

import numpy as np
import pytest
import torch
from grids import observe, patterns
from helpers import assert_close
from scipy.stats import gamma

from cecnn.channels import GridPilots, seeded
from cecnn.core.seeds import complex_normal, uniform
from cecnn.ofdm.lattice import as_combs, unit_noise
from cecnn.ofdm.noise import second_look
from cecnn.ofdm.noise.chance import mean_power
from cecnn.ofdm.noise.levels import levels
from cecnn.ofdm.noise.precision import Precision, fit_precision
from cecnn.ofdm.noise.survey import survey

PATTERNS, SEEN = patterns(192), torch.ones(3, 96, dtype=torch.bool)


@pytest.mark.parametrize("terms", [3, 20, 500])
def test_the_quantiles_are_those_of_a_gamma_distribution(terms):
    assert mean_power(terms, 0) == pytest.approx(gamma.median(terms) / terms, rel=0.01)
    assert mean_power(terms, 3) == pytest.approx(gamma.isf(0.00135, terms) / terms, rel=0.02)


def test_a_precision_is_a_matrix_for_each_pilot():
    generator = seeded(0)
    factor, z = complex_normal(generator, 2, 3, 4, 4), complex_normal(generator, 2, 4, 2, 8)
    precision = Precision(uniform(generator, 2, 4, 2, 8).float(), factor @ factor.mH, 3)
    expected = torch.empty_like(z)
    for b, p, n in np.ndindex(2, 2, 8):
        root = precision.root[b, :, p, n].diag().cfloat()
        expected[b, :, p, n] = root @ precision.shape[b, n // 3] @ root @ z[b, :, p, n]
    assert_close(precision(z), expected)


def test_levels_rise_only_where_the_noise_does():
    true = torch.full((1, 3, 96), 2.0)
    true[:, :, 10], true[:, :, 40:64] = 2000, 60
    true[:, 1] *= 30
    power = true * complex_normal(seeded(1), 8, 3, 96).abs().square().mean(0)
    found = levels(power, SEEN, 8, torch.tensor([1e-3]))
    assert float(found.floor) == pytest.approx(2, rel=0.15)
    assert (found.pilot / true).log10().abs().max() < 0.4


def test_a_few_uneven_blocks_still_have_a_floor():
    power = torch.tensor([[[1.0, 0.7, 3.1, 3.5]]])
    assert 0.7 <= float(levels(power, SEEN[:1, :4], 36, torch.tensor([1e-3])).floor) <= 3.5


def test_a_fitted_precision_whitens_an_interferer_and_leaves_white_noise_alone():
    generator = seeded(2)
    noise, direction = complex_normal(generator, 1, 8, 3, 96), complex_normal(generator, 8, 1, 1)
    other = 10 * direction * complex_normal(generator, 3, 96) * (torch.arange(96) < 48)
    precision = fit_precision(noise + other, SEEN, 6, torch.ones(1))
    weighted = (other.conj() * precision(other[None])).real.sum(1)
    assert weighted[..., :48].mean() < 2  # of 800 before
    assert_close(precision(noise)[..., 60:], noise[..., 60:], 0.15)


def test_the_second_look_is_the_error_of_predicting_each_cell_from_all_others():
    generator, k = seeded(3), torch.arange(40)
    z = 30 * (0.5j * k).exp() + complex_normal(generator, 1, 3, 1, 40)
    lags = second_look._correlation(z[:, :, 0].cdouble())[0, k[:, None] - k]
    expected = torch.empty(3, 40, dtype=torch.complex128)
    for n in k:
        weights = torch.linalg.solve(lags[k != n][:, k != n].mH, lags[n, k != n].conj()).conj()
        variance = (lags[n, n] - weights @ lags[k != n, n]).real
        expected[:, n] = (z[0, :, 0, n] - z[0, :, 0, k != n].cdouble() @ weights) / variance.sqrt()
    found = second_look.standardised(z, k >= 0)[0, :, 0]
    assert_close(found / found.norm(), (expected / expected.norm()).cfloat(), 1e-3)
    assert float(found.abs().square().mean()) == pytest.approx(1, rel=0.4)


@pytest.mark.parametrize("name", ["one symbol", "gaps", "staggered", "type 1", "type 2, double"])
@pytest.mark.parametrize("snr", [0, 35])
def test_the_unpredicted_part_holds_the_noise_and_no_channel(name, snr):
    _, y, noise_var = observe(PATTERNS[name], snr=snr, count=6, delay_spread=200e-9)
    lattice = GridPilots(PATTERNS[name]).lattices[0]
    z = as_combs(unit_noise(y, noise_var, lattice)[0])
    coloured, noise, seen = survey(z, lattice, torch.ones(len(z)))
    assert not coloured.any()
    assert float(noise[:, :, seen].abs().square().mean()) == pytest.approx(1, abs=0.2)
