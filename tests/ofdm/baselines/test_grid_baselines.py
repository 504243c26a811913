"""Pilot patterns, and the classical estimators on them against dense solves."""

import numpy as np
import pytest
import torch
from grids import SLOT, comb, dense_lmmse, dmrs, patterns
from helpers import assert_close

from cecnn import InputError
from cecnn.channels import Grid, GridPilots, RayModel, RecordedChannels, seeded
from cecnn.estimators import DelayWindow, KroneckerLMMSE, LinearLS

PATTERNS = patterns()
SMALL = {name: p[:6, 2:8] for name, p in patterns(12).items()}


def normal(*shape):
    generator = np.random.default_rng(shape)
    return generator.standard_normal(shape) + 1j * generator.standard_normal(shape)


def covariance(size):
    return normal(size, size) @ normal(size, size).conj().T / size


@pytest.mark.parametrize("name", SMALL)
def test_kronecker_lmmse_matches_a_dense_solve(name):
    pilots, Y = SMALL[name], normal(2, 2, 6, 12)
    factors = covariance(2), covariance(6), covariance(12)
    found = KroneckerLMMSE().set_covariances(*factors).estimate(Y, [0.3, 2], pilots, None, True)
    for sample, noise_var in enumerate([0.3, 2]):
        for ours, dense in zip(
            found, dense_lmmse(Y[sample], noise_var, pilots, *factors), strict=True
        ):
            assert_close(ours[sample], dense, 1e-8)


@pytest.mark.parametrize("name", ["combs", "gaps", "staggered", "type 1", "DFT in time"])
def test_the_delay_window_matches_a_dense_solve(name):
    pilots, Y = SMALL[name], 3 * normal(2, 6, 12)
    used = (pilots != 0).any(0)
    power = (np.mean(abs(Y[:, used]) ** 2) - 0.5) / np.mean((abs(pilots) ** 2).sum(0)[used])

    def averaged(low, high, size):
        turns = low + (high - low) * (np.arange(2000) + 0.5) / 2000
        waves = np.exp(-2j * np.pi * np.outer(np.arange(size), turns))
        return waves @ waves.conj().T / len(turns)

    factors = power * np.eye(2), averaged(-0.02, 0.02, 6), averaged(-0.01, 0.1, 12)
    found = DelayWindow(-0.01, 0.1, 0.02).estimate(Y, 0.5, pilots, return_variance=True)
    for ours, dense in zip(found, dense_lmmse(Y, 0.5, pilots, *factors), strict=True):
        assert_close(ours, dense)


def test_the_fitted_covariances_are_those_of_the_channels():
    factors = [covariance(size) / np.diag(covariance(size)).real.mean() for size in (2, 3, 4)]
    roots = map(np.linalg.cholesky, factors)
    h = np.einsum("sa,tb,kc,nabc->nstk", *roots, normal(8000, 2, 3, 4))[:, :, None]
    fitted = KroneckerLMMSE(8000).fit(RecordedChannels(h, "dataset"))
    Y, pilots = normal(2, 3, 4), np.ones((1, 3, 4))
    assert_close(fitted.estimate(Y, 1, pilots), dense_lmmse(Y, 1, pilots, *factors)[0], 0.03)


@pytest.mark.parametrize("name", PATTERNS)
def test_ls_recovers_flat_channels_and_knows_its_noise(name):
    pilots = PATTERNS[name]
    h = np.broadcast_to(normal(2, len(pilots), 1, 1), (2, *pilots.shape))
    assert_close(LinearLS().estimate((h * pilots).sum(1), None, pilots), h, 1e-9)
    noise, variance = LinearLS().estimate(normal(100, 14, 48), 2, pilots, return_variance=True)
    assert np.mean(abs(noise) ** 2 / variance) == pytest.approx(1, abs=0.06)


def test_ls_matches_a_dense_solve_and_straight_lines():
    pilots, Y = dmrs(2, [0, 13]), normal(1, 14, 48)
    expected = np.empty((2, 14, 48), complex)
    for t in (0, 13):
        cells = [
            np.linalg.solve(pilots[:, t, [k, k + 2]].T, Y[0, t, [k, k + 2]])
            for k in range(0, 48, 4)
        ]
        expected[:, t] = [np.interp(range(48), range(1, 48, 4), h) for h in np.transpose(cells)]
    expected = np.linspace(expected[:, 0], expected[:, 13], 14, axis=1)
    assert_close(LinearLS().estimate(Y, 1, pilots)[0, ..., 1:46], expected[..., 1:46], 1e-9)


def test_dmrs_ports_follow_the_standard():
    """TS 38.211, tables 6.4.1.1.3-1 and -2."""
    one, two = (dmrs(4 * (kind + 1), [2, 3], kind) for kind in (1, 2))
    assert np.flatnonzero(one[2, 2])[:3].tolist() == [1, 3, 5]
    assert np.flatnonzero(two[4, 2])[:4].tolist() == [4, 5, 10, 11]
    assert (one[5, 2:4, :4:2] / one[0, 2:4, :4:2]).tolist() == [[1, -1], [-1, 1]]
    assert (two[6, 2:4, :2] / two[0, 2:4, :2]).tolist() == [[1, 1], [-1, -1]]


@pytest.mark.parametrize(
    ("pilots", "message"),
    [
        (np.ones((2, 14, 48)), "no cover code"),
        (np.concatenate([comb(1), 0 * comb(1)]), "Stream 1 .* no pilot"),
        (np.zeros((1, 14, 48)), "all zero"),
        (np.ones((14, 48)), r"\(U, T, K\)"),
        (np.ones((33, 14, 48)), "streams .* 1 to 32"),
        (np.ones((1, 14, 47)), r"pilots have \(14, 47\)"),
    ],
)
def test_a_pattern_that_cannot_be_served_is_refused(pilots, message):
    with pytest.raises(InputError, match=message):
        LinearLS().estimate(np.ones((2, 14, 48)), 1, pilots)


def test_other_refusals_name_the_remedy():
    with pytest.raises(InputError, match="only a part"):
        DelayWindow().estimate(np.ones((2, 14, 48)), 1, np.concatenate([comb(1), comb(1, None, 2)]))
    with pytest.raises(InputError, match="adjacent pairs"):
        GridPilots.dmrs(SLOT, 5, [2, 11])
    with pytest.raises(InputError, match=r"\.fit"):
        KroneckerLMMSE().estimate(np.ones((2, 1, 8)), 1)
    fitted = KroneckerLMMSE(4).fit(RayModel([2], 1, Grid(1, 8)))
    with pytest.raises(InputError, match="Fit one for this grid"):
        fitted.estimate(np.ones((2, 1, 9)), 1)


def test_observations_have_the_stated_noise():
    pilots, generator = GridPilots(dmrs(4, [2])), seeded(0)
    channels = RayModel([4], 4, SLOT).draw(20, generator)
    y, noise_var = pilots.observe(channels, 10, generator)
    noise = y - torch.einsum("bsutk,utk->bstk", channels.h, pilots.values.cfloat())
    assert noise_var.tolist() == pytest.approx([0.1] * 20)
    assert float(noise.abs().square().mean()) == pytest.approx(0.1, rel=0.02)
