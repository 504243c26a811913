import dense
import numpy as np
import pytest
import torch
from helpers import assert_close, error, problems, simulate
from hypothesis import given

from cecnn import InputError, load
from cecnn import estimators as est
from cecnn.channels import Pilots, RecordedChannels, SpatialChannelModel, seeded
from cecnn.narrowband.baselines import sampled_prior
from cecnn.networks import CircularCNN


def covariances(channels):
    return list(map(dense.covariance, channels.bs_column, channels.ms_covariance))


def check(estimator, problem, reference, tolerance=1e-4):
    """reference(sample number, Y, σ², X′) gives one dense estimate."""
    pilots, channels, y, noise_var = problem
    estimator.fit(SpatialChannelModel(*channels.h.shape[1:]))
    expected = [
        reference(n, y[n].numpy(), float(noise_var[n]), pilots.matrix.numpy())
        for n in range(len(y))
    ]
    assert_close(estimator.estimate(y, noise_var, pilots, truth=channels), expected, tolerance)


def grid_of(problem, points):
    return covariances(SpatialChannelModel(*problem[1].h.shape[1:]).draw(points, seeded(0, "grid")))


@given(problems())
def test_ls(problem):
    check(est.LeastSquares(), problem, lambda n, Y, noise, X: dense.ls(Y, X))


@given(problems(orthogonal=True))
def test_ml(problem):
    check(est.MaximumLikelihood(), problem, lambda n, *sample: dense.ml(*sample))


@given(problems())
def test_genie(problem):
    C = covariances(problem[1])
    check(est.Genie(), problem, lambda n, *sample: dense.genie(*sample, C[n]), 1e-5)


@given(problems())
def test_ge(problem):
    C = grid_of(problem, 12)
    check(est.Gridded(12), problem, lambda n, *sample: dense.gridded(*sample, C), 1e-3)


@given(problems())
def test_se(problem):
    C = grid_of(problem, 12)
    check(est.Structured(12), problem, lambda n, *sample: dense.structured(*sample, C), 1e-3)


@given(problems())
def test_fe(problem):
    bs, ms = (
        dense.quadrature_column(size, [1], [0], np.radians(spread), 20_001)
        for size, spread in zip(problem[1].h.shape[1:], (2, 35), strict=True)
    )
    C = dense.covariance(bs, dense.toeplitz(ms))
    check(est.Fast(), problem, lambda n, *sample: dense.fast(*sample, C), 2e-3)


# With one pilot, all antennas' atoms tie. With S = 2, so do those that span the last dimension.
@given(problems().filter(lambda p: p[0].count >= min(2, p[0].ms) and p[1].h.shape[1] > 4))
def test_omp(problem):
    h = problem[1].h.numpy()
    check(est.GenieOMP(), problem, lambda n, Y, noise, X: dense.omp(Y, X, h[n]))


@given(problems())
def test_lmmse(problem):
    training = next(SpatialChannelModel(*problem[1].h.shape[1:]).blocks(20, 0, "fit")).h
    h = np.array([dense.vec(H) for H in training])
    prior = [1], [h.mean(0)], [np.atleast_2d(np.cov(h.T, bias=True))]
    check(est.LMMSE(20), problem, lambda n, *sample: dense.mixture(*sample, *prior))


@pytest.mark.parametrize("pilots", [Pilots.dft(2), Pilots.random(2, 1), Pilots.random(2, 3)])
def test_gmm_applies_the_mixture_that_its_package_fitted(pilots):
    from gmm_estimator import GmmEstimator

    source, (_, y, _) = SpatialChannelModel(5, 2), simulate(5, 2, pilots)
    ours = est.GaussianMixture(3, samples=600, iterations=200).fit(source)
    theirs = GmmEstimator(3, max_iter=200, random_state=0)
    theirs.fit(next(source.blocks(600, 0, "fit")).h.flatten(1).cdouble().numpy())
    X = np.kron(np.eye(5), pilots.matrix.T.contiguous())
    expected = theirs.estimate(y.flatten(1).numpy(), 0.3 * np.eye(len(X)), X)
    assert_close(ours.estimate(y, 0.3, pilots).flatten(1), expected)


