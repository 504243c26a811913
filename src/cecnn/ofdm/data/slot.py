"""One sample's elements and noise, and what its data say of a channel estimate.

With the data's mean μ and second moment M under Ĥ, each element asks for the step g = yμᴴ − ĤM,
the gradient of its likelihood. A pilot does the same with μ = x.
"""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from cecnn.core.tensors import squared
from cecnn.ofdm.call import GridObservation
from cecnn.ofdm.constellation import Payload
from cecnn.ofdm.data.detection import Decisions, detect, misfit
from cecnn.ofdm.grid import BLOCK
from cecnn.ofdm.noise.chance import thresholded
from cecnn.ofdm.noise.matrices import by_block, powers

ERROR_IN_BEAM = 2  # Ĥ's error lies where the signal does, so it counts this much as noise
SEEMS_EMPTY, IS_EMPTY = 3, 12  # nats, over a symbol, a block, or a block of one symbol
CLEAR_GAIN = 2  # standard deviations
SPUR = 8  # over the residual of a typical subcarrier; wrong decisions and band edges stay below


class Step(NamedTuple):
    size: Tensor  # (S, U, T, K): g
    weight: Tensor  # (U, T, K): |μ|²
    decisions: Decisions


def _spur_weights(residual: Tensor, subcarriers: Tensor) -> Tensor:
    """Each is (n,). The pilots cannot show a spur on a subcarrier that has only data."""
    levels = subcarriers.bincount(residual) / subcarriers.bincount().clamp_min(1)
    levels = levels[subcarriers].to(residual)
    return 1 / thresholded(levels / levels.median().clamp_min(1), levels.new_tensor(SPUR))


class Slot:
    """All in units of the floor's σ. `noise` is R, (blocks, S, S), on that scale too."""

    def __init__(self, one: GridObservation, y: Tensor, noise: Tensor, data: Payload) -> None:
        self.where, self.points = data.where, [own.to(y.device) for own in data.points]
        self.sent, self.used = one.pilots.values.to(y), one.pilots.used.to(y.device)
        self.y = y.where(self.where.any(0) | self.used, 0)
        self.noise, self.whiten = noise, powers(noise[None], -0.5)[0]

    def step(self, h: Tensor, variance: Tensor) -> Step:
        """For Ĥ (S, U, T, K) and its variance."""
        size = (self.y - (h * self.sent).sum(1))[:, None] * self.sent.conj()
        weight, (t, k) = squared(self.sent), self.where.any(0).nonzero().T
        both = torch.cat([h * self.where, self.y[:, None]], 1)
        white = by_block(self.whiten, both.flatten(1, 2)[None], BLOCK).view(both.shape)
        strength = squared(self.whiten[0]).sum(2).mean(1)[k // BLOCK]
        extra = ERROR_IN_BEAM * strength * (variance.mean(0) * self.where).sum(0)[t, k]
        white = white.permute(2, 3, 0, 1)[t, k]
        products = white.mH @ white / (1 + extra)[:, None, None]
        decisions = detect(products[:, :-1, :-1], products[:, :-1, -1], self.points)
        rest = white[..., -1] - (white[..., :-1] * decisions.mean[:, None]).sum(2)
        own = self.where[:, t, k].T * _spur_weights(squared(rest).mean(1) / (1 + extra), k)[:, None]
        factors = torch.cat([-decisions.moment, decisions.mean.conj()[:, None]], 1) * own[:, None]
        size[:, :, t, k] = (both.permute(2, 3, 0, 1)[t, k] @ factors).permute(1, 2, 0)
        weight[:, t, k] = (squared(decisions.mean) * own).T
        return Step(size, weight, decisions)

    def drop_empty(self, decisions: Decisions) -> tuple[bool, bool]:
        """Unmarks what holds no power. Returns whether there was any, and whether clearly so."""
        t, k = self.where.any(0).nonzero().T
        power, noise = squared(decisions.seen), decisions.noise
        total = noise + torch.stack([squared(own).mean() for own in self.points])
        # The log-likelihood of nothing over that of a signal. One element may be a point near 0.
        odds = torch.zeros_like(self.where, dtype=power.dtype)
        odds[:, t, k] = ((total / noise).log() + power / total - power / noise).clamp(-1, 1).T
        cells = pad(odds * self.where, (0, -odds.shape[2] % BLOCK)).unflatten(2, (-1, BLOCK)).sum(3)
        most = cells.sum(1, keepdim=True).maximum(cells.sum(2, keepdim=True))
        empty = (most > SEEMS_EMPTY) | (cells > 2 * SEEMS_EMPTY)
        self.where = self.where & ~empty.repeat_interleave(BLOCK, 2)[..., : odds.shape[2]]
        return bool(empty.any()), bool(most.max() > IS_EMPTY)

    def misfit(self, decisions: Decisions) -> float:
        """The worst of any stream."""
        held = self.where[:, self.where.any(0)]
        streams = zip(decisions.seen.T, decisions.noise.T, held, self.points, strict=True)
        return max(misfit(seen[own], noise[own], points) for seen, noise, own, points in streams)

    def at_pilots(self, h: Tensor) -> Tensor:
        """Each stream's part of the received pilots, whitened: (pilots·S, U)."""
        t, k = self.used.nonzero().T
        parts = (h[..., t, k] * self.sent[:, t, k]).permute(2, 0, 1)
        return (self.whiten[0, k // BLOCK] @ parts).flatten(0, 1)

    def error_at_pilots(self, variance: Tensor) -> Tensor:
        """The mean power that errors of this variance add to the whitened pilots."""
        t, k = self.used.nonzero().T
        received = (variance[..., t, k] * squared(self.sent[:, t, k])).sum(1)
        return (received.T * squared(self.whiten[0]).sum(1)[k // BLOCK]).mean()

    def anchored(self, h: Tensor, start: Tensor) -> Tensor:
        """Each stream times the gain that the pilots clearly ask for, as data may mislead there.

        They ask for a little of any estimate that holds their own noise, as `start` does.
        """
        (off, doubt), (usual, _) = self._lacking_gain(h), self._lacking_gain(start)
        off = off - off.clamp(usual.clamp_max(0), usual.clamp_min(0))
        clear = (1 - CLEAR_GAIN**2 * doubt / off.square()).clamp_min(0)
        return h * (1 + off * clear)[:, None, None]

    def _lacking_gain(self, h: Tensor) -> tuple[Tensor, Tensor]:
        """By least squares, less one; and its variance. Each is (U,)."""
        t, k = self.used.nonzero().T
        parts, y = self.at_pilots(h), self.whiten[0, k // BLOCK] @ self.y[:, t, k].T[..., None]
        gram = (parts.mH @ parts).real
        inverse = torch.linalg.inv(gram + torch.diag(1e-6 * gram.diagonal() + 1))
        return inverse @ (parts.mH @ (y.flatten() - parts.sum(1))).real, inverse.diagonal() / 2
