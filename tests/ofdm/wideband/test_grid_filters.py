"""The transforms and Wiener filters inside `wideband`, against plain transcriptions."""

import numpy as np
import pytest
import torch
from grids import patterns
from helpers import assert_close

from cecnn.channels import GridPilots, seeded
from cecnn.core.seeds import complex_normal
from cecnn.ofdm.wideband import across_subcarriers as frequency
from cecnn.ofdm.wideband import across_symbols as time
from cecnn.ofdm.wideband.angle_delay import angle_delay
from cecnn.ofdm.wideband.band import Band, fit_band
from cecnn.ofdm.wideband.local_means import local_means


@pytest.mark.parametrize("shape", [(1, 1, 1), (1, 5, 7), (3, 4, 10), (9, 8, 3), (1, 70, 1)])
def test_the_angle_delay_transform_is_a_padded_dft(shape):
    transform = angle_delay(*shape, torch.device("cpu"), torch.float32)
    signal = complex_normal(seeded(0), 2, *shape)
    padded = (*transform.plane, transform.delays)
    expected = np.fft.fftn(signal.numpy(), padded, (1, 2, 3)) / np.sqrt(np.prod(shape))
    spectrum = transform.analyse(signal.flatten(1, 2))
    assert_close(torch.complex(*spectrum.unbind(1)), expected.reshape(2, -1, padded[2]))
    assert_close(transform.synthesise(spectrum), signal.flatten(1, 2))


def plain_correlation(power, centre, width, tail, floor, lags):
    band = (
        np.sinc(width * lags) * np.exp(2j * np.pi * centre * lags) / (1 + 2j * np.pi * tail * lags)
    )
    return power * band + floor * (lags == 0)


def test_a_band_is_found_again_from_its_own_covariance():
    lags = np.subtract.outer(range(12), range(12))
    covariance = torch.from_numpy(plain_correlation(3, -0.31, 0.24, 0, 0, lags))
    least = torch.tensor(1e-5, dtype=torch.float64)
    band = fit_band(covariance, tuple(range(12)), least, frequency.FORMS, frequency.SCALES)
    assert [float(value) for value in band[:5]] == pytest.approx(
        [3, -0.31, 0.24, 0, 1e-5], rel=0.01
    )


@pytest.mark.parametrize("name", ["combs", "gaps", "slip at DC", "staggered", "type 1", "type 2"])
@pytest.mark.parametrize(("size", "tolerance"), [(18, 1e-7), (150, 0.05)])
def test_the_tiled_filter_is_the_wiener_filter(name, size, tolerance, monkeypatch):
    """Exactly while one window holds all pilots, and closely beyond."""
    known, pilots = (1.0, -0.02, 0.05, 0.0, 1e-7), GridPilots(patterns(size)[name])

    def bands(lattice, z, least_floor):
        return Band(*(torch.full_like(least_floor, value) for value in known), 1)

    monkeypatch.setattr(frequency, "_delay_bands", bands)
    C = plain_correlation(*known, np.subtract.outer(range(size), range(size)))
    white = complex_normal(seeded(0), pilots.ms, 14, size).numpy()
    y = pilots.transmit(torch.from_numpy(white @ np.linalg.cholesky(C).T)[None, None])
    for lattice in pilots.lattices:
        floor = torch.zeros(1, *lattice.streams.shape, dtype=torch.float64)
        h, _ = frequency.across_subcarriers(lattice, lattice.gather(y), floor, size)
        h = h[0, 0].unflatten(0, lattice.streams.shape)
        for streams, found in zip(lattice.streams, h, strict=True):
            t = int(lattice.symbols[-1])
            sent = pilots.values[streams, t].numpy()
            X = np.hstack([np.diag(x)[sent[0] != 0] for x in sent])
            cross = np.kron(np.eye(len(sent)), C) @ X.conj().T
            expected = cross @ np.linalg.solve(X @ cross, y[0, 0, t].numpy()[sent[0] != 0])
            assert_close(found[:, -1].flatten(), expected, tolerance)


@pytest.mark.parametrize("plane", [(1, 1), (3, 6), (12, 24)])
def test_local_means_are_cyclic_box_filters(plane):
    power = torch.rand(2, *plane, 10, generator=seeded(0))

    def box(x, *shifts):
        for axis, step in shifts:
            x = sum(np.roll(x, way, axis) for way in (-step, 0, step)) / 3
        return x

    angle, delay = ((1, 1), (2, 1)), ((3, 1),)
    expected = [box(power, *s) for s in ((), angle, delay, angle + delay)]
    expected.append(box(expected[-1], (2, 2), (3, 3)))
    assert_close(local_means(power.flatten(1, 2), plane), np.stack(expected, 1).reshape(2, 5, -1))


def test_the_filter_across_symbols_is_wieners_for_the_posterior_mean_correlation():
    times, lags = np.array([2.0, 5, 8, 11]), np.subtract.outer([2, 5, 8, 11], np.arange(14))
    mixing = torch.from_numpy(np.exp(0.2j * times)[:, None] * np.vander(times / 9, 2)).cfloat()
    h = (mixing @ complex_normal(seeded(0), 2, 100)).view(1, 1, 1, 4, 100)
    floor = torch.tensor([[[1e-3, 1e-3, 0.1, 1e-3]]], dtype=torch.float64)
    errors = time.SymbolErrors(torch.zeros(1, 1, 4, 4), floor, torch.ones(1, 1, 1))
    weights = time.across_symbols(h, torch.from_numpy(times), errors, 14)[0]

    C = (h[0, 0, 0] @ h[0, 0, 0].mH).cdouble() / 100
    power = C.trace().real / 4 + 1e-3
    C, floor, places = C[None, None] / power, floor / power, torch.from_numpy(times)
    offset = time._frequency_offset(C, floor, places, 100 / 12)
    priors = time._shape_prior(C, floor, places, offset, 100 / 12)[0, 0].tolist()
    C, N, at = C[0, 0].numpy(), np.diag(floor[0, 0]), times.astype(int)
    shapes = [np.sinc(w * lags) for w in time.WIDTHS] + [np.exp(-r * abs(lags)) for r in time.RATES]
    mean, total = 0, 0
    for share, chance in time.CENTRES.items():
        centre = share * float(offset)
        for shape, prior in zip(shapes, priors, strict=True):
            R = shape * np.exp(2j * np.pi * centre * lags)
            K = R[:, at] + N
            fit = np.trace(np.linalg.solve(K, C + N)).real ** 4 * np.linalg.det(K).real
            weight = prior * chance / (1 + (centre / time.USUAL_WIDTH) ** 2) / fit**2
            mean, total = mean + weight * R, total + weight
    expected = np.linalg.solve(mean[:, at] / total + N, mean / total).conj().T
    assert_close(weights[0, 0], expected, 1e-3)
