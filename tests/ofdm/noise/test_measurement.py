"""The measurement of the noise, against dense algebra and known noise."""

import numpy as np
import pytest
import torch
from grids import comb, dmrs, observe, patterns
from helpers import assert_close, warned

from cecnn.channels import Grid, GridPilots, seeded
from cecnn.core.seeds import complex_normal
from cecnn.estimators import LinearLS
from cecnn.ofdm.lattice import as_combs
from cecnn.ofdm.noise.blocks import block_noise, windows
from cecnn.ofdm.noise.low_rank import spectrum
from cecnn.ofdm.noise.measurement import measure
from cecnn.ofdm.noise.projection import fit_projection, runs_of

WIDE = Grid(14, 192, 30e3)
PILOTS = dmrs(1, [2, 7, 11], grid=WIDE)


def measured(y, pilots=PILOTS):
    return measure(y, GridPilots(pilots).lattices[0], None, None)


@pytest.mark.parametrize("name", ["combs", "gaps", "slip at DC", "staggered", "type 1", "type 2"])
def test_the_projection_is_orthogonal_and_removes_a_late_channel(name):
    pilots = GridPilots(patterns(192)[name])
    lattice = pilots.lattices[0]
    runs, late = runs_of(lattice, torch.device("cpu")), (-0.2j * torch.arange(192)).exp()
    y = observe(pilots.values, snr=70, count=1, delay_spread=50e-9)[1] * late
    x = as_combs(lattice.gather(y)).flatten(2)[:1, :, runs.pilots]
    projection, length = fit_projection(x, runs), x.shape[3]
    assert projection(x).norm() < 1e-3 * x.norm()
    units = torch.eye(length, dtype=x.dtype)[None, :, None].expand(-1, -1, x.shape[2], -1)
    Q = projection(units)[0].permute(1, 2, 0)
    assert_close(Q @ Q, Q, 1e-4)
    assert_close(Q.mH.resolve_conj(), Q, 1e-4)
    assert_close(Q.diagonal(0, 1, 2).real, projection.diagonal()[0], 1e-4)


@pytest.mark.parametrize(("size", "count"), [(2, 40), (8, 200), (64, 30), (64, 500)])
def test_a_floor_and_a_low_rank_are_those_of_the_dense_covariance(size, count):
    shapes = (size, count), (size, 1), (1, count)
    noise, directions, sent = (complex_normal(seeded(shape), 20, *shape) for shape in shapes)
    samples, terms = noise + 30 * directions @ sent, torch.full((20,), float(count))
    found = spectrum(samples, terms, terms, 8)
    values, vectors = torch.linalg.eigh((samples.cdouble() @ samples.cdouble().mH) / count)
    assert_close(found.values[:, 0], values[:, -1], 1e-4)
    assert (found.vectors[..., 0].conj() * vectors[..., -1]).sum(1).abs().min() > 0.9999
    assert float(found.floor.mean()) == pytest.approx(1, rel=0.1)
    colour = found.over(found.floor)
    assert (colour.gains[:, 1:] < 1.5).all()
    assert_close(colour.apply(-0.5, colour.apply(-0.5, colour.matrix())), [np.eye(size)] * 20, 0.02)


def test_a_blocks_covariance_is_the_mean_under_a_hann_window():
    places = torch.arange(0, 60, 2).repeat(40)
    gains = (0.1j * places).exp() * torch.tensor([[0], [30]]) + torch.tensor([[30], [0]])
    noise = complex_normal(seeded(0), 2, 1200) + gains * complex_normal(seeded(1), 1200)
    where = windows(places, 12, 5)
    found = block_noise(noise[None], places[None] >= 0, where, torch.zeros(1))
    for block in range(5):
        taper = ((places - 12 * block - 5.5).clamp(-12, 12) * torch.pi / 24).cos().square()
        expected = (noise * taper) @ noise.mH / taper.sum()
        assert_close(found.floor[0, block] * found.matrix()[0, block], expected, 0.02)
    assert torch.equal(where.scatter(where.gather(noise[None])), noise[None])


@pytest.mark.parametrize("snr", [-10, 20, 50])
@pytest.mark.parametrize("dead", [False, True])
@pytest.mark.parametrize(
    ("array", "pilots"),
    [
        ((1, 1, 2), dmrs(1, [2, 11], grid=Grid(14, 120))),
        ((2, 1, 8), dmrs(1, [2, 11], grid=Grid(14, 24))),
        ((2, 1, 2), dmrs(4, [2, 3], 2, grid=Grid(14, 96))),
        ((1, 1, 4), comb(1, grid=Grid(1, 48))),
    ],
)
def test_a_white_floor_is_found_within_1_5_db(array, pilots, dead, snr):
    _, y, noise_var = observe(pilots, array, snr, 20, delay_spread=100e-9)
    y[:, 0] *= not dead
    found = warned(LinearLS().analyse, y, None, pilots, array)[0].noise_var
    assert (10 * (found / noise_var).log10()).abs().quantile(0.9) < 1.5


def test_the_levels_of_symbols_and_antennas_and_the_spurs_show_together():
    clean = observe(PILOTS, (1, 1, 8), 200, 6, delay_spread=100e-9)[1]
    levels = torch.ones(8, 14, 1)
    levels[5] *= 8
    levels[:, 7] *= 10
    spur = 30 * complex_normal(seeded(1), 6, 8, 14, 1).sgn() * (torch.arange(192) == 80)
    found = measured(clean + spur + 0.1 * levels.sqrt() * complex_normal(seeded(0), *clean.shape))
    assert_close(found.floor, [0.01] * 6, 0.15)
    assert_close(found.antennas, levels[:, 0, 0].expand(6, -1), 0.2)
    assert_close(found.combs, levels[0, [2, 7, 11], 0].expand(6, -1), 0.2)
    assert (found.weights < 0.5).any(1).nonzero()[:, 2].tolist() == [40] * 18
    assert_close(found.spurs.abs()[..., 40], np.full((6, 8, 3), 30), 0.03)


@pytest.mark.parametrize("scale", [1e-15, 1e15])
def test_samples_are_measured_each_for_itself_at_any_scale(scale):
    y = observe(PILOTS, count=3)[1]
    y[1] += 3 * y[0, :, 2:3] * complex_normal(seeded(0), 14, 192)
    y[2, :, :, 40] += 20
    together = measured(torch.cat([0 * y[:1], y * scale]))
    for sample in range(3):
        alone = measured(y[sample, None])
        assert_close(together.floor[sample + 1] / scale**2, alone.floor[0], 1e-3)
        assert_close(together.covariance()[sample + 1], alone.covariance()[0], 1e-3)
        assert_close(together.weights[sample + 1], alone.weights[0], 1e-3)
