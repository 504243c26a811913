"""Noise that is not white over the antennas and the band: an interferer, or the user's own signal.

Distortion passes through the user's channel, so its covariance is a multiple of that channel's.
The noise counts as distortion if I + ρC, for such a C, is nearly as likely as any covariance.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from cecnn.core.tensors import squared
from cecnn.evaluation.results import decibels
from cecnn.inspection.capture import Capture
from cecnn.inspection.pilot_noise import PilotNoise
from cecnn.ofdm.grid import as_panel
from cecnn.ofdm.noise.chance import LEAST_EXCESS, mean_power, relative_levels
from cecnn.ofdm.noise.low_rank import spectrum
from cecnn.ofdm.noise.on_grid import by_sample, measure_grid

BAND_PILOTS, MOST_BANDS = 40, 32  # a covariance is measured on each band
DIRECTIONS = 16  # the most that it has above its floor
# A band is hit if directions lift its noise by the first factor, or if it is louder than the quiet
# bands by the second. A receiver's filters alone make those differ by 3 dB.
DIRECTED, UNEVEN = 1.5, 3
MANY_SAMPLES = 0.2  # the share that must be hit; and the mean noise must rise by DIRECTED
TRIED_ON = 12  # samples
STRENGTHS = torch.cat([torch.zeros(1), torch.logspace(-1, 5, 25)])  # ρ, for C of unit mean power
# The share of the distance from white noise that distortion explains: at most for an interferer,
# and at least for distortion. Between the two, the source is left open.
UNEXPLAINED, EXPLAINED = 0.45, 0.7
CLEAR_INR = 2  # a receiver's own noise can be coloured by less, so below this the source is open
MOST_DISTORTION = 0.2  # of the power of what it follows
EXCESS = 2  # over the noise_var that was given


class Colour(NamedTuple):
    power: Tensor  # (B, bands): of noise plus interference
    floor: Tensor  # (B, 1): of the quiet bands
    hit: Tensor  # (B, bands)
    distance: Tensor  # (B,): from white noise, as log(mean eigenvalue) − mean(log eigenvalue)


def about_interference(capture: Capture, noise: PilotNoise) -> list[str]:
    count = len(noise.symbol)
    bands = min(MOST_BANDS, max(1, count // BAND_PILOTS))
    pilots = (torch.arange(bands) * count // bands)[:, None] + torch.arange(count // bands)
    if not (live := noise.gain.any(2).any(0)).any():
        return []
    x = noise.values[:, live][..., pilots].transpose(1, 2)
    terms = noise.share[:, 0, pilots].sum(2)
    colour = _colour(x, terms)
    # Late paths leak into the projected noise, but not into the residual of the estimate.
    residual = capture.noise.mean(2).amax(1) / capture.found.noise_var
    samples = colour.hit.any(1) & (residual > LEAST_EXCESS)
    hit, ratio = colour.hit & samples[:, None], colour.power / colour.floor
    if samples.float().mean() < MANY_SAMPLES or ratio.where(hit, 1).mean() < DIRECTED:
        return _about_level(capture, noise)
    if _may_be_channel(capture.trial):
        return []
    some, explained = samples.nonzero()[:TRIED_ON, 0], []
    excess = (colour.power - colour.floor)[some].mean(1)
    for shape in _own_shapes(capture.found.h[some], noise):
        scaled = (shape * noise.gain[some, :, None])[:, live][..., pilots]
        gain = _explained(x[some], terms[some], scaled.permute(0, 3, 1, 2, 4).flatten(3))
        # A fainter shape may be the estimate's own error, which has an interferer's direction.
        strong = excess < MOST_DISTORTION * squared(scaled).sum(2).mean((1, 2, 3))
        explained.append(float((strong * gain / colour.distance[some]).median()))
    # One antenna has no directions, and an interferer may fade as the user does.
    if max(explained) > EXPLAINED and x.shape[2] > 1:
        share = float((excess / noise.received[some][:, live].mean((1, 2))).median())
        return [_distortion(-decibels(share), max(explained[:-1]) < EXPLAINED)]
    inr = float(ratio[hit].median()) - 1
    extent = (
        f"in {float(samples.float().mean()):.0%} of the samples, on "
        f"{float(hit[samples].float().mean()):.0%} of their band, "
        f"{decibels(inr):z.0f} dB over the noise floor"
    )
    remedy = "Equalise with the covariance of cecnn estimate --measurements."
    if max(explained) > UNEXPLAINED or inr < CLEAR_INR:
        cause = "The pilots cannot tell an interferer from the radios' own noise here"
        return [f"Coloured noise {extent}. {cause}. {remedy}"]
    return [f"An interferer {extent}. wideband allows for it. {remedy}"]


def _may_be_channel(capture: Capture) -> bool:
    """Whether the pilots cannot tell noise from late paths. The estimator warns of that."""
    panel = as_panel(capture.array, capture.y.shape[1])
    noise = measure_grid(capture.y, capture.pilots, panel, None, None)
    return bool(by_sample(noise, "ambiguous").float().mean() >= MANY_SAMPLES)


def _distortion(below: float, is_image: bool) -> str:
    if is_image:
        return (
            f"An I/Q image, {below:.0f} dB under the signal: noise that follows the channel of the "
            "mirrored subcarrier. Calibrate the receiver's I/Q balance."
        )
    return (
        f"Distortion that follows the user's own channel, {below:.0f} dB under the signal. More "
        "power does not help. Check the transmitter's EVM, the frequency offset and phase noise "
        "(ICI), and whether all paths lie within the cyclic prefix (ISI)."
    )


def _colour(x: Tensor, terms: Tensor) -> Colour:
    """Of noise x (B, bands, S, m), which is worth `terms` (B, bands) values on each antenna."""
    found, size = spectrum(x, terms, terms, DIRECTIONS), x.shape[2]
    levels, typical = relative_levels(found.floor, terms.clamp_min(1) * size / 2)
    bands = found.over(levels * typical)
    power = bands.floor * (1 + (bands.gains - 1).sum(2) / size)
    lift = 1 + (found.over(found.floor.maximum(bands.floor)).gains - 1).sum(2) / size
    floor = bands.floor.quantile(0.25, 1, keepdim=True, interpolation="lower")
    logarithm = bands.floor.log() + bands.gains.log().sum(2) / size
    hit = (lift > DIRECTED) | (power > UNEVEN * floor)
    return Colour(power, floor, hit, power.mean(1).log() - logarithm.mean(1))


def _own_shapes(h: Tensor, noise: PilotNoise) -> list[Tensor]:
    """From Ĥ, the directions (B, S, U, n) that each kind of distortion has at the pilots.

    These are Ĥ for the transmitter's errors, its slope in frequency for late paths, its slope in
    time for Doppler's ICI, and last its mirror image.
    """
    t, k, (symbols, size) = noise.symbol, noise.subcarrier, h.shape[3:]
    along_band = h[..., t, (k + 1).clamp_max(size - 1)] - h[..., t, (k - 1).clamp_min(0)]
    along_time = h[..., (t + 1).clamp_max(symbols - 1), k] - h[..., (t - 1).clamp_min(0), k]
    return [h[..., t, k], along_band, along_time, h[..., t, size - 1 - k].conj()]


def _explained(x: Tensor, terms: Tensor, directions: Tensor) -> Tensor:
    """(B,): the log-likelihood for each entry that I + ρC gains over I, at the best ρ and scale.

    C is the covariance of `directions` (B, bands, S, ·).
    """
    ones, size = torch.ones_like(terms), x.shape[2]
    shape = spectrum(directions, ones, ones, DIRECTIONS)
    values = shape.values * size / shape.values.sum(2).mean(1).clamp_min(1e-30).view(-1, 1, 1)
    gains = 1 + STRENGTHS.view(-1, 1, 1, 1) * values
    along = squared(shape.vectors.mH @ x).sum(3).double()
    across = (squared(x).sum((1, 2, 3)) - along.sum((1, 2))).clamp_min(0)
    rest = across + (along / gains).sum((2, 3))
    cost = size * rest.log() + (gains.log().sum(3) * terms).sum(2) / terms.sum(1)
    return (cost[0] - cost.amin(0)) / size


def _about_level(capture: Capture, noise: PilotNoise) -> list[str]:
    if capture.noise_var is None:
        return []
    given = capture.noise_var.expand(capture.y.shape)[:, :, noise.symbol, noise.subcarrier]
    seen = (noise.gain > 0) & given.isfinite()
    terms = (noise.share * seen).sum((1, 2))
    power = (noise.power / noise.gain.square() / given).where(seen, 0).sum((1, 2)) / terms
    if not (ratio := float(power.nanmedian())) > max(EXCESS, mean_power(float(terms.sum()) / 2)):
        return []
    return [
        f"More noise than noise_var says, by {decibels(ratio):.0f} dB, and the pilots cannot tell "
        "its source. Check noise_var, or use --noise-var estimate."
    ]
