"""Each step of the C code, against torch or the obvious dense form."""

import copy
import ctypes

import numpy as np
import pytest
import torch
from exportable import shaken
from helpers import ROOT, assert_close, succeed

from cecnn.native.fft_plan import long_fft_plan
from cecnn.networks import Wideband
from cecnn.ofdm.grid import Panel
from cecnn.ofdm.noise.blocks import block_noise, windows
from cecnn.ofdm.noise.measurement import measure
from cecnn.ofdm.pilots import GridPilots
from cecnn.ofdm.wideband import across_subcarriers, across_symbols, band
from cecnn.ofdm.wideband.angle_delay import angle_delay
from cecnn.ofdm.wideband.export.c_file import generate
from cecnn.ofdm.wideband.features import summary_of

ARRAY, S = Panel(2, 2, 3), 12


@pytest.fixture(scope="module")
def network():
    """Four stages, so that one makes its local means anew; and sizes that fit no register tile."""
    with torch.random.fork_rng():
        torch.manual_seed(0)
        return shaken(Wideband(4, 7, 5), 0.05).requires_grad_(False)


@pytest.fixture(scope="module")
def c(network, tmp_path_factory):
    source = tmp_path_factory.mktemp("probes") / "net.c"
    source.write_text(generate(network, ARRAY).code + (ROOT / "tests/slot_probes.c").read_text())
    built = str(source.with_suffix(".so"))
    succeed(["cc", "-DCECNN_LANES=8", "-shared", "-fPIC", str(source), "-o", built, "-lm"])
    library = ctypes.CDLL(built)
    library.start()

    def call(name, *arguments):
        """The arrays among the arguments, in single precision, as the probe left them."""
        given = [
            x
            if isinstance(x, int)
            else np.array(x, "c8" if np.iscomplexobj(x) else "f4", order="C")
            for x in arguments
        ]
        getattr(library, f"probe_{name}")(*(x if isinstance(x, int) else x.ctypes for x in given))
        return [x for x in given if not isinstance(x, int)]

    return call


def normal(*shape):
    return torch.randn(shape, dtype=torch.complex128).numpy()


def empty(*shape):
    return np.zeros(shape, complex)


def paths(count, cells, delays=(0.013, 0.04, 0.07)):
    return normal(count, len(delays)) @ np.exp(-2j * np.pi * np.outer(delays, np.arange(cells)))


