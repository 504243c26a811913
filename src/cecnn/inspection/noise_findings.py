"""Noise that stands out on an antenna, a symbol or a subcarrier, or for a moment.

Each function returns its findings last. Those that return the noise have taken out what they found.
"""

from collections.abc import Iterable
from functools import reduce

import torch
from torch import Tensor
from torch.nn.functional import normalize, pad

from cecnn.evaluation.results import decibels
from cecnn.inspection.capture import Capture
from cecnn.inspection.pilot_noise import PilotNoise
from cecnn.ofdm.grid import BLOCK
from cecnn.ofdm.noise.chance import mean_power

LOUD = 3  # over its like: an antenna, a symbol or a subcarrier
# An antenna is dead below this share of the others' signal, if that is also far below its noise.
# Below the second share it is in any case. A polarisation can fade by 15 dB.
FAINT, GONE, BELOW_NOISE = 0.03, 1e-3, 0.2
OWN = 0.3  # the most coherence between a noisy antenna's noise and any other's
NEAR, AROUND = 3, 10  # pilot subcarriers on either side, for a spur's surroundings
# A filter's roll-off looks like a spur at pilots that keep less than EDGE of the usual share of
# their noise. So there a spur must reach this share of the received power.
EDGE, ROLL_OFF = 0.5, 0.25
BURST = 50  # over the noise around it. Noise alone stays below, even against a rough baseline
BURST_BAND = 32  # pilots of each symbol, over which a wide burst is measured
CLEAR_BURST = 25  # ISI depends on the data, which made symbols differ by up to 12 dB
MOST_LISTED = 8


def listed(items: Iterable[object]) -> str:
    unique = [*dict.fromkeys(items)]
    more = f" and {len(unique) - MOST_LISTED} more" * (len(unique) > MOST_LISTED)
    return ", ".join(map(str, unique[:MOST_LISTED])) + more


def _places(mask: Tensor) -> str:
    return listed(mask.nonzero()[:, 0].tolist())


def _over_others(values: Tensor) -> Tensor:
    """(..., n): each value over the median of the others that are not NaN."""
    own = torch.eye(values.shape[-1], dtype=torch.bool)
    others = values[..., None, :].masked_fill(own, torch.nan)
    return (values / others.nanmedian(-1).values).nan_to_num(1)


def _stands_out(power: Tensor, received: Tensor, terms: Tensor) -> tuple[Tensor, Tensor]:
    """For noise (B, n): each one's usual level over the others', and whether that is a flaw.

    A higher gain is none: it lifts the signal as much as the noise.
    """
    levels = _over_others(power).median(0).values
    signal = (received - power).clamp_min(0).nanmean(0)
    gain = _over_others(signal).clamp(1, 1e30)
    return levels, levels > (LOUD * gain).maximum(mean_power(terms.clamp_min(1) / 4))


def about_antennas(capture: Capture, noise: PilotNoise) -> tuple[PilotNoise, list[str]]:
    power = noise.power.sum(2) / noise.share.sum(2)
    dead, findings = about_dead_antennas(capture)
    power = power.masked_fill(dead, torch.nan)
    levels, noisy = _stands_out(power, noise.received.mean(2), noise.share.sum())
    # An interferer may be louder at one antenna too, but then the others hear it as well.
    rows = normalize(noise.values, dim=2)
    coherence = (rows @ rows.mH - torch.eye(rows.shape[1])).abs().amax(2).median(0).values
    noisy &= coherence < max(OWN, 2 / float(noise.share.sum(2).mean()) ** 0.5)
    if noisy.any():
        findings.append(
            f"Noisy antenna {_places(noisy)}: it has {decibels(float(levels[noisy].max())):.0f} dB "
            "more noise than the others. Check its receiver, and give noise_var for each antenna."
        )
    usual = (power / power.nanmean(1, keepdim=True)).nanmean(0)
    return noise.over(usual.masked_fill(dead, torch.inf)[:, None]), findings


def about_dead_antennas(capture: Capture) -> tuple[Tensor, list[str]]:
    """Their mask (S,). Those that noise_var already leaves out get no finding."""
    signal, floor = capture.signal.sum(2).mean(0), capture.noise.median(1).values.mean(0)
    share = _over_others(signal)
    faint = (share < GONE) | (share < FAINT) & (signal < BELOW_NOISE * floor)
    clear = signal.mean() > floor.median()  # else no antenna's signal is known well
    dead = faint & clear | ~capture.y[:, :, capture.pilots.used].any(2).any(0)
    known = capture.noise_var is not None and capture.noise_var.isinf().flatten(2).all(2).all(0)
    new = dead & ~torch.as_tensor(known)
    finding = (
        f"Dead antenna {_places(new)}: it receives no signal. Check its cable and its receiver. "
        "Until then, set its noise_var to infinity."
    )
    return dead, [finding] * bool(new.any())


