"""`analyse`, and estimates in noise that is not white."""

import numpy as np
import pytest
import torch
from grids import decibels, dmrs, observe
from helpers import assert_close, warned

from cecnn import EstimateWarning, InputError, load
from cecnn.channels import Channels, Grid, GridPilots, Interfered, Interference, RayModel, seeded
from cecnn.core.seeds import complex_normal
from cecnn.estimators import DelayWindow, GridEstimate, GridEstimator, LinearLS
from cecnn.evaluation.sinr import rates, sinr_db
from cecnn.ofdm.analysis import noise_covariance
from cecnn.ofdm.call import GridObservation
from cecnn.ofdm.grid import Panel

GRID, PANEL = Grid(14, 192, 30e3), (2, 1, 2)
PILOTS = dmrs(1, [2, 7, 11], grid=GRID)
SYMBOL, PLACE = torch.arange(14)[:, None], torch.arange(192)


@pytest.fixture(scope="module")
def wideband():
    return load("wideband")


def interfered(pilots=PILOTS, snr=10, count=4, **interference):
    pilots, generator = GridPilots(pilots), seeded("analysis")
    source = RayModel(PANEL, pilots.ms, GRID, delay_spread=200e-9)
    channels = Interfered(source, Interference(**interference)).draw(count, generator)
    return channels, *pilots.observe(channels, snr, generator)


def sinr(h, covariance, channels, noise_var):
    return sinr_db(float(rates(h, covariance, channels, noise_var).mean()))


@pytest.mark.parametrize("told", [True, False])
@pytest.mark.parametrize(("layers", "band"), [(1, 1), (1, 0.3), (2, 1)])
def test_an_interferer_costs_little_more_than_with_the_true_channel(wideband, told, layers, band):
    pilots = GridPilots(dmrs(layers, [2, 7, 11], grid=GRID))
    channels, y, floor = interfered(pilots.values, users=1, inr=20, band=band)
    found, warnings = warned(wideband.analyse, y, floor if told else None, pilots, PANEL)
    ideal = noise_covariance(GridObservation(y, floor, pilots, Panel(*PANEL)), channels.h)[1]
    best = sinr(channels.h, ideal, channels, floor)
    assert sinr(found.h, found.covariance, channels, floor) > best - 1 and not warnings
    assert float(found.noise_var.mean()) == pytest.approx(0.1, rel=0.5)
    assert torch.linalg.eigvalsh(found.covariance).min() > 0


def test_the_sinr_of_a_known_channel_is_the_textbooks():
    generator = seeded(0)
    h, others = complex_normal(generator, 1, 4, 2, 1, 1), complex_normal(generator, 1, 4, 1, 1, 1)
    H, G = h[0, ..., 0, 0], others[0, ..., 0, 0]
    R = 0.2 * (torch.eye(4) + G @ G.mH)
    errors = torch.linalg.inv(torch.eye(2) + H.mH @ R.inverse() @ H).diagonal().real
    found = rates(h, R[None, None], Channels(h, h, others=others), torch.tensor([0.2]))
    assert float(found) == pytest.approx(float(-errors.log2().mean()), rel=1e-4)


def test_wiener_gains_from_whitening_and_loses_nothing_on_white_noise():
    channels, y, floor = interfered(users=1, inr=20)
    plain, white = (DelayWindow(whiten=w).analyse(y, floor, PILOTS) for w in (False, True))
    assert decibels(white.h, channels.h) < decibels(plain.h, channels.h) - 2
    h, y, floor = observe(PILOTS, PANEL, delay_spread=200e-9)
    plain, white = (DelayWindow(whiten=w).estimate(y, floor, PILOTS) for w in (False, True))
    assert decibels(white, h) < decibels(plain, h)


HITS = {
    "a tone": (PLACE == 100, 10),
    "a tone at the edge": (PLACE == 0, 10),
    "a huge tone": (PLACE == 60, 300),
    "blocks": ((PLACE >= 96) & (PLACE < 132), 3),
    "a symbol": (SYMBOL == 7, 3),
    "one element": ((SYMBOL == 2) & (PLACE == 30), 30),
}


@pytest.mark.parametrize("array", [(1,), PANEL])
@pytest.mark.parametrize("name", HITS)
def test_noisy_pilots_are_found_as_if_zeroed_by_hand(wideband, name, array):
    (hit, size), (h, y, _) = HITS[name], observe(PILOTS, array, count=6, delay_spread=200e-9)
    y = y + size * hit * complex_normal(seeded(name), *y.shape)
    found, warnings = warned(wideband.analyse, y, None, PILOTS, array)
    zeroed = wideband.estimate(y, None, PILOTS * ~hit.numpy(), array)
    assert decibels(found.h, h) < decibels(zeroed, h) + 1.5 and not warnings
    assert float(10 * found.variance.mean().log10()) == pytest.approx(decibels(found.h, h), abs=3.5)


