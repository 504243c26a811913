import dense
import numpy as np
import pytest
import torch
from helpers import assert_close, simulate
from hypothesis import given
from hypothesis import strategies as st

from cecnn import InputError
from cecnn.channels import Pilots, RecordedChannels, SpatialChannelModel, seeded
from cecnn.narrowband.channels import toeplitz
from cecnn.narrowband.channels.covariance import covariance_column
from cecnn.narrowband.channels.mix import ChannelMix
from cecnn.narrowband.channels.scm import kronecker_channels


def column(antennas, gains, degrees, spread):
    gains, degrees = (torch.tensor([x], dtype=torch.float64) for x in (gains, degrees))
    return covariance_column(antennas, gains, degrees.deg2rad(), np.radians(spread))


@pytest.mark.parametrize("spread", [0.5, 2, 35])
@pytest.mark.parametrize("degrees", [[0, 20], [90, -90], [89, -47]])
def test_covariance_matches_quadrature(degrees, spread):
    expected = dense.quadrature_column(17, [0.3, 0.7], np.radians(degrees), np.radians(spread))
    np.testing.assert_allclose(column(17, [0.3, 0.7], degrees, spread)[0], expected, atol=1e-7)


def test_covariance_without_spread_is_the_steering_vector_on_a_large_array():
    steering = np.exp(-1j * np.pi * np.arange(1024) * np.sin(np.radians(88)))
    np.testing.assert_allclose(column(1024, [1], [88], 0)[0], steering, atol=1e-9)


@pytest.mark.parametrize(("size", "spread"), [(1, 2), (7, 35), (64, 2), (256, 0)])
def test_schur_factor_reproduces_the_covariance(size, spread):
    t = column(size, [0.4, 0.6], [89, -30], spread)
    factor = toeplitz.colour(t, torch.eye(size, dtype=torch.complex128)[..., None])[..., 0]
    np.testing.assert_allclose(factor @ factor.mH, dense.toeplitz(t[0]), atol=1e-8)


@given(st.integers(1, 20), st.integers(-90, 90))
def test_toeplitz_solve_and_multiply(size, angle):
    t = column(size, [1], [angle], 5)
    t[:, 0] += 0.01
    x = torch.randn(1, size, dtype=torch.complex128, generator=seeded(size))
    assert_close(toeplitz.multiply(t, x)[0], dense.toeplitz(t[0]) @ x[0].numpy(), 1e-10)
    assert_close(toeplitz.solve(t, x)[0], np.linalg.solve(dense.toeplitz(t[0]), x[0]), 1e-9)


def test_sample_covariance_matches_the_theory():
    count, bs, ms = 40_000, column(5, [0.5, 0.5], [10, -60], 2), column(3, [1], [40], 35)
    channels = kronecker_channels(bs.expand(count, -1), ms.expand(count, -1), seeded(0))
    h = channels.h.mT.flatten(1).numpy()
    theory = dense.covariance(bs[0], dense.toeplitz(ms[0]))
    np.testing.assert_allclose(h.T @ h.conj() / count, theory, atol=4 / count**0.5)
    np.testing.assert_allclose(h.T @ h / count, 0, atol=5 / count**0.5)


def test_delta_is_fresh_and_uniform_in_angle():
    t = SpatialChannelModel(2, 2, 1, 0, 0).draw(20_000, seeded(0))
    bs, ms = ((-c.angle() / np.pi).asin() for c in (t.bs_column[:, 1], t.ms_covariance[:, 1, 0]))
    for angles in (bs, ms):
        np.testing.assert_allclose(
            angles.histc(6, -np.pi / 2, np.pi / 2) / 20_000, 1 / 6, atol=0.01
        )
    assert abs(np.corrcoef(bs, ms)[0, 1]) < 0.03


@pytest.mark.parametrize("share", [{}, {"other_spreads": 1}, {"rays": 1}, {"uncorrelated": 1}])
def test_every_family_of_the_mix_has_unit_power(share):
    h = ChannelMix(SpatialChannelModel(8, 3), [1, 3], **share).draw(5000, seeded(0)).h
    assert h.abs().square().mean() == pytest.approx(1, abs=0.04)


def test_blocks_are_fixed_by_their_key_and_only_grow():
    def drawn(count, *key):
        return torch.cat([block.h for block in SpatialChannelModel(4, 1).blocks(count, *key)])

    assert torch.equal(drawn(1100, 0, "test")[:50], drawn(50, 0, "test"))
    everything = torch.cat([drawn(1100, 0, "test"), drawn(50, 0, "val"), drawn(50, 1, "test")])
    assert len(torch.view_as_real(everything).unique(dim=0)) == 1200


@pytest.mark.parametrize(("ms", "count"), [(1, 1), (2, 2), (3, 8), (4, 3)])
def test_dft_pilots(ms, count):
    pilots = Pilots.dft(ms, count)
    assert_close(pilots.matrix, dense.dft(max(ms, count))[:ms, :count] / ms**0.5, 1e-12)
    assert pilots.orthogonal == (count >= ms)


@pytest.mark.parametrize("pilots", [Pilots.dft(3, 5), Pilots.dft(3, 2), Pilots.random(3, 4)])
def test_noise_follows_the_papers_snr(pilots):
    channels, y, noise_var = simulate(6, 3, pilots, 2000, snr=7)
    X = dense.operator(pilots.matrix.numpy(), 6)
    for n in range(3):
        C = dense.covariance(channels.bs_column[n], channels.ms_covariance[n])
        expected = np.trace(C @ X.conj().T @ X).real / (6 * pilots.count * 10**0.7)
        assert noise_var[n] == pytest.approx(expected)
    noise = (y - channels.h @ pilots.matrix.cfloat()) / noise_var.sqrt()[:, None, None]
    assert noise.abs().square().mean() == pytest.approx(1, abs=0.03)


def test_recorded_channels_are_scaled_and_split_apart():
    h = 1e-6 * torch.randn(50, 4, 2, dtype=torch.complex64) * torch.arange(50)[:, None, None]
    source = RecordedChannels(h)
    assert (source.size, source.dropped) == (49, 1)
    np.testing.assert_allclose(source.h.abs().square().mean((1, 2)), 1, rtol=1e-5)
    parts = [next(source.split(name).blocks(99)).h for name in ("train", "val", "test")]
    assert list(map(len, parts)) == [39, 5, 5]
    assert len(torch.view_as_real(torch.cat(parts)).unique(dim=0)) == 49
    drawn = source.split("train").draw(500, seeded(0)).h
    assert set(drawn[:, 0, 0].tolist()) == set(parts[0][:, 0, 0].tolist())
    power = RecordedChannels(h, "dataset").h.abs().square().mean((1, 2))
    assert power.mean() == pytest.approx(1) and power.max() > 100 * power.min()


def test_recorded_channels_refuse_nan_by_index():
    h = np.ones((9, 4, 2), complex)
    h[7, 1, 1] = np.nan
    with pytest.raises(InputError, match="Sample 7"):
        RecordedChannels(h)
