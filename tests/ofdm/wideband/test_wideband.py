"""What `cecnn.load("wideband").estimate` promises."""

import sys

import numpy as np
import pytest
import torch
from grids import comb, decibels, dmrs, observe, patterns
from helpers import ROOT, assert_close, succeed, warned

from cecnn import InputError, load
from cecnn.channels import TR38901, Grid, GridPilots, seeded
from cecnn.core.seeds import complex_normal
from cecnn.estimators import LinearLS
from cecnn.storage.runs import PRETRAINED

PATTERNS, PANEL = patterns(96), (1, 2, 4)
SYMBOL = np.ones((1, 1, 96))
MEASURED = ROOT.parent / "shared/channels"


@pytest.fixture(scope="module")
def wideband():
    return load("wideband")


def lead(wideband, pilots, h, y, noise_var, array=PANEL):
    """dB below LS."""
    ours, ls = (e.estimate(y, noise_var, pilots, array) for e in (wideband, LinearLS()))
    return decibels(ls, h) - decibels(ours, h)


def test_it_is_small_and_needs_no_sionna_lightning_or_hydra():
    assert PRETRAINED["wideband"].stat().st_size < 500_000
    script = (
        "import sys, numpy, cecnn; cecnn.load('wideband').estimate(numpy.ones((8, 1, 24)), 1);"
        "print([m for m in ('pytorch_lightning', 'hydra', 'sionna') if m in sys.modules])"
    )
    assert succeed([sys.executable, "-c", script]).stdout.strip() == "[]"


@pytest.mark.parametrize("name", PATTERNS)
def test_every_pattern_gains_over_ls_and_knows_its_error(wideband, name):
    pilots = PATTERNS[name]
    h, y, noise_var = observe(pilots, PANEL, 5, 6, delay_spread=200e-9)
    estimate, variance = wideband.estimate(y, noise_var, pilots, PANEL, return_variance=True)
    assert variance.shape == estimate.shape == h.shape
    assert lead(wideband, pilots, h, y, noise_var) > 4
    band = slice(25, 72) if name == "block" else slice(None)
    claimed = float(10 * variance[..., band].mean().log10())
    assert claimed == pytest.approx(decibels(estimate[..., band], h[..., band]), abs=2.5)
    assert lead(wideband, pilots, *observe(pilots, PANEL, 40, 3, delay_spread=200e-9)) > -0.3


IRREGULAR = {
    "a pilot at the edge": [*range(0, 96, 4), 95],
    "Intel 5300": [28 + k for k in (*range(-28, -1, 2), -1, *range(1, 28, 2), 28)],
    "mirrored about DC": [29 + side * k for k in range(1, 30, 4) for side in (-1, 1)],
    "rounded steps": np.linspace(0, 127, 40).round().astype(int),
    "random": np.random.default_rng(0).choice(96, 36, replace=False),
    "three, with a slip": [0, 4, 9],
}


@pytest.mark.parametrize("name", IRREGULAR)
def test_irregular_combs_are_no_worse_than_ls(wideband, name):
    pilots = np.isin(np.arange(max(IRREGULAR[name]) + 1), IRREGULAR[name])[None, None]
    assert lead(wideband, pilots, *observe(pilots, PANEL, 30, 20, delay_spread=200e-9)) > -0.3


def test_zeros_in_ls_estimates_are_each_samples_own_gaps(wideband):
    masks = np.concatenate([PATTERNS[name] != 0 for name in ("staggered", "offset", "offset")])
    y = observe(PATTERNS["full"], PANEL, count=3)[1].numpy() * masks[:, None]
    expected = [wideband.estimate(one, 0.1, mask[None]) for one, mask in zip(y, masks, strict=True)]
    assert_close(wideband.estimate(y, 0.1), expected)
    assert_close(wideband.estimate(y[0], 0.1, masks[:1] + 1e-17), expected[0])


@pytest.mark.parametrize(("name", "reach"), [("full", 1), ("combs", 1 / 4), ("type 1", 1 / 4)])
def test_a_timing_offset_costs_nothing(wideband, name, reach):
    pilots, errors = PATTERNS[name], []
    h, y, noise_var = observe(pilots, PANEL, 15, 6, timing_offset=0, delay_spread=200e-9)
    noise = y - GridPilots(pilots).transmit(h)
    for offset in (0, -0.41, 0.23, 0.37):
        late = h * torch.exp(-2j * torch.pi * offset * reach * torch.arange(96))
        y = GridPilots(pilots).transmit(late) + noise
        errors.append(decibels(wideband.estimate(y, noise_var, pilots, PANEL), late))
    assert max(errors) < errors[0] + 1


@pytest.mark.parametrize(
    ("symbols", "speed"), [([2, 11], 120), ([2, 7, 11], 120), ([2, 7, 11], 500)]
)
def test_fast_fading_at_a_high_snr_is_no_worse_than_ls(wideband, symbols, speed):
    pilots = comb(1, symbols)
    assert lead(wideband, pilots, *observe(pilots, (2, 2), 25, 30, speed=speed), (2, 2)) > 0


