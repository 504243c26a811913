"""What `cecnn.load(...).estimate` promises."""

import sys

import numpy as np
import pytest
import torch
from helpers import assert_close, error, simulate, succeed, warned

from cecnn import InputError, load
from cecnn.channels import Pilots
from cecnn.estimators import LeastSquares
from cecnn.narrowband.noise.level import estimate_noise
from cecnn.storage.runs import UNIVERSAL

pytestmark = pytest.mark.filterwarnings("ignore::cecnn.EstimateWarning")  # tiny and real inputs


@pytest.fixture(scope="module")
def universal():
    return load("universal")


def test_the_weights_are_small():
    assert UNIVERSAL.stat().st_size <= 200_000


def test_using_it_imports_neither_lightning_nor_hydra():
    script = (
        "import sys, numpy, cecnn, cecnn.estimators, cecnn.channels;"
        "cecnn.load('universal').estimate(numpy.ones((8, 2)), None);"
        "print([m for m in ('pytorch_lightning', 'hydra', 'omegaconf') if m in sys.modules])"
    )
    assert succeed([sys.executable, "-c", script]).stdout.strip() == "[]"


@pytest.mark.parametrize("batch", [(), (0,), (1,), (2, 3), (2, 0, 3)])
@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_shape_type_and_precision_follow_the_input(universal, batch, dtype):
    y = np.ones((*batch, 5, 3), dtype)
    for noise_var in (0.1, np.full(batch, 0.1), None):
        h = universal.estimate(y, noise_var)
        assert (type(h), h.shape, h.dtype) == (np.ndarray, y.shape, dtype)
    tensor = universal.estimate(torch.from_numpy(y).requires_grad_(), 0.1)
    assert isinstance(tensor, torch.Tensor) and not tensor.requires_grad


def test_any_memory_layout_gives_the_same_estimate(universal):
    y = simulate()[1].numpy()
    frozen = y.copy()
    frozen.flags.writeable = False
    forms = [np.asfortranarray(y), y.astype(">c8"), y[::-1].copy()[::-1], frozen, y.tolist()]
    forms += [torch.from_numpy(y.conj()).conj(), torch.from_numpy(y).mT.contiguous().mT]
    for form in forms:
        assert_close(universal.estimate(form, 0.3), universal.estimate(y, 0.3))


@pytest.mark.parametrize("scale", [1e-6j, -3e4, 1e-60])
@pytest.mark.parametrize("blind", [False, True])
def test_estimates_scale_with_the_input(universal, scale, blind):
    y = simulate()[1].cdouble()
    scaled = universal.estimate(scale * y, None if blind else 0.3 * abs(scale) ** 2)
    assert_close(scaled / scale, universal.estimate(y, None if blind else 0.3))


@pytest.mark.parametrize("noise_var", [0.1, 1e-300, None])
def test_zeros_give_zeros(universal, noise_var):
    assert not universal.estimate(np.zeros((2, 8, 2), np.complex64), noise_var).any()


@pytest.mark.parametrize("noise_var", [1e-12, 1e-300])
def test_without_noise_the_estimate_is_least_squares(universal, noise_var):
    y = simulate()[1]
    assert_close(universal.estimate(y, noise_var), LeastSquares().estimate(y, 1))


def test_any_orthogonal_pilots_serve(universal):
    pilots = Pilots(3 * np.array([[1, 1, 1, 1], [1, -1, 1, -1]]))
    channels, y, noise_var = simulate(32, 2, pilots, 100)
    estimate = universal.estimate(y, noise_var, pilots.matrix.numpy())
    assert error(estimate, channels.h) < 0.4 * error(
        LeastSquares().estimate(y, 1, pilots), channels.h
    )


@pytest.mark.parametrize("count", [2, 3])
def test_blind_noise_is_nearly_unbiased(count):
    pilots = Pilots.dft(2, count)
    _, y, noise_var = simulate(64, 2, pilots, 300)
    assert (estimate_noise(y, pilots) / noise_var).mean() == pytest.approx(1, abs=0.08)


@pytest.mark.parametrize(("ms", "decimals"), [(8, 4), (3, 3), (32, 3)])
def test_rounded_pilots_count_as_orthogonal_and_are_undone_exactly(universal, ms, decimals):
    rounded = Pilots(Pilots.dft(ms).matrix.numpy().round(decimals))
    assert rounded.orthogonal and rounded.matches(Pilots.dft(ms))
    for snr, limit in ((5.0, 0.15), (90.0, 1.1e-9)):
        channels, y, noise_var = simulate(32, ms, rounded, 20, snr)
        assert error(universal.estimate(y, noise_var, rounded), channels.h) < limit


def test_a_doubtful_shape_gets_a_warning(universal):
    def single_pilot(bs, count):
        return simulate(bs, 1, count=count)[1][..., 0]

    def transposed(bs, ms):
        return simulate(bs, ms, count=20)[1].mT

    doubtful = [single_pilot(64, 200), single_pilot(16, 200), single_pilot(64, 20)]
    for y in (*doubtful, transposed(64, 4), transposed(64, 8)[0], transposed(16, 16)):
        estimate, messages = warned(universal.estimate, y, 0.3)
        assert len(messages) == 1 and "Y[..., None]" in messages[0]
        same, messages = warned(universal.estimate, y, 0.3, Pilots.dft(y.shape[-1]))
        assert torch.equal(estimate, same) and not messages
    assert "Y is real" in warned(universal.estimate, simulate()[1].real, 0.3)[1][0]


@pytest.mark.parametrize("size", [(4, 4), (8, 8), (16, 16), (64, 16), (64, 2), (128, 32)])
def test_an_ordinary_shape_gets_no_warning(universal, size):
    y = simulate(*size, count=3, snr=torch.tensor([-10.0, 5.0, 30.0]))[1]
    for form in (y, *y, torch.randn_like(y), torch.randn_like(y[0])):
        assert not warned(universal.estimate, form, 0.3)[1]


Y = np.ones((3, 8, 2))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((Y * [[[1]], [[1]], [[np.nan]]], 1), "NaN or infinity in sample 2"),
        ((Y * np.inf, None), "NaN or infinity"),
        ((np.ones(8), 1), r"\(\.\.\., S, N\)"),
        ((np.ones((3, 2, 8)), 1), "at least 4 BS antennas"),
        ((np.array([["a"]]), 1), "not numbers"),
        ((Y, 0), "positive"),
        ((Y, [1, -1, 1]), "positive"),
        ((Y, np.nan), "finite"),
        ((Y, 1j), "real"),
        ((Y, [1, 1]), "one per sample"),
        ((np.ones((3, 3, 8, 2)), [1, 1, 1]), "one per sample"),
        ((Y, 1, np.eye(3)), "pilots are 3×3"),
        ((Y, 1, np.zeros((2, 2))), "all zero"),
        ((Y, 1, [[1, 1], [0, 1]]), "cecnn train model=relu pilots.kind=file"),
    ],
)
def test_bad_input_gets_a_clear_error(universal, arguments, message):
    with pytest.raises(InputError, match=message):
        universal.estimate(*arguments)
