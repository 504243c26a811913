"""cecnn.sionna inside real Sionna links."""

import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from grids import decibels
from helpers import ROOT, assert_close, succeed
from sionna.phy import channel, config, mapping, mimo, nr, ofdm
from sionna.phy.channel import tr38901

from cecnn import InputError, load
from cecnn.estimators import KroneckerLMMSE, LinearLS
from cecnn.sionna import ChannelEstimator

CARRIER = 3.5e9
PANEL = tr38901.AntennaArray(2, 4, "dual", "cross", "38.901", CARRIER)


@pytest.fixture(autouse=True)
def seeded_sionna():
    config.seed = 1


def urban(grid, antennas, speed=3, panel=PANEL, batch=2):
    user = tr38901.AntennaArray(1, antennas, "single", "V", "omni", CARRIER)
    model = tr38901.UMa(CARRIER, "low", user, panel, "uplink", False, False)
    speeds = {"min_ut_velocity": speed / 3.6, "max_ut_velocity": speed / 3.6}
    model.set_topology(*channel.gen_single_sector_topology(batch, grid.num_tx, "uma", **speeds))
    return channel.OFDMChannel(model, grid, normalize_channel=True, return_channel=True)


def pusch(users=1, layers=2, kind=1, length=1, additional=1):
    configs = []
    for user in range(users):
        one = nr.PUSCHConfig(num_antenna_ports=layers, num_layers=layers)
        one.carrier.n_size_grid, one.carrier.subcarrier_spacing = 8, 30
        one.dmrs.config_type, one.dmrs.length = kind, length
        one.dmrs.additional_position = additional
        one.dmrs.num_cdm_groups_without_data = kind + 1
        one.dmrs.dmrs_port_set = list(range(user * layers, (user + 1) * layers))
        configs.append(one)
    return nr.PUSCHTransmitter(configs)


def their_ls(transmitter):
    return nr.PUSCHReceiver(transmitter)._channel_estimator


def kronecker(**options):
    shape = {"num_tx": 2, "num_streams_per_tx": 2, "pilot_ofdm_symbol_indices": [2, 11]}
    return ofdm.ResourceGrid(14, 76, 30e3, pilot_pattern="kronecker", **shape, **options)


def received(grid, no=0.1, **options):
    x = mapping.QAMSource(2)([2, grid.num_tx, grid.num_streams_per_tx, grid.num_data_symbols])
    y, h = urban(grid, 2, **options)(ofdm.ResourceGridMapper(grid)(x), no)
    return x, y, ofdm.RemoveNulledSubcarriers(grid)(h)


@pytest.mark.parametrize(
    ("users", "layers", "kind", "length"),
    [(1, 1, 1, 1), (2, 2, 1, 1), (4, 2, 1, 2), (1, 1, 2, 2), (3, 2, 2, 1), (3, 4, 2, 2)],
)
def test_in_a_pusch_receiver(users, layers, kind, length):
    transmitter = pusch(users, layers, kind, length)
    x, bits = transmitter(2)
    y, h = urban(transmitter.resource_grid, layers)(x, 0.01)
    estimator = ChannelEstimator(transmitter.resource_grid, array=PANEL)
    ours, variance = estimator(y, 0.01)
    assert ours.shape == variance.shape == h.shape
    assert decibels(ours, h) < decibels(their_ls(transmitter)(y, 0.01)[0], h) - 3
    if users * layers <= 4:
        decoded = nr.PUSCHReceiver(transmitter, channel_estimator=estimator)(y, 0.01)
        assert torch.equal(decoded, bits)


@pytest.mark.parametrize(("speed", "no", "least"), [(50, 0.5, 8.5), (120, 0.5, 0), (50, 1e-3, 0)])
def test_a_moving_user(speed, no, least):
    transmitter = pusch(additional=2)
    y, h = urban(transmitter.resource_grid, 2, speed, batch=8)(transmitter(8)[0], no)
    ours, variance = ChannelEstimator(transmitter.resource_grid, PANEL)(y, no)
    assert decibels(ours, h) < decibels(their_ls(transmitter)(y, no)[0], h) - least
    if least:
        assert float(10 * variance.mean().log10()) == pytest.approx(decibels(ours, h), abs=2)


@pytest.mark.parametrize("nulls", [{}, {"num_guard_carriers": (5, 6), "dc_null": True}])
def test_in_front_of_a_linear_detector(nulls):
    grid = kronecker(**nulls)
    x, y, h = received(grid, 0.01)
    ours, variance = ChannelEstimator(grid, PANEL)(y, 0.01)
    assert decibels(ours, h) < decibels(ofdm.LSChannelEstimator(grid, "lin")(y, 0.01)[0], h) - 4
    streams = mimo.StreamManagement(np.ones((1, 2), int), 2)
    detector = ofdm.LinearDetector("lmmse", "bit", "app", grid, streams, "qam", 2, hard_out=True)
    sent = torch.view_as_real(x).flatten(3) < 0
    assert (detector(y, ours, variance, torch.tensor(0.01)) != sent).float().mean() < 0.01


