"""Each symbol's phase, from the pilots that belong to no lattice: PTRS, or Wi-Fi's four.

The oscillator turns all subcarriers alike. A sampling clock that is off adds a growing slope.
"""

import math

import numpy as np
import torch
from torch import Tensor

from cecnn.core.tensors import squared
from cecnn.ofdm.call import GridObservation
from cecnn.ofdm.grid import BLOCK
from cecnn.ofdm.patterns.regions import linked_streams
from cecnn.ofdm.pilots import GridPilots

WANDERS = (1e-7, 1e-4, 1e-3, 3e-3, 1e-2, 3e-2, 0.1, 1)  # rad² from one symbol to the next
STILL_BONUS = 2  # nats: a phase is taken for still unless it clearly moves
HORIZONS = (
    64,
    256,
    math.inf,
)  # symbols that the slope is fitted on in turn, so that it cannot wrap
CLEAR_SLOPE = 3  # standard deviations
KNOWN, UNKNOWN = 1e-9, 1e3  # variances in rad²


def track_phase(observation: GridObservation, h: Tensor, variance: Tensor) -> tuple[Tensor, Tensor]:
    """Turns Ĥ (B, S, U, T, K) by the φ(t) + s·t·k that fits y ≈ Σ ĥ x at the loose pilots."""
    pilots = observation.pilots
    loose = (pilots.values * pilots.loose).numpy()
    phase = h.real.new_zeros(len(h), 1, *h.shape[2:])
    doubt = torch.zeros_like(phase[..., :1])
    for streams, followers in _oscillators(pilots, loose):
        anchors = (pilots.values[streams].any(0) & ~pilots.loose).any(1).to(h.device)
        t, k = (torch.from_numpy(axis).to(h.device) for axis in np.nonzero(loose[streams].any(0)))
        y, expected = _whitened(observation, h.detach(), variance, loose, t, k)
        times, places = (torch.arange(size).to(phase) for size in h.shape[3:])
        times, places = times - times[anchors].mean(), places - places[k].mean()
        slope = _slope(y, expected, t, times[t], places[k])[:, None, None] * times[:, None] * places
        seen, noise = _seen_phase(y, expected * (1j * slope[:, None, t, k]).exp(), t, len(times))
        common, error = _smoothed(seen.where(~anchors, 0), noise.where(~anchors, KNOWN))
        phase[:, 0, followers] = (common[..., None] + slope)[:, None].to(phase)
        doubt[:, 0, followers, :, 0] = error[:, None].to(doubt)
    return h * torch.polar(torch.ones_like(phase), phase), variance + squared(h.detach()) * doubt


def _oscillators(pilots: GridPilots, loose: np.ndarray) -> list[tuple[list[int], list[int]]]:
    """Groups of streams that share loose pilots, each with all the streams that turn as it does.

    One port carries the PTRS for a user's layers. So a stream without any follows the one before
    it, if that has the same band.
    """
    groups = [(group.tolist(), group.tolist()) for group in linked_streams(loose)]
    bands = pilots.bands.any(1)
    for stream in range(1, pilots.ms):
        if not loose[stream].any() and (bands[stream] != bands[stream - 1]).sum() <= BLOCK:
            for _, followers in groups:
                followers += [stream] * (stream - 1 in followers)
    return groups


def _whitened(
    observation: GridObservation,
    h: Tensor,
    variance: Tensor,
    loose: np.ndarray,
    t: Tensor,
    k: Tensor,
) -> tuple[Tensor, Tensor]:
    """y and Σ ĥ x at the n elements (t, k), each (B, S, n) over the root of their joint error."""
    sent = torch.from_numpy(loose).to(h.device)[:, t, k]
    noise = observation.noise_var.view(-1, 1, 1)
    if observation.uneven is not None:
        noise = noise * observation.uneven[:, :, t, k]
    scale = (noise + (variance.expand(h.shape)[..., t, k] * squared(sent)).sum(2)).rsqrt()
    return observation.y.detach()[:, :, t, k] * scale, (h[..., t, k] * sent).sum(2) * scale


def _sums(values: Tensor, groups: Tensor, count: int = 0) -> Tensor:
    """(B, n) -> (B, groups)."""
    return values.new_zeros(len(values), count or int(groups.max()) + 1).index_add_(
        1, groups, values
    )


def _slope(y: Tensor, expected: Tensor, t: Tensor, times: Tensor, places: Tensor) -> Tensor:
    """s (B,), by least squares on the phases. 0 unless it is significant.

    Each symbol has a phase of its own, and so has each subcarrier, for the error of ĥ there.
    """
    turns, ramp = (y * expected.conj()).sum(1), times * places
    slope, tones = turns.real.new_zeros(len(y), 1), places.unique(return_inverse=True)[1]
    for horizon in HORIZONS:
        weights = squared(expected).sum(1) * (times.abs() < horizon)
        rest, lever = turns * (-1j * slope * ramp).exp(), ramp.expand(len(y), -1)
        for groups in (t, tones):
            rest = rest * _sums(rest * (weights > 0), groups).sgn().conj()[:, groups]
            means = _sums(weights * lever, groups) / _sums(weights, groups)
            lever = lever - means.nan_to_num(0)[:, groups]
        information = (weights * lever.square()).sum(1, keepdim=True) + 1
        slope = slope + (weights * lever * rest.angle()).sum(1, keepdim=True) / information
    scatter = (2 * weights * rest.angle().square()).mean(1, keepdim=True).clamp_min(1)
    significance = 2 * information * slope.square() / scatter
    return (slope * (1 - (CLEAR_SLOPE**2 / significance).square()).clamp_min(0))[:, 0]


def _seen_phase(y: Tensor, expected: Tensor, t: Tensor, symbols: int) -> tuple[Tensor, Tensor]:
    """The phase that each symbol shows on its own, and that phase's variance. Each is (B, T)."""
    phase = _sums((y * expected.conj()).sum(1), t, symbols).angle()
    # Interference, and a channel that changes by more than a phase, show in what is left.
    left = squared(y - expected * (1j * phase[:, None, t]).exp()).mean((1, 2)).clamp_min(1)
    noise = left[:, None] / (2 * _sums(squared(expected).sum(1), t, symbols))
    return phase, noise.clamp(KNOWN, UNKNOWN)


def _smoothed(seen: Tensor, noise: Tensor) -> tuple[Tensor, Tensor]:
    """A Kalman smoother for a random walk, with the likeliest step. (B, T) -> mean and variance."""
    wander = seen.new_tensor(WANDERS)[:, None]
    mean, spread = (
        torch.zeros_like(wander * seen[:, 0]),
        torch.full_like(wander * seen[:, 0], UNKNOWN),
    )
    cost, filtered = STILL_BONUS * (wander > WANDERS[0]) + mean, []
    for value, own in zip(seen.T, noise.T, strict=True):
        spread = spread + wander
        surprise, total = (value - mean + math.pi) % (2 * math.pi) - math.pi, spread + own
        cost = cost + (surprise.square() / total + total.log()) / 2
        mean, spread = mean + spread / total * surprise, spread * own / total
        filtered.append((mean, spread))
    smoothed = [filtered.pop()]
    for before, earlier in reversed(filtered):
        gain = earlier / (earlier + wander)
        mean, spread = (
            before + gain * (mean - before),
            earlier + gain**2 * (spread - earlier - wander),
        )
        smoothed.append((mean, spread))
    best = cost.argmin(0), torch.arange(len(seen))
    mean, spread = (torch.stack(part[::-1], 2)[best] for part in zip(*smoothed, strict=True))
    return mean, spread.clamp(0, 2)
