"""The noise at each pilot, from the projection that the estimators' noise measurement uses.

Unlike an estimate's residual, it holds none of that estimate's errors.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import torch
from torch import Tensor

from cecnn.channels import GridPilots
from cecnn.core.errors import InputError
from cecnn.core.tensors import squared
from cecnn.inspection.capture import Capture
from cecnn.ofdm.lattice import Lattice, as_combs
from cecnn.ofdm.noise.projection import runs_of
from cecnn.ofdm.noise.spurs import separate

ROUNDING = 1e-10  # of the received power: no noise below this is real
LEAST_SHARE = 1e-4  # of its noise, that a pilot keeps


class PilotNoise(NamedTuple):
    """At n pilots in order of frequency. Where `share` is 0, the others are too."""

    values: Tensor  # (B, S, n): Q(y − spurs), whose variance is `share` times the noise's
    power: Tensor  # (B, S, n): |Qy|² with each spur on its own pilot, likewise
    received: Tensor  # (B, S, n): |y|²
    gain: Tensor  # (B, S, n): the amplitude by which those three have been scaled
    share: Tensor  # (B, 1, n): Qᵢᵢ
    symbol: Tensor  # (n,)
    subcarrier: Tensor  # (n,)

    def over(self, levels: Tensor) -> "PilotNoise":
        """Divided by powers that broadcast to (B, S, n). An infinite one leaves zeros."""
        gain = levels.rsqrt()
        return self._replace(
            values=self.values * gain,
            power=self.power / levels,
            received=self.received / levels,
            gain=self.gain * gain,
        )

    def without(self, pilots: Tensor) -> "PilotNoise":
        """For a mask (n,) or (B, 1, n)."""
        rest = self.over(torch.where(pilots, torch.inf, 1))
        return rest._replace(share=self.share * ~pilots)

    def by_pilot(self) -> Tensor:
        """(B, n): the mean power of the live antennas; NaN at pilots that were taken out."""
        live = self.gain.any(2).sum(1, keepdim=True).clamp_min(1)
        return self.power.sum(1) / live / self.share[:, 0]

    def by_group(self, groups: Tensor) -> tuple[Tensor, Tensor]:
        """That power's mean in the groups (n,) of pilots, and its number of terms: (B, groups)."""
        sums, terms = (
            values.new_zeros(len(values), int(groups.max()) + 1).index_add(1, groups, values)
            for values in (self.by_pilot().nan_to_num(0) * self.share[:, 0], self.share[:, 0])
        )
        return sums / terms, terms


def pilot_noise(capture: Capture, run: int, spurs: Sequence[int] = ()) -> PilotNoise | None:
    """Where a comb has at least `run` pilots on each symbol, and without these subcarriers."""
    pilots, parts = capture.pilots, []
    with suppress(InputError):  # without the spurs, the streams may not be told apart
        if spurs:
            values = pilots.values.index_fill(2, torch.tensor(spurs), 0)
            pilots = GridPilots(values).bundled(pilots.cuts)
        parts = [_on_lattice(capture.y, one) for one in pilots.lattices if _shortest(one) >= run]
    if not parts:
        return None
    values, power, received, share, elements = (torch.cat(p, -1) for p in zip(*parts, strict=True))
    size = capture.y.shape[3]
    order = (elements % size).argsort(stable=True)
    fields = values, power, received, torch.ones_like(power), share, elements // size
    return PilotNoise(*(field[..., order] for field in (*fields, elements % size)))


def _shortest(lattice: Lattice) -> int:
    combs = lattice.present.sum(2)
    counts = combs.sum(1) if lattice.codes.shape[2] == 1 else combs
    return int(counts[counts > 0].min())


def _on_lattice(y: Tensor, lattice: Lattice) -> tuple[Tensor, ...]:
    present = lattice.present.flatten()
    gain = squared(lattice.weights).sum(2).flatten(1)[:, present].flatten().sqrt().float()

    def listed(x: Tensor) -> Tensor:
        """(B·J, S, P, N) -> (B, S, n)."""
        return x.flatten(2)[..., present].unflatten(0, (len(y), -1)).transpose(1, 2).flatten(2)

    z = as_combs(lattice.gather(y))
    spurs, noise, shares, _ = separate(z, runs_of(lattice, z.device))
    shares = shares.clamp_min(LEAST_SHARE)
    values, whole, received = (listed(x) / gain for x in (noise, noise + shares * spurs, z))
    elements = lattice.flat_elements(y.shape[3])[:, :, 0].flatten(1)[:, present].flatten()
    share = listed(shares)
    return values, squared(whole) + ROUNDING * share, squared(received), share, elements