def test_it_follows_a_frequency_offset_and_fast_fading(wideband):
    pilots = comb(1, [2, 7, 11])
    h, y, noise_var = observe(pilots, PANEL, 20, speed=150)
    assert lead(wideband, pilots, h, y, noise_var) > 4
    turn = torch.exp(0.4j * torch.arange(14))[:, None]
    plain, turned = (wideband.estimate(y * t, noise_var, pilots, PANEL) for t in (1, turn))
    assert decibels(turned, h * turn) < decibels(plain, h) + 0.5


@pytest.mark.parametrize("snr", [-20, -10, 0, 10, 20, 40])
@pytest.mark.parametrize(("array", "size"), [((4, 4), 16), ((1,), 256), (None, 8), ((16, 16), 1)])
def test_on_uncorrelated_channels_it_does_no_harm(wideband, snr, array, size):
    h, noise = complex_normal(seeded(snr), 2, 40, 256 // size, 1, size)
    y = h + noise * 10 ** (-snr / 20)
    estimate = wideband.estimate(y, 10 ** (-snr / 10), None, array)[:, :, 0]
    assert decibels(estimate, h) < min(decibels(y, h), 0) + 0.3


def test_a_channel_that_is_new_on_each_full_symbol_is_not_taken_for_noise(wideband):
    h, noise = complex_normal(seeded(0), 2, 400, 4, 4, 16)
    assert decibels(wideband.estimate(h + 0.1 * noise, 0.01, None, (4,))[:, :, 0], h) < -19.5


@pytest.mark.parametrize(
    ("true", "told", "size", "least"),
    [
        ((8, 8), (8, 8), 1, 4),
        ((1,), (1,), 256, 7),
        ((2, 2, 4), None, 48, 7),
        ((2, 2, 4), (16,), 48, 7),
    ],
)
def test_any_array_gains(wideband, true, told, size, least):
    pilots = np.ones((1, 1, size))
    assert lead(wideband, pilots, *observe(pilots, true, 0, 40, 60e3), told) > least


def test_it_matches_the_prototype_on_a_channel_model_that_it_never_saw(wideband):
    """CDL-A at 2×1×2 and 10 dB; docs/wideband.md has the whole table."""
    channels = TR38901((2, 1, 2), 1, Grid(), "cdl-a").draw(60, seeded("tests"))
    y, noise_var = GridPilots(SYMBOL).observe(channels, 10, seeded("noise"))
    assert decibels(wideband.estimate(y, noise_var, None, (2, 1, 2)), channels.h) < -24.4 + 0.5


@pytest.mark.skipif(not MEASURED.is_dir(), reason="needs the measured channels")
def test_measured_wifi_channels_with_their_gaps(wideband):
    h = torch.from_numpy(np.load(MEASURED / "atheros_2x3.npz")["H"][:30]).flatten(1, 3).cfloat()
    held = (h != 0).any(0).any(0)
    h = h / h[..., held].abs().square().mean((1, 2), keepdim=True).sqrt()
    y = (h + complex_normal(seeded(0), *h.shape)) * held
    estimate = wideband.estimate(y[:, :, None], 1, None, (2, 1, 3))[:, :, 0, 0]
    assert decibels(estimate[..., held], h[..., held]) < -11.5


@pytest.mark.parametrize("snr", [0, 20])
@pytest.mark.parametrize("name", ["gaps", "type 1"])
def test_an_unknown_noise_costs_little_and_raises_no_warning(wideband, name, snr):
    h, y, noise_var = observe(PATTERNS[name], PANEL, snr, 8)
    blind, warnings = warned(wideband.estimate, y, None, PATTERNS[name], PANEL)
    known = wideband.estimate(y, noise_var, PATTERNS[name], PANEL)
    assert not warnings and decibels(blind, h) < decibels(known, h) + 0.3


@pytest.mark.parametrize("shape", [(16, 1, 48), (4, 1, 1), (1, 1, 12), (1, 1, 300)])
def test_noise_that_cannot_be_told_from_signal_leaves_ls_and_warns_once(wideband, shape):
    h, noise = complex_normal(seeded(0), 2, 30, *shape)
    estimate, warnings = warned(wideband.estimate, h + 0.03 * noise, None)
    assert len(warnings) == 1 and "noise_var" in warnings[0]
    assert decibels(estimate[:, :, 0], h) < decibels(0.03 * noise, 0) + 0.3


def test_a_dead_antenna_is_not_taken_for_noise(wideband):
    h, y, _ = observe(np.ones((1, 1, 1)), (64,), 30, 30, line_of_sight=1, clusters=1)
    y[:, 20] -= h[:, 20, 0]
    h[:, 20] = 0
    estimate, warnings = warned(wideband.estimate, y, None, None, (64,))
    assert warnings and decibels(estimate, h) < -30 + 1.5


def test_samples_without_signal_do_not_cost_the_others_their_gain(wideband):
    h, y, _ = observe(SYMBOL, PANEL, torch.tensor([10.0, -40] * 4), 8)
    estimate, warnings = warned(wideband.estimate, y, None, None, PANEL)
    assert warnings and decibels(estimate[::2], h[::2]) < -17


@pytest.mark.parametrize("batch", [(), (0,), (2, 3)])
@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_shape_type_and_precision_follow_the_input(wideband, batch, dtype):
    y = np.zeros((*batch, 3, 14, 48), dtype)
    for noise_var in (0.1, np.full(batch, 0.1), np.full((*batch, 1, 1, 1), 0.1), None):
        h, variance = wideband.estimate(y, noise_var, dmrs(2, [2]), return_variance=True)
        assert (type(h), h.shape, h.dtype) == (np.ndarray, (*batch, 3, 2, 14, 48), dtype)
        assert variance.dtype == h.real.dtype and np.isfinite(variance).all() and not h.any()


@pytest.mark.parametrize("scale", [1e-6j, -3e4, 1e-60])
@pytest.mark.parametrize("blind", [False, True])
def test_estimates_scale_with_the_input(wideband, scale, blind):
    pilots = PATTERNS["type 2"]
    y = observe(pilots, PANEL)[1].cdouble()
    scaled, plain = (
        wideband.estimate(a * y, None if blind else 0.1 * abs(a) ** 2, pilots, PANEL, True)
        for a in (scale, 1)
    )
    assert_close(scaled[0] / scale, plain[0], 1e-3)
    assert_close(scaled[1] / abs(scale) ** 2, plain[1], 1e-2)


def test_a_sample_depends_neither_on_its_batch_nor_on_the_data_elements(wideband):
    pilots = PATTERNS["combs"]
    _, y, noise_var = observe(pilots, PANEL, torch.tensor([-5.0, 5, 15, 30]), speed=(0, 200))
    together = wideband.estimate(y, noise_var, pilots, PANEL)
    y[:, :, ~GridPilots(pilots).used] = torch.nan
    for sample in range(4):
        assert_close(
            wideband.estimate(y[sample], noise_var[sample], pilots, PANEL), together[sample]
        )


def test_without_noise_the_pilots_are_kept(wideband):
    y = observe(SYMBOL, PANEL)[1]
    assert_close(wideband.estimate(y, 1e-300, None, PANEL)[:, :, 0], y)


@pytest.mark.parametrize("name", ["gaps", "staggered", "type 1"])
def test_gradients_flow_if_y_needs_them(wideband, name):
    pilots = PATTERNS[name]
    _, y, noise_var = observe(pilots, PANEL, count=2)
    plain = wideband.estimate(y, noise_var, pilots, PANEL)
    estimate = wideband.estimate(y.requires_grad_(), noise_var, pilots, PANEL)
    assert_close(estimate.detach(), plain)
    estimate.abs().square().sum().backward()
    # Scaling Y by a scales the estimate's energy by nearly a².
    assert float((y.grad.conj() * y.detach()).real.sum()) == pytest.approx(
        2 * float(plain.abs().square().sum()), rel=0.1
    )
    assert not y.grad[:, :, ~GridPilots(pilots).used].any() and not plain.requires_grad


def test_torchs_global_state_does_not_matter():
    pilots = PATTERNS["staggered"][..., :92]
    _, y, noise_var = observe(pilots, (3, 2), count=1)
    torch.set_default_dtype(torch.float64)
    try:
        with torch.autocast("cpu"):
            found = load("wideband").estimate(y, noise_var, pilots, (3, 2))
    finally:
        torch.set_default_dtype(torch.float32)
    for network in (load("wideband"), load("wideband").double()):
        assert_close(network.estimate(y, noise_var, pilots, (3, 2)), found, 1e-3)


@pytest.mark.parametrize(("array", "ms", "size"), [((2, 8, 16), 1, 12), ((1,), 12, 3300)])
def test_the_stated_sizes_work(wideband, array, ms, size):
    pilots = dmrs(ms, [2, 3], 2, grid=Grid(14, size))
    assert lead(wideband, pilots, *observe(pilots, array, 0, 1), array) > 3


@pytest.mark.parametrize(
    ("shape", "arguments", "message"),
    [
        ((8, 24), {}, r"\(\.\.\., S, T, K\)"),
        ((257, 1, 4), {}, "antennas .* 1 to 256"),
        ((4, 1025, 4), {}, "symbols .* 1 to 1,024. .* split"),
        ((10**6, 4, 1, 8193), {}, "subcarriers .* 1 to 8,192"),
        ((8, 1, 4), {"array": (2, 3)}, "makes 6 antennas, but there are 8"),
        ((8, 1, 4), {"array": 8}, r"\(columns,\)"),
        ((8, 1, 4), {"array": (2.0, 4)}, "whole number"),
        ((8, 1, 4), {"noise_var": -3}, "not in dB"),
    ],
)
def test_bad_input_gets_a_clear_error(wideband, shape, arguments, message):
    with pytest.raises(InputError, match=message):
        wideband.estimate(np.broadcast_to(1j, shape), **arguments)


def test_nan_at_a_pilot_is_refused(wideband):
    with pytest.raises(InputError, match="NaN or infinity in sample 1"):
        wideband.estimate(np.array([1j, np.nan]).reshape(2, 1, 1, 1), 1)