def about_symbols(capture: Capture, noise: PilotNoise) -> tuple[PilotNoise, list[str]]:
    times, groups = noise.symbol.unique(return_inverse=True)
    members = [groups == group for group in range(len(times))]
    own, terms = noise.by_pilot(), noise.by_group(groups)[1].sum(0)
    # A median, so that a spur or an interferer on a part of the band changes nothing.
    power = torch.stack([own[:, pilots].median(1).values for pilots in members], 1)
    received = torch.stack([noise.received[..., pilots].mean((1, 2)) for pilots in members], 1)
    levels, noisy = _stands_out(power, received, terms)
    usual = (power / power.mean(1, keepdim=True)).median(0).values
    rest = noise.over(usual[groups]).without(noisy[groups])
    if not noisy.any():
        return rest, []
    return rest, [
        f"Noisy symbol {listed(times[noisy].tolist())}: it has "
        f"{decibels(float(levels[noisy].max())):.0f} dB more noise than the other pilot symbols. "
        "Check its pilot sequence. If that is right, wideband weighs it down."
    ]


def _surroundings(power: Tensor, places: Tensor) -> Tensor:
    """For power (B, n) on these subcarriers: the loudest of several medians around each.

    Each side has its own, so that the edge of a noisy band is no spur; and so has each comb.
    """
    windows = pad(power, (AROUND, AROUND), value=torch.nan).unfold(1, 2 * AROUND + 1, 1)
    sides = windows[..., :AROUND].flip(2), windows[..., AROUND + 1 :]
    grid = power.new_full((len(power), int(places[-1]) + 1 + 2 * BLOCK), torch.nan)
    grid[:, places] = power  # the padding at its end serves negative places too
    comb = grid[:, places[:, None] + BLOCK * torch.tensor([-2, -1, 1, 2])]
    parts = [comb, power[:, None], *(side[..., :n] for side in sides for n in (NEAR, AROUND))]
    return reduce(torch.fmax, (part.nanmedian(2).values for part in parts))


def _at_edge(noise: PilotNoise) -> Tensor:
    """(B, n): where the channel can hardly be predicted from its neighbours."""
    return (noise.share < EDGE * noise.share.amax(2, keepdim=True))[:, 0]


def _is_roll_off(noise: PilotNoise) -> Tensor:
    """(B, n): the pilots at which the noise may be the edge of a filter."""
    usual = noise.received.sum(1).mean(1, keepdim=True)
    return _at_edge(noise) & (noise.power.sum(1) < ROLL_OFF * usual * noise.share[:, 0].square())


def about_spurs(noise: PilotNoise) -> tuple[list[int], list[str]]:
    """The subcarriers of those that most samples have."""
    places, groups = noise.subcarrier.unique(return_inverse=True)
    power = noise.by_group(groups)[0]
    inner = noise.without(_is_roll_off(noise)[:, None]).by_group(groups)[0]
    ratio = (inner / _surroundings(power, places)).nan_to_num(0).median(0).values
    # One interferer may fill all antennas and symbols alike, so only the samples count as terms.
    steady = ratio > max(LOUD, min(BURST, 2 * mean_power(len(power) / 2, 3)))
    if not steady.any():
        return [], []
    at = steady.nonzero()[:, 0]
    runs = at.tensor_split((at.diff() > 1).nonzero()[:, 0] + 1)  # neighbours are one wide spur
    names = (" to ".join(map(str, places[run[[0, -1]]].unique().tolist())) for run in runs)
    finding = (
        f"Spurs on subcarriers {listed(names)}: steady, and up to "
        f"{decibels(float(ratio.max())):.0f} dB over the noise around them. wideband weighs them "
        "down, and the held-out pilots leave their blocks out. For other estimators, set noise_var "
        "to infinity there. One in the middle is usually the receiver's own oscillator."
    )
    return places[at].tolist(), [finding]


def about_bursts(capture: Capture, noise: PilotNoise) -> tuple[PilotNoise, list[str]]:
    """Single pilots far above their neighbours, and bands far above those of the other symbols."""
    places, groups = noise.subcarrier.unique(return_inverse=True)
    power = noise.by_group(groups)[0]
    around = _surroundings(power, places)
    around = around * (power / around).median(0).values.clamp_min(1)  # a faint spur is no burst
    narrow = noise.by_pilot() / around[:, groups]
    narrow = narrow.where((narrow > BURST) & ~_at_edge(noise), 0)
    times, symbol = noise.symbol.unique(return_inverse=True)
    bands = max(1, len(symbol) // (BURST_BAND * len(times)))
    tiles = torch.arange(len(symbol)) * bands // len(symbol) * len(times) + symbol
    power, terms = noise.by_group(tiles)
    power = pad(power, (0, bands * len(times) - power.shape[1]), value=torch.nan)
    wide = _over_others(power.unflatten(1, (bands, -1))).flatten(1)[:, tiles]
    wide = wide.where(wide > LOUD * mean_power(terms[:, tiles].clamp_min(1) / 2), 0)
    ratio = narrow.maximum(wide)
    rest = noise.without(ratio[:, None] > 0)
    if not (hit := (ratio > CLEAR_BURST).any(1)).any():
        return rest, []
    return rest, [
        f"Bursts in sample {listed(capture.numbers[hit].tolist())}, up to "
        f"{decibels(float(ratio.max())):.0f} dB over the noise. They come and go, so a fixed mask "
        "does not help. Look for a pulsed or hopping transmitter nearby."
    ]
