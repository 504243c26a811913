"""The Bayes limit against a brute-force integral, and its likelihood against a dense one."""

import math

import dense
import numpy as np
import pytest
import torch
from helpers import assert_close, cecnn, error, nmse, refusal

from cecnn.channels import Pilots, SpatialChannelModel, seeded
from cecnn.estimators import Bayes, Genie
from cecnn.evaluation.scenario import Scenario
from cecnn.evaluation.scores import compare
from cecnn.narrowband.channels import toeplitz
from cecnn.narrowband.channels.covariance import covariance_column


def test_the_toeplitz_likelihood_matches_a_dense_one():
    channels = SpatialChannelModel(9, 1).draw(3, seeded(0))
    column, y = channels.bs_column + 0.1 * torch.eye(9)[0], channels.h[..., 0].cdouble()
    C = toeplitz.toeplitz(column)
    expected = -torch.linalg.slogdet(C)[1] - (y.conj() * torch.linalg.solve(C, y)).sum(1).real
    assert_close(toeplitz.log_likelihood(column, y), expected, 1e-10)


@pytest.mark.parametrize("snr", [-5, 10])
def test_one_cluster_matches_a_brute_force_integral(snr):
    source, pilots, generator = SpatialChannelModel(4, 2, 1), Pilots.dft(2), seeded(0)
    channels = source.draw(60, generator)
    y, noise_var = pilots.observe(channels, snr, generator)

    def covariances(size, points, spread):
        angles = math.pi * ((torch.arange(points).double()[:, None] + 0.5) / points - 0.5)
        return covariance_column(size, torch.ones_like(angles), angles, math.radians(spread))

    ms = toeplitz.toeplitz(covariances(2, 16, 35))
    C = np.array([dense.covariance(r, t) for r in covariances(4, 180, 2) for t in ms])
    X = np.kron(pilots.matrix.numpy().T, np.eye(4))
    observed = X @ C @ X.conj().T + float(noise_var[0]) * np.eye(8)
    vectors = y.mT.reshape(-1, 8).numpy().T
    solved = np.linalg.solve(observed, vectors[None])
    score = -(vectors.conj() * solved).sum(1).real - np.linalg.slogdet(observed)[1][:, None]
    posterior = np.exp(score - score.max(0))
    mean = (C @ X.conj().T @ solved * posterior[:, None]).sum(0) / posterior.sum(0)
    expected = mean.T.reshape(-1, 2, 4).swapaxes(1, 2)

    found, genie = (
        e.fit(source).estimate(y, noise_var, truth=channels) for e in (Bayes(), Genie())
    )
    assert error(found, expected) < 0.05 * error(genie, expected)


def test_without_evidence_a_chain_forgets_the_truth():
    """At −40 dB the estimate is that of the mean covariance, whatever δ was."""
    source, pilots = SpatialChannelModel(4, 1, 2), Pilots.dft(1)
    channels = source.draw(200, seeded(0))
    y, noise_var = pilots.observe(channels, -40, seeded(1))
    mean = toeplitz.toeplitz(source.draw(50_000, seeded(2)).bs_column.mean(0)).cfloat()
    found = Bayes(1000).fit(source).estimate(y, noise_var, truth=channels)
    assert_close(found, mean @ y * 1e-4, 0.2)


def test_it_joins_a_comparison_and_shows_its_progress(capsys, monkeypatch):
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    small = "antennas.bs=8 samples=200 snr=0 baselines.bayes.steps=300 hydra.run.dir=r"
    cecnn("evaluate estimators=[genie,bayes,universal]", small)
    assert nmse("r")["genie"] < nmse("r")["bayes"] < nmse("r")["universal"]
    assert "bayes:" in capsys.readouterr().err
    assert "orthogonal" in refusal("evaluate estimators=[bayes] pilots.kind=random")


def test_a_few_chains_give_the_nmse_of_a_chain_for_every_sample():
    source, pilots = SpatialChannelModel(4, 1, 1), Pilots.dft(1)
    rivals = {n: Bayes(100, n).fit(source) for n in (None, 300, 1500)} | {"genie": Genie()}
    scores = compare(rivals, Scenario(source, pilots).samples("val", 4000, 0, 0), pilots)
    every = scores[None]
    assert every.nmse > scores["genie"].nmse + 10 * every.stderr
    for chains in (300, 1500):  # within one block, and across two
        few = scores[chains]
        assert (few.samples, few.distance.samples) == (4000, chains)
        assert few.stderr == pytest.approx(math.hypot(scores["genie"].stderr, few.distance.stderr))
        assert abs(few.nmse - every.nmse) < 2 * few.stderr
