"""Each symbol's common phase, from the pilots that belong to no lattice: PTRS, or Wi-Fi's four."""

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
KNOWN, UNKNOWN = 1e-9, 1e3  # variances in rad²


def track_phase(observation: GridObservation, h: Tensor, variance: Tensor) -> tuple[Tensor, Tensor]:
    """Turns Ĥ (B, S, U, T, K) by the phase φ(t) that fits y ≈ exp(jφ) Σ ĥ x at the loose pilots."""
    pilots = observation.pilots
    loose = (pilots.values * pilots.loose).numpy()
    phase = h.real.new_zeros(len(h), 1, *h.shape[2:4], 1)
    doubt = torch.zeros_like(phase)
    for streams, followers in _oscillators(pilots, loose):
        anchors = (pilots.values[streams].any(0) & ~pilots.loose).any(1).to(h.device)
        seen, noise = _seen_phase(observation, h.detach(), variance, streams, loose)
        found = _smoothed(seen.where(~anchors, 0), noise.where(~anchors, KNOWN))
        for target, part in zip((phase, doubt), found, strict=True):
            target[:, 0, followers, :, 0] = part[:, None].to(target)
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


def _seen_phase(
    observation: GridObservation, h: Tensor, variance: Tensor, streams: list[int], loose: np.ndarray
) -> tuple[Tensor, Tensor]:
    """The phase that each symbol shows on its own, and that phase's variance. Each is (B, T)."""
    t, k = (torch.from_numpy(index).to(h.device) for index in np.nonzero(loose[streams].any(0)))
    sent = torch.from_numpy(loose).to(h.device)[:, t, k]
    noise = observation.noise_var.view(-1, 1, 1)
    if observation.uneven is not None:
        noise = noise * observation.uneven[:, :, t, k]
    scale = (noise + (variance.expand(h.shape)[..., t, k] * squared(sent)).sum(2)).rsqrt()
    expected, y = (h[..., t, k] * sent).sum(2) * scale, observation.y.detach()[:, :, t, k] * scale

    def by_symbol(values: Tensor) -> Tensor:
        return values.new_zeros(len(h), h.shape[3]).index_add_(1, t, values.sum(1))

    phase = by_symbol(y * expected.conj()).angle()
    # Interference, and a channel that changes by more than a phase, show in what is left.
    left = squared(y - expected * (1j * phase[:, None, t]).exp()).mean((1, 2)).clamp_min(1)
    return phase, (left[:, None] / (2 * by_symbol(squared(expected)))).clamp(KNOWN, UNKNOWN)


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