@pytest.mark.parametrize("estimator", [LinearLS(), DelayWindow(), "wideband"])
def test_an_infinite_noise_is_a_gap_for_every_estimator(estimator, wideband):
    estimator = wideband if estimator == "wideband" else estimator
    _, y, _ = observe(PILOTS, PANEL, count=2)
    hit = torch.stack([PLACE == 50, (PLACE > 80) & (PLACE < 90)])[:, None, None]
    found = estimator.estimate(y.masked_fill(hit, torch.nan), 0.1 / ~hit, PILOTS, PANEL)
    for b in range(2):
        assert_close(found[b], estimator.estimate(y[b], 0.1, PILOTS * ~hit[b].numpy(), PANEL))


@pytest.mark.parametrize("offsets", [[0, 1, -1, 2], [-6, 6, 3, -2], [20, 0, 0, 0], [-10, 0, 0, 0]])
def test_each_antennas_noise_does_no_worse_than_their_mean(wideband, offsets):
    h, y, _ = observe(PILOTS, (4,), 100, 6, delay_spread=200e-9)
    true = 0.1 * 10 ** (torch.tensor(offsets).view(1, 4, 1, 1) / 10)
    y = y + true.sqrt() * complex_normal(seeded(0), *y.shape)
    told, mean = (wideband.analyse(y, given, PILOTS, (4,)) for given in (true, true.mean()))
    assert decibels(told.h, h) < decibels(mean.h, h) + 0.3  # which measures them
    assert_close(told.covariance.diagonal(0, 2, 3).real.mean((0, 1)), true.flatten(), 0.1)


def test_an_antenna_can_be_ignored_and_a_symbol_weighed(wideband):
    h, y, _ = observe(PILOTS, (8,), 10, delay_spread=200e-9)
    noise = torch.full((1, 8, 14, 1), 0.1)
    noise[:, 3], noise[:, :3, 7] = torch.inf, 10
    y[:, 3], y[:, :3, 7] = torch.nan, y[:, :3, 7] + 3 * complex_normal(seeded(0), 4, 3, 192)
    found = wideband.analyse(y, noise, PILOTS, (8,))
    others = [0, 1, 2, 4, 5, 6, 7]
    assert decibels(found.h[:, others], h[:, others]) < -20
    assert all(field.isfinite().all() for field in found)
    claimed = float(10 * found.variance[:, 3].mean().log10())
    assert claimed == pytest.approx(decibels(found.h[:, 3], h[:, 3]), abs=2)
    assert "single elements" in warned(LinearLS().estimate, y, noise, PILOTS)[1][0]


def test_a_faint_small_slot_needs_no_noise_variance(wideband):
    pilots = dmrs(1, [2, 7, 11])
    h, y, noise_var = observe(pilots, PANEL, -10, 30)
    told, blind = (wideband.estimate(y, given, pilots, PANEL) for given in (noise_var, None))
    assert decibels(blind, h) < decibels(told, h) + 0.5
    wrong = observe(PILOTS, PANEL, 0)[1]
    assert "No signal" in warned(wideband.estimate, wrong, None, PILOTS != 0, PANEL)[1][0]


def test_on_few_pilots_late_paths_do_not_silently_pass_for_noise(wideband):
    grid = Grid(1, 24, 60e3)
    pilots = GridPilots.dmrs(grid, 2, [0])
    over_ls = []
    for seed in range(6):
        channels = RayModel(PANEL, 2, grid, delay_spread=1e-6).draw(1, generator := seeded(seed))
        y, noise_var = pilots.observe(channels, 35, generator)
        with pytest.warns(EstimateWarning, match="Give the noise variance"):
            wideband.estimate(y, None, pilots, PANEL)
        ours, ls = (one.estimate(y, noise_var, pilots, PANEL) for one in (wideband, LinearLS()))
        over_ls.append(decibels(ours, channels.h) - decibels(ls, channels.h))
    assert max(over_ls) < 1 and np.median(over_ls) < -2


def test_on_one_symbol_a_channel_without_delay_structure_is_not_interference(wideband):
    h = observe(np.ones((1, 1, 1)), (16,), count=96, clusters=1)[0][:1, :, 0]
    h = h * complex_normal(seeded(0), 96)
    y = h + 0.1 * complex_normal(seeded(1), *h.shape)
    assert decibels(wideband.estimate(y, 0.01, None, (16,))[:, :, 0], h) < -20


