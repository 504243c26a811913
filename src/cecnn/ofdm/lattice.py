"""A regular part of a pilot pattern: who shares elements, with which codes, and for which area."""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from cecnn.core.torch_state import lasting


@dataclass(frozen=True, eq=False)
class Lattice:
    """J alike sets of L streams. A set shares cells of M subcarriers, which repeat every `period`.

    At V times, z[j, v, m, n] = Σ_l codes[j, v, l, m] · h_l(subcarriers[j, v, m, n]) + noise. A
    cover code in time is undone on the way to z, so its D symbols count as one.
    """

    streams: Tensor  # (J, L)
    symbols: Tensor  # (V, D)
    subcarriers: Tensor  # (J, V, M, N); 0 where absent
    present: Tensor  # (V, M, N): false in gaps
    weights: Tensor  # (J, V, D, M, N): z = Σ_d weights · y
    codes: Tensor  # (J, V, L, M)
    period: int
    # The area of the grid that it estimates.
    first: Tensor  # (J,): subcarriers
    width: int
    spans: Tensor  # (J, L, 2): each stream's first symbol, and the one after its last
    # (J, V, D, M, N): places in the flattened grid, where z reads others than `symbols` say
    elements: Tensor | None = None

    @cached_property
    @lasting()
    def times(self) -> Tensor:
        return self.symbols.double().mean(1)

    @cached_property
    def span(self) -> range:
        """The symbols that any of its streams wants."""
        return range(int(self.spans.min()), int(self.spans.max()))

    @cached_property
    @lasting()
    def places(self) -> Tensor:
        """`subcarriers`, counted from each set's `first`."""
        return (self.subcarriers - self.first.view(-1, 1, 1, 1)) * self.present

    def flat_elements(self, subcarriers: int) -> Tensor:
        if self.elements is not None:
            return self.elements
        return self.symbols[:, :, None, None] * subcarriers + self.subcarriers[:, :, None]

    @cached_property
    @lasting()
    def noise_gain(self) -> Tensor:
        """The mean variance of z's noise over σ², (J,)."""
        return self.weights.abs().square().sum((1, 2, 3, 4)) / self.present.sum()

    @cached_property
    @lasting()
    def decoder(self) -> Tensor:
        """(J, V, L, M): from a cell to the LS estimates of its streams."""
        return torch.linalg.pinv(self.codes.mT)

    @property
    def skips_subcarriers(self) -> bool:
        """Whoever sends such pilots knows that neighbours can stand for each other."""
        return self.period > self.present.shape[1]

    def gather(self, y: Tensor) -> Tensor:
        """Y (B, S, T, K) -> z (B, J, S, V, M, N), which is zero in gaps."""
        picked = self._pick(y)
        if not self.present.all():  # whatever stands there, even NaN, is no pilot
            picked = picked.where(self.present[:, None].to(y.device), 0)
        z = picked * self.weights.to(y)
        return (z.sum(4) if z.shape[4] > 1 else z[:, :, :, :, 0]).transpose(1, 2)

    def weigh(self, noise: Tensor) -> Tensor:
        """The elements' variances (B, S or 1, T, K) over σ² -> the weights of `as_combs(z)`."""
        gains = self.weights.abs().square().to(noise)
        variance = (self._pick(noise) * gains).where(gains > 0, 0).sum(4).transpose(1, 2)
        variance = variance / self.noise_gain.to(noise).view(-1, 1, 1, 1, 1)
        return as_combs(variance.reciprocal().where(variance > 0, 0))

    def _pick(self, grid: Tensor) -> Tensor:
        """(B, S, T, K) -> (B, S, J, V, D, M, N)."""
        index = self.flat_elements(grid.shape[3])
        picked = grid.flatten(2).index_select(2, index.flatten().to(grid.device))
        return picked.unflatten(2, index.shape)

    def despread(self, z: Tensor) -> Tensor:
        """Each stream's LS estimate in each cell: (B, J, S, V, M, N) -> (B, J, S, V, L, N)."""
        if self.codes.shape[3] == 1:
            return z
        return self.decoder.to(z)[:, None] @ z

    def whole_runs(self, length: int) -> Tensor:
        """The first cells of all runs of `length` evenly spaced cells without a gap."""
        steps = self.subcarriers.diff(dim=3) == self.period
        whole = self.present.flatten(0, 1).all(0)
        if length == 1:
            return whole.nonzero()[:, 0]
        linked = steps.flatten(0, 2).all(0) & whole[1:] & whole[:-1]
        return linked.unfold(0, length - 1, 1).all(1).nonzero()[:, 0]

    def run_length(self, most: int) -> int:
        """The longest run, up to `most`, that is common enough to gather statistics over."""
        cells = self.present.shape[2]
        for length in range(min(most, cells), 1, -1):
            if 4 * len(self.whole_runs(length)) >= (cells - length + 1):
                return length
        return 1


def unit_noise(y: Tensor, noise_var: Tensor, lattice: Lattice) -> tuple[Tensor, Tensor]:
    """The lattice's z (B, J, S, V, M, N) over its noise's deviation, and that deviation (B, J)."""
    sigma = (noise_var[:, None] * lattice.noise_gain.to(noise_var)).sqrt()
    return lattice.gather(y) / sigma.to(y.real.dtype)[..., None, None, None, None], sigma


def as_combs(z: Tensor) -> Tensor:
    """(B, J, S, V, M, N) -> (B·J, S, P, N): each set as a sample, on P = V·M combs."""
    return z.flatten(3, 4).flatten(0, 1)