def test_our_ls_is_sionnas():
    grid = kronecker()
    y = received(grid)[1]
    ours = ChannelEstimator(grid, model=LinearLS())(y, 0.1)[0]
    assert_close(ours, ofdm.LSChannelEstimator(grid, "lin")(y, 0.1)[0])


def test_a_fitted_baseline_and_an_unknown_noise():
    grid = kronecker()
    _, y, h = received(grid)
    flat = KroneckerLMMSE().set_covariances(np.eye(16), np.ones((14, 14)), np.ones((76, 76)))
    assert ChannelEstimator(grid, model=flat)(y, 0.1)[0].shape == h.shape
    known, blind = (ChannelEstimator(grid, PANEL)(y, no)[0] for no in (0.1, None))
    assert decibels(blind, h) < decibels(known, h) + 0.3


def test_every_shape_of_no_and_several_receivers():
    grid = kronecker()
    estimator, y = ChannelEstimator(grid, PANEL), received(grid)[1]
    expected = estimator(y, 0.1)
    both = torch.cat([y, 2 * y], 1)
    for shape in [(), (1,), (2,), (2, 1), (2, 2), (2, 2, 16)]:
        for found, alone in zip(estimator(both, torch.full(shape, 0.1)), expected, strict=True):
            assert_close(found[:, :1], alone, 1e-3)
    assert_close(estimator(both, torch.tensor([[0.1, 0.4]]))[0][:, 1:], 2 * expected[0], 1e-3)
    assert estimator(y, 0)[0].isfinite().all()
    with pytest.raises(InputError, match="first axes"):
        estimator(y, torch.ones(16))


def test_a_noisy_antenna_spoils_no_other():
    grid, no = kronecker(), torch.tensor([10.0] + [0.01] * 15).expand(2, 1, 16)
    _, y, h = received(grid, no)
    ours, variance = ChannelEstimator(grid, PANEL)(y, no)
    assert decibels(ours[:, :, 1:], h[:, :, 1:]) < -28
    assert variance[:, :, 0].mean() > 10 * variance[:, :, 1].mean()


def test_double_precision_and_gradients():
    grid = kronecker()
    y = received(grid)[1].requires_grad_()
    h, variance = ChannelEstimator(grid, PANEL, precision="double", device="cpu")(y, 0.1)
    assert (h.dtype, variance.dtype) == (torch.complex128, torch.float64)
    assert_close(h.detach(), ChannelEstimator(grid, PANEL)(y.detach(), 0.1)[0], 1e-3)
    h.abs().square().sum().backward()
    assert y.grad.isfinite().all() and y.grad[..., 2, :].all() and not y.grad[..., 3, :].any()


@pytest.mark.parametrize(("spacing", "shape"), [(None, (4, 3, 2)), (1.5, (2, 6, 2))])
def test_the_antennas_order_comes_from_the_array(spacing, shape):
    """Two panels apart are groups; two that join are one."""
    options = {"num_cols": 2, "panel_horizontal_spacing": spacing or 4}
    panels = tr38901.PanelArray(2, 3, "dual", "cross", "38.901", CARRIER, **options)
    grid = kronecker()
    y = received(grid, panel=panels)[1]
    order = torch.arange(24).view(2, 2, 6).transpose(0, 1 if spacing else 0).flatten()
    by_hand = ChannelEstimator(grid, shape)(y[:, :, order], 0.1)[0]
    assert_close(ChannelEstimator(grid, panels)(y, 0.1)[0][:, :, order], by_hand)


def test_replaced_pilots_are_noticed():
    grid = kronecker()
    estimator, y = ChannelEstimator(grid), received(grid)[1]
    before = estimator(y, 0.1)[0]
    grid.pilot_pattern.pilots = -grid.pilot_pattern.pilots
    assert_close(estimator(y, 0.1)[0], -before, 1e-3)


def test_refusals():
    with pytest.raises(InputError, match="narrowband"):
        ChannelEstimator(kronecker(), model="universal")
    with pytest.raises(InputError, match="all zero"):
        ChannelEstimator(ofdm.ResourceGrid(14, 12, 30e3))
    estimator = ChannelEstimator(kronecker(), PANEL, load("wideband"))
    with pytest.raises(InputError, match="16 antennas, but there are 4"):
        estimator(torch.ones(1, 1, 4, 14, 76) + 0j, 1.0)
    with pytest.raises(InputError, match="guards included"):
        estimator(torch.ones(1, 1, 16, 14, 64) + 0j, 1.0)


