"""Where the paper's CNN starts, and that training from there does justice to its form."""

import numpy as np
import pytest
from helpers import QUICK, assert_close, cecnn, error, nmse

from cecnn.channels import Pilots, SpatialChannelModel, seeded
from cecnn.core.model_settings import Task
from cecnn.estimators import Fast, LeastSquares
from cecnn.narrowband.cnn.starts import fast_estimator, one_cluster
from cecnn.networks import CircularCNN


def started(activation, source, pilots, snr_db):
    network = CircularCNN(source.bs, source.ms, activation, blocks=not pilots.orthogonal)
    snr = pilots.snr_gain * 10 ** (snr_db / 10)
    network.initialise(Task(source, pilots, (snr, snr), True, False, 0))
    return network


def observed(source, pilots, snr_db):
    channels = source.draw(2000, seeded("val"))
    return channels.h, *pilots.observe(channels, snr_db, seeded("noise"))


@pytest.mark.parametrize(("bs", "ms", "count"), [(16, 2, 2), (9, 3, 6), (8, 1, 1)])
def test_fe_is_one_setting_of_the_softmax_weights(bs, ms, count):
    source, pilots = SpatialChannelModel(bs, ms, 1), Pilots.dft(ms, count)
    _, y, noise_var = observed(source, pilots, 0)
    start = fast_estimator(one_cluster((bs, ms)), pilots.gain)
    network = CircularCNN(bs, ms, "softmax")
    network.set_diagonal_weights(*start._replace(a1=start.a1 * (1 + pilots.gain)))
    assert_close(*(e.estimate(y, noise_var, pilots) for e in (network, Fast().fit(source))), 1e-3)


@pytest.mark.parametrize(
    ("activation", "clusters", "snr_db", "marks_loud_bins"),
    [
        ("softmax", 1, -5, True),
        ("softmax", 3, -5, False),
        ("relu", 1, -15, True),
        ("relu", 1, -10, False),
        ("relu", 3, -10, True),
    ],
)
def test_the_start_is_the_one_that_trains_best(activation, clusters, snr_db, marks_loud_bins):
    network = started(activation, SpatialChannelModel(64, 2, clusters), Pilots.dft(2), snr_db)
    assert (network.first.kernel.sum() > 0) == marks_loud_bins


@pytest.mark.parametrize("activation", ["relu", "softmax"])
@pytest.mark.parametrize("snr_db", [-40, -10])
@pytest.mark.parametrize(("bs", "pilots"), [(16, Pilots.random(3, 2)), (1, Pilots.dft(1))])
def test_a_fitted_start_is_no_worse_than_zero_or_ls(activation, snr_db, bs, pilots):
    source = SpatialChannelModel(bs, pilots.ms)
    h, *sample = observed(source, pilots, snr_db)
    found = started(activation, source, pilots, snr_db).estimate(*sample, pilots)
    plain = min(error(0 * h, h), error(LeastSquares().estimate(*sample, pilots), h))
    assert error(found, h) < 1.001 * plain


def test_a_trained_softmax_cnn_beats_fe_on_one_faint_cluster():
    point = "snr=-10 channel.clusters=1 samples=2000 estimators=[fe] recipe.epochs=2"
    cecnn("train model=softmax hydra.run.dir=r", point)
    assert nmse("r")["softmax"] < 0.99 * nmse("r")["fe"]


@pytest.mark.parametrize("model", ["relu", "softmax"])
def test_the_scale_of_the_pilots_leaves_a_training_as_it_is(model):
    job = f"train {QUICK} model={model} snr=10 pilots.kind=file trainer.logger=false"
    for name, scale in (("unit", 1), ("small", 0.01)):
        np.save(f"{name}.npy", scale * Pilots.dft(2).matrix.numpy())
        cecnn(job, f"pilots.path={name}.npy hydra.run.dir={name}")
    assert nmse("small")[model] == pytest.approx(nmse("unit")[model], rel=1e-3)