def test_ge_does_not_depend_on_how_the_grid_is_grouped(monkeypatch):
    _, y, noise_var = simulate(count=20, snr=15)
    estimator = est.Gridded().fit(SpatialChannelModel(16, 2))
    at_once = estimator.estimate(y, noise_var)
    monkeypatch.setattr(sampled_prior, "GROUP_ENTRIES", 1)
    assert_close(estimator.estimate(y, noise_var), at_once)


def test_block_path_equals_diagonal_path_on_dft_pilots():
    pilots, as_general = Pilots.dft(3, 5), Pilots(Pilots.dft(3, 5).matrix)
    as_general.orthogonal = False
    _, y, noise_var = simulate(11, 3, pilots)
    for estimator in (est.Structured(), est.Fast()):
        estimator.fit(SpatialChannelModel(11, 3))
        assert_close(*(estimator.estimate(y, noise_var, p) for p in (as_general, pilots)))


def test_genie_error_matches_its_closed_form():
    pilots = Pilots.random(2, 3)
    channels, y, noise_var = simulate(8, 2, pilots, 3000)
    X = dense.operator(pilots.matrix.numpy(), 8)
    theory = [
        np.trace(C - dense.mmse_filter(C, X, float(noise)) @ X @ C).real / 16
        for C, noise in zip(covariances(channels), noise_var, strict=True)
    ]
    estimate = est.Genie().estimate(y, noise_var, pilots, truth=channels)
    assert error(estimate, channels.h) == pytest.approx(np.mean(theory), rel=0.025)


def initialised_cnn():
    network = CircularCNN(16, 2)
    network.initialise()
    return network


EVERY_ESTIMATOR = {
    "ls": est.LeastSquares,
    "lmmse": lambda: est.LMMSE(500),
    "ml": est.MaximumLikelihood,
    "omp": est.GenieOMP,
    "fe": est.Fast,
    "se": est.Structured,
    "ge": est.Gridded,
    "genie": est.Genie,
    "gmm": lambda: est.GaussianMixture(2, 500, 3),
    "relu": initialised_cnn,
    "universal": lambda: load("universal"),
}


@pytest.mark.parametrize("name", EVERY_ESTIMATOR)
def test_more_pilots_act_as_a_higher_snr(name):
    """Y·X′⁺·X″ is the same sample, as U pilots X″ would show it at the SNR snr·N/U."""
    many, few = Pilots.dft(2, 8), Pilots.dft(2)
    channels, y, noise_var = simulate(pilots=many, count=30, snr=0)
    estimator = EVERY_ESTIMATOR[name]().fit(SpatialChannelModel(16, 2))
    reduced = y @ (many.pseudo_inverse @ few.matrix).cfloat()
    assert_close(
        estimator.estimate(y, noise_var, many, truth=channels),
        estimator.estimate(reduced, noise_var / 4, few, truth=channels),
    )


@pytest.mark.parametrize("name", EVERY_ESTIMATOR)
def test_chunks_do_not_change_the_result_or_the_input(name):
    channels, y, noise_var = simulate(count=7, snr=torch.linspace(-5, 20, 7))
    estimator, before = EVERY_ESTIMATOR[name]().fit(SpatialChannelModel(16, 2)), y.clone()
    whole = estimator.estimate(y, noise_var, truth=channels)
    estimator.chunk_entries = 3 * 32
    assert_close(estimator.estimate(y, noise_var, truth=channels), whole)
    assert torch.equal(y, before)


def test_only_a_declared_genie_sees_the_truth():
    class Spy(est.Estimator):
        def compute(self, observation):
            assert observation.truth is None
            return observation.y

    channels, y, noise_var = simulate()
    assert torch.equal(Spy().estimate(y, noise_var, truth=channels), y)
    with pytest.raises(InputError, match="truth="):
        est.Genie().estimate(y, noise_var)


@pytest.mark.parametrize("kind", [est.Gridded, est.Structured, est.Fast, est.LMMSE])
def test_an_unfitted_estimator_says_so(kind):
    with pytest.raises(InputError, match=r"\.fit"):
        kind().estimate(*simulate()[1:])


@pytest.mark.parametrize("kind", [est.Gridded, est.Structured, est.Fast])
def test_recorded_channels_have_no_delta(kind):
    with pytest.raises(InputError, match="has none"):
        kind().fit(RecordedChannels(simulate()[0].h))