def test_without_sionna_the_import_names_the_extra():
    script = "import sys; sys.modules['sionna'] = None\ntry: import cecnn.sionna\n"
    done = succeed([sys.executable, "-c", script + "except ImportError as e: print(e)"])
    assert 'pip install ".[sionna]"' in done.stdout


def example(page, changes):
    """Runs the page's example that ends in a plot, made shorter. Returns its variables."""
    blocks = re.findall(
        r"```python\n(.*?)```", (ROOT / "docs" / page).read_text("utf-8"), re.DOTALL
    )
    code = next(block for block in blocks if "savefig" in block)
    for old, new in changes.items():
        assert old in code
        code = code.replace(old, new)
    Path("example.py").write_text(code, "utf-8")
    return runpy.run_path("example.py")


def test_the_example_in_the_docs_ends_in_a_plot():
    bler = example("sionna.md", {"SLOTS = 64": "SLOTS = 8"})["bler"]
    assert sum(bler["wideband"]) < sum(bler["LS"]) and Path("bler.png").stat().st_size > 1000


def test_the_leaderboard_scores_reports_and_resumes(monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    from benchmarks.leaderboard import report, simulate

    # The decoder takes seconds a slot, so it gets one iteration at one point.
    monkeypatch.setattr("benchmarks.leaderboard.link.ITERATIONS", (1,))
    monkeypatch.setattr(simulate, "EBNO_DB", (0.0,))
    simulation = simulate.Simulation(Path(), 99, "wideband", 1)
    first = simulation.run(1, ["wideband", "ls"])
    assert first["wideband"]["error"] < first["ls"]["error"] / 10
    monkeypatch.setattr(simulation, "_score", None)
    assert simulation.run(1, ["ls"])["ls"]["bler"] == first["ls"]["bler"]
    value, half = report.ratio(np.array([[1.0], [3.0]]), np.array([2.0, 2.0]))
    assert (value[0], half[0]) == pytest.approx((1, 0.98))


def test_analyse_follows_the_antennas_order_and_sionnas_shapes():
    panels = tr38901.PanelArray(
        2, 3, "dual", "cross", "38.901", CARRIER, num_cols=2, panel_horizontal_spacing=1.5
    )
    grid, no = kronecker(num_guard_carriers=(5, 6), dc_null=True), torch.full((1, 1, 24), 0.1)
    no[..., 7] = 5
    y = received(grid, no.expand(2, 1, 24), panel=panels)[1]
    estimator = ChannelEstimator(grid, panels)
    found = estimator.analyse(y, no)
    assert_close(found.h, estimator(y, no)[0])
    assert found.delay.shape == found.frequency_offset.shape == (2, 1, 2, 2)
    assert found.covariance.shape == (2, 1, 6, 24, 24)
    assert_close(found.covariance.diagonal(0, 3, 4).real.mean((0, 1, 2)), no.flatten(), 0.2)


def test_the_link_with_an_interfering_cell_ends_in_a_plot():
    bler = example("interference.md", {"SLOTS = 64": "SLOTS = 4", "range(0, 19, 2)": "[8]"})["bler"]
    assert bler["with the covariance"] < bler["without"]
    assert Path("interference.png").stat().st_size > 1000


def test_bundles_count_effective_subcarriers():
    grid = kronecker(num_guard_carriers=(5, 6), dc_null=True)
    _, y, h = received(grid, 1e-3)
    signs = (-1) ** (torch.arange(64) // 24)
    y[..., grid.effective_subcarrier_ind] *= signs
    assert decibels(ChannelEstimator(grid, PANEL, bundle=24)(y, 1e-3)[0], h * signs) < -20


def test_the_data_help_with_sionnas_constellation():
    grid = kronecker(num_guard_carriers=(5, 6), dc_null=True)
    _, y, h = received(grid)
    helped = ChannelEstimator(grid, PANEL, constellation=mapping.Constellation("qam", 2))
    assert (
        decibels(helped(y, 0.1)[0], h) < decibels(ChannelEstimator(grid, PANEL)(y, 0.1)[0], h) - 3
    )


def test_the_throughput_example_ends_in_a_plot():
    changes = {"SLOTS = 48": "SLOTS = 2", "range(10, 25, 2)": "[24]"}
    throughput = example("data.md", changes)["throughput"]
    assert throughput["one DMRS symbol, with the data"] > throughput["two DMRS symbols"]
    assert Path("throughput.png").stat().st_size > 1000
