"""The model of noise and interference that every step of an estimate shares."""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from cecnn.core.tensors import squared
from cecnn.ofdm.noise.low_rank import LowRank


class Noise(NamedTuple):
    """On the pilots z (B, S, P, N) of a lattice, each of whose J sets counts as a sample.

    Without its spur, pilot (p, n) has the covariance floor · combs[p] · A^½ C A^½ / weights over
    the antennas. A holds the antennas' levels, and C is I but for the directions of interferers.
    """

    floor: Tensor  # (B,) float64, on the scale of z
    antennas: Tensor  # (B, S)
    combs: Tensor  # (B, P)
    colour: LowRank  # C
    weights: Tensor  # (B, S, P, N), up to 1: 0 in gaps and on dead ports, and small at spurs
    spurs: Tensor  # (B, S, P, N), on the scale of z
    sample: Tensor  # likewise: the noise that was measured, scaled up to its full power
    share: Tensor  # (B,): of the noise, that the measurement saw
    white: Tensor  # (B,): whether it is nearly alike on all antennas and subcarriers
    ambiguous: Tensor  # (B,): whether some of it may be channel
    caution: Tensor  # (B,): the share of the floor that an estimator should remove

    @staticmethod
    def flat(floor: Tensor, weights: Tensor) -> "Noise":
        """White noise that is known."""
        batch, antennas, combs, _ = weights.shape
        ones, zeros = weights.new_ones, weights.new_zeros((), dtype=torch.complex64)
        colour = LowRank(ones(batch), zeros.expand(batch, antennas, 1), ones(batch, 1))
        levels, nothing = (ones(batch, antennas), ones(batch, combs)), zeros.expand(weights.shape)
        flags = ones(batch) > 0, ones(batch) < 0
        return Noise(
            floor, *levels, colour, weights, nothing, nothing, ones(batch), *flags, ones(batch)
        )

    def levels(self) -> Tensor:
        """(B, S, P, 1): each antenna's and comb's noise over the floor, without interferers."""
        return self.antennas[:, :, None, None] * self.combs[:, None, :, None]

    def whiten(self, z: Tensor) -> Tensor:
        """To noise that is white, at the floor."""
        return self.colour.apply(-0.5, (z * self.levels().rsqrt()).flatten(2)).view(z.shape)

    def restore(self, z: Tensor) -> Tensor:
        return self.colour.apply(0.5, z.flatten(2)).view(z.shape) * self.levels().sqrt()

    def along(self, h: Tensor) -> Tensor:
        """(B,): hᴴCh / hᴴh, by which interferers raise the noise in the direction of a channel."""
        rows = h.flatten(2)
        inside = squared(self.colour.vectors.mH.to(h) @ rows).sum(2) * (self.colour.gains - 1)
        return 1 + (inside.sum(1) / squared(rows).sum((1, 2))).nan_to_num(0)

    def covariance(self) -> Tensor:
        """A^½ C A^½, (B, S, S)."""
        root = self.antennas.sqrt()
        return root[:, :, None] * self.colour.matrix() * root[:, None]

    def of(self, samples: Tensor) -> "Noise":
        def part(field: Any) -> Any:
            return LowRank(*map(part, field)) if isinstance(field, LowRank) else field[samples]

        return Noise(*map(part, self))