@pytest.mark.parametrize("told", [True, False])
@pytest.mark.parametrize("symbols", [1, 2])
@pytest.mark.parametrize("left_out", [7, 2])
def test_many_delays_between_gaps_are_not_interference(wideband, left_out, symbols, told):
    """As on Wi-Fi, where each group of antennas has a cyclic shift of its own."""
    generator, k = seeded(0), torch.arange(240)
    delays = 0.06 * torch.arange(4).view(4, 1, 1) + torch.linspace(-0.1, -0.05, 6)
    gains = complex_normal(generator, 2, 4, 4 * symbols, 6) / 6**0.5
    h = (gains @ (-2j * torch.pi * delays.mT * k).exp()).view(2, 16, 1, symbols, 240)
    h[:, :, :, 1:] = 0.95 * h[:, :, :, :1] + 0.3 * h[:, :, :, 1:]
    pilots = GridPilots(((k % left_out != 1) & (k != 120)).expand(1, symbols, -1).cfloat())
    y = pilots.transmit(h) + 0.01 * complex_normal(generator, 2, 16, symbols, 240)
    estimate = wideband.estimate(y, 1e-4 if told else None, pilots, (4, 1, 4))
    assert (estimate - h).abs().square().mean() < 2e-4


def test_a_sample_depends_on_no_other_and_keeps_its_gradient(wideband):
    y = torch.cat([interfered(users=1, count=1)[1], observe(PILOTS, PANEL, count=1)[1]] * 2)
    together = wideband.analyse(y.requires_grad_(), 0.1, PILOTS, PANEL)
    for b in range(2):
        alone = wideband.analyse(y[b].detach(), 0.1, PILOTS, PANEL)
        for ours, expected in zip(together, alone, strict=True):
            assert_close(ours[b + 2].detach(), expected, 2e-3)
    together.h.abs().square().sum().backward()
    assert y.grad.isfinite().all() and y.grad[:, :, 2, ::2].all()


@pytest.mark.parametrize("estimator", [LinearLS(), "wideband"])
def test_offsets_show_with_their_sign(estimator, wideband):
    estimator, pilots = wideband if estimator == "wideband" else estimator, dmrs(2, [2, 7, 11])
    h = observe(pilots, PANEL, delay_spread=1e-9, timing_offset=0, speed=0)[0]
    delay, offset = torch.tensor([0.02, -0.01]), torch.tensor([-0.03, 0.06])
    turns = offset.view(2, 1, 1) * SYMBOL - delay.view(2, 1, 1) * torch.arange(48)
    y = GridPilots(pilots).transmit(h * (2j * torch.pi * turns).exp())
    found = estimator.analyse(y, 1e-3, pilots, PANEL)
    assert_close(found.delay, delay.expand(4, 2), 0.05)
    assert_close(found.frequency_offset, offset.expand(4, 2), 0.05)
    for held in (dmrs(1, [2]), dmrs(8, [2, 3])):
        assert estimator.analyse(y, 1e-3, held, PANEL).frequency_offset.isnan().all()


class Zero(GridEstimator):
    def compute(self, observation):
        y = observation.y
        return GridEstimate(
            y.new_zeros(*y.shape[:2], *observation.pilots.values.shape), y.real.new_ones(())
        )


@pytest.mark.parametrize("batch", [(), (0,), (2, 1)])
def test_any_estimator_is_analysed_in_ys_shapes_and_types(batch):
    y = complex_normal(seeded(0), *batch, 3, 14, 50).numpy().astype(complex)
    found = Zero().analyse(y, None, dmrs(2, [2, 11], grid=Grid(14, 50)))
    shapes = [(3, 2, 14, 50), (3, 2, 14, 50), (), (5, 3, 3), (2,), (2,)]
    assert [field.shape for field in found] == [(*batch, *shape) for shape in shapes]
    assert [field.dtype.char for field in found] == list("DddDdd")
    assert found.noise_var == pytest.approx(np.ones(batch), rel=0.3)


def test_ls_shows_the_interference_that_it_passes_on():
    channels, y, floor = interfered(users=1, inr=20)
    power = LinearLS().analyse(y, floor, PILOTS).covariance.diagonal(0, 2, 3).real.mean()
    assert float(power) == pytest.approx(
        0.1 * (1 + float(channels.others.abs().square().mean())), rel=0.2
    )


@pytest.mark.parametrize(
    ("noise_var", "message"),
    [
        (np.ones((4, 1, 1)), "as many axes as Y"),
        (np.ones((1, 3, 1, 1)), "as many axes as Y"),
        (np.zeros((1, 4, 1, 1)), "positive"),
        (np.full((1, 4, 1, 1), np.inf), "noise_var is infinite"),
    ],
)
def test_a_noise_that_does_not_fit_is_refused(noise_var, message):
    with pytest.raises(InputError, match=message):
        LinearLS().estimate(np.ones((2, 4, 14, 192)), noise_var, PILOTS)