def test_every_fft_length(c):
    for bins in long_fft_plan(2500)[0]["FFT_LENGTHS"]:
        x = normal(2 * bins // 3)
        _, spectrum, back = c("fft", len(x), bins, x, empty(bins), empty(len(x)))
        assert_close(spectrum, np.fft.fft(x, bins, norm="ortho"), 1e-6)
        assert_close(back, x, 1e-6)


@pytest.mark.parametrize(("size", "rank"), [(1, 1), (3, 9), (8, 2), (12, 12), (4, 0)])
def test_eigenvectors(c, size, rank):
    root = normal(size, rank) * 1e-6
    matrix = root @ root.conj().T
    _, values, vectors = c("eigen", size, matrix, np.zeros(size), empty(size, size))
    assert_close(values, np.linalg.eigvalsh(matrix), 1e-5)
    assert_close(vectors * values @ vectors.conj().T, matrix, 1e-5)
    assert_close(vectors.conj().T @ vectors, np.eye(size), 1e-5)


def test_the_leakage_far_from_the_paths_is_predicted(c):
    z = paths(S, 306)
    found = c("leakage", S, 306, 480, z + 0.003 * normal(S, 306), empty(S, 480))[1]
    assert_close(found[:, 60:380], np.fft.fft(z, 480, norm="ortho")[:, 60:380], 0.05)


@pytest.mark.parametrize(("cells", "bins", "quick"), [(32, 48, False), (160, 240, True)])
def test_the_stages_equal_torch(c, network, cells, bins, quick):
    strengths = np.array([0, 0.1, 0, 1, 3, 6]).reshape(3, 2, 1, 1)  # some modes are faint
    z = strengths * paths(3 * S, cells).reshape(3, 2, 6, cells) + normal(3, 2, 6, cells)
    spectra, error = c("stages", 3, cells, bins, np.fft.fft(z, bins) / cells**0.5, np.zeros(6))

    transform = copy.copy(angle_delay(2, 3, cells, torch.device("cpu"), torch.float32))
    angles = 2 * np.pi * (np.arange(cells) - (cells - 1) / 2) / bins
    taper = (np.cos(angles) - np.cos(np.pi * cells / bins)) ** 2
    taper = torch.tensor(taper / np.sqrt((taper**2).mean())).float()
    assert_close(taper, transform.taper[0], 0.06)
    transform.taper = taper
    given = torch.tensor(z).to(torch.complex64).transpose(0, 1)[None].contiguous()
    summary = summary_of(given.abs().square().mean()[None], (1, *ARRAY, 3, cells), torch.ones(1))
    h, expected = network.denoiser._stages(given, None, transform, summary, quick)
    assert_close(np.fft.ifft(spectra)[..., :cells] * cells**0.5, h[0].transpose(0, 1), 1e-3)
    assert_close(error.reshape(3, 2).T, expected.view(2, 3), 1e-3)


@pytest.mark.parametrize(("interferer", "cells"), [(0, 600), (1, 600), (30, 100), (0, 24), (0, 6)])
def test_the_noise_is_measured_as_in_torch(c, interferer, cells):
    noise = normal(3, S, cells) + interferer * normal(S, 1) * normal(3, 1, cells)
    noise[1] *= 3
    spur = 300 * normal(3, S, 1) * (np.arange(cells) == 50)
    z = 0.001 * (100 * paths(S, cells, (0.013, 0.04)) + noise + spur)
    cleared, covariance, levels = c("noise", 3, cells, z, empty(S, S), np.zeros(3))

    y, pilots = np.zeros((2, S, 9, 2 * cells), complex)
    y[:, ::4, ::2], pilots[0, ::4, ::2] = z.swapaxes(0, 1), 1
    expected = measure(torch.tensor(y[None]), GridPilots.of(pilots[:1]).lattices[0], None, None)
    assert_close(cleared, z - expected.spurs[0].transpose(0, 1).numpy(), 0.03)
    # The C tries fewer runs, so it may take one mode more or less for the channel.
    assert_close(covariance, expected.floor * expected.covariance()[0], 0.3)
    assert_close(levels, expected.combs[0], 0.2)
    if not interferer and cells > 6:
        assert_close(covariance, 1e-6 * np.eye(S), 0.3)


@pytest.mark.parametrize("times", [(2, 3), (2, 11), (2, 7, 11), (2, 3, 10, 11)])
@pytest.mark.parametrize("change", [0, 0.01, 0.3])
def test_the_filter_across_symbols_equals_torchs(c, times, change):
    n, places = len(times), np.array(times, float)
    h = normal(96) + change * places[:, None] / 9 * normal(96) + 0.01 * normal(n, 96)
    h, floor = h * np.exp(0.1j * places)[:, None], 1e-4 * np.arange(1, n + 1)
    given = places, h @ h.conj().T / 96, np.diag(10 * floor + 0j), floor
    *_, weights, variance = c("symbols", n, 8, *given, empty(14, n), np.zeros(14))
    errors = across_symbols.SymbolErrors(*(torch.tensor(x)[None, None] for x in (*given[2:], [1])))
    expected = across_symbols.across_symbols(
        torch.tensor(h)[None, None, None], torch.tensor(places), errors, 14
    )
    assert_close(weights, expected[0][0, 0], 0.01)
    assert_close(variance, expected[1][0, 0], 0.02)


@pytest.mark.parametrize("nodes", [2, 3, 6])
def test_the_band_equals_torchs(c, nodes):
    x, lags = paths(200, nodes, (0.02, 0.05, 0.16)), torch.arange(8).double()
    covariance = x.T @ x.conj() / 200
    found = c("band", nodes, covariance, [0.002], np.zeros(6))[2].astype(float)
    forms = across_subcarriers.FORMS, across_subcarriers.SCALES
    expected = band.fit_band(
        torch.tensor(covariance), tuple(range(nodes)), torch.tensor(0.002).double(), *forms
    )
    assert_close(
        band.Band(*torch.tensor(found)).correlation(lags), expected.correlation(lags), 1e-3
    )


@pytest.mark.parametrize(("cells", "tolerance"), [(2, 1e-3), (10, 1e-3), (37, 0.05)])
def test_the_filter_across_subcarriers_is_wieners(c, cells, tolerance):
    bands = [[1, -0.01, 0.03, 0.002, 0.001, 6], [2, -0.02, 0.02, 0, 0.001, 6]]
    pilots = (6 * np.arange(cells)[:, None] + [2, 3]).ravel()
    lags = torch.tensor(np.arange(6.0 * cells)[:, None] - pilots)
    first, second = (band.Band(*torch.tensor(b).double()).correlation(lags).numpy() for b in bands)
    code = (-1) ** np.arange(2 * cells)
    covariance = first[pilots] + code[:, None] * second[pilots] * code + 0.01 * np.eye(2 * cells)
    z = np.linalg.cholesky(covariance) @ normal(2 * cells, S)
    combs = z.reshape(cells, 2, S).transpose(1, 2, 0)
    found = c("subcarriers", cells, bands, [0.01], combs, empty(S, 6 * cells))[3]
    assert_close(found.T, second * code @ np.linalg.solve(covariance, z), tolerance)


def test_each_blocks_covariance_equals_torchs(c):
    blocks, place = 19, np.arange(6 * 19)
    e = normal(3, S, 6 * blocks) + 3 * normal(S, 1) * normal(3, 1, 6 * blocks) * (place < 30)
    found = c("blocks", 3, blocks, e, empty(blocks, S, S))[1]
    where = windows(torch.tensor(np.tile(place, 3)), 6, blocks)
    residual = torch.tensor(e).transpose(0, 1).flatten(1)[None]
    expected = block_noise(residual, torch.ones(1, 18 * blocks), where, torch.ones(1))
    assert expected.gains[0, :5, 0].min() > 10 and (expected.gains[0, 8:16] == 1).all()
    assert_close(found, expected.floor[0, :, None, None] * expected.matrix()[0], 0.01)
