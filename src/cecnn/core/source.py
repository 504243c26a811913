"""What every supplier of channels looks like, and the pilots through which they are seen."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import torch
from torch import Tensor

from cecnn.core.seeds import seeded, uniform

MAX_BS, MAX_MS, MAX_PILOTS = 4096, 256, 1024


def block_size(bs: int, columns: int) -> int:
    """Samples per block: enough to amortise Python's overhead, few enough to bound memory."""
    return max(4, min(1024, 2**19 // (bs * columns)))


@dataclass(frozen=True)
class Channels:
    """A batch of channels and what is known of their distribution.

    h              (B, S, U), or (B, S, U, T, K) on an OFDM grid
    ms_covariance  (B, U, U): C_T, which sets each sample's noise variance
    bs_column      (B, S): the first column of the Toeplitz C_R, or None where δ is unknown
    delta          (B, clusters, 3): δ itself, as gains and BS and MS angles in radians, or None
    others         (B, S, I, T, K): the channels of I interferers, over the noise's σ, or None
    """

    h: Tensor
    ms_covariance: Tensor
    bs_column: Tensor | None = None
    delta: Tensor | None = None
    others: Tensor | None = None

    @staticmethod
    def of_independent_streams(h: Tensor) -> "Channels":
        identity = torch.eye(h.shape[2], dtype=torch.complex128, device=h.device)
        return Channels(h, identity.expand(len(h), -1, -1))

    def __len__(self) -> int:
        return len(self.h)

    def __getitem__(self, rows: slice | Tensor) -> "Channels":
        return self._each(lambda part: part[rows])

    def to(self, device: torch.device | str) -> "Channels":
        return self._each(lambda part: part.to(device))

    def _each(self, change: Callable[[Tensor], Tensor]) -> "Channels":
        optional = self.bs_column, self.delta, self.others
        known = (None if part is None else change(part) for part in optional)
        return Channels(change(self.h), change(self.ms_covariance), *known)


class Examples(NamedTuple):
    """What a network learns from."""

    h: Tensor  # what to aim at: the channels, where they are known
    y: Tensor
    noise_var: Tensor  # (B,)


Snrs = float | tuple[float, float]  # in dB: one, or the ends of a range


def drawn_snrs(snrs: Snrs, count: int, generator: torch.Generator) -> float | Tensor:
    if not isinstance(snrs, tuple):
        return snrs
    return snrs[0] + (snrs[1] - snrs[0]) * uniform(generator, count)


class ChannelSource(ABC):
    """Supplies channels of shape (bs, ms) and unit mean power per entry."""

    bs: int
    ms: int
    size: int | None = None  # how many different channels there are; None for a simulator
    spreads: tuple[float, float] | None = None  # BS and MS, degrees; None where δ is unknown
    grid_shape: tuple[int, ...] = ()  # (T, K), where channels lie on an OFDM grid
    known: Tensor | None = None  # (T, K): false where a recorded grid has gaps
    array: tuple[int, int, int] | None = None  # the groups, rows and columns that receive a grid
    noisy_entries = 0  # of a sample: how many independent noise values the channels hold

    @property
    def block(self) -> int:
        """How many channels to draw at once."""
        return block_size(self.bs, self.ms * math.prod(self.grid_shape))

    @abstractmethod
    def draw(self, count: int, generator: torch.Generator) -> Channels:
        """`count` random channels."""

    def examples(
        self,
        count: int,
        pilots: "AnyPilots",
        snrs: Snrs,
        generator: torch.Generator,
        draws: int = 1,
    ) -> Examples:
        """`count` of them on the generator's device, each channel with so many `draws` of noise."""
        channels = self.draw(count // draws, generator).to(generator.device)
        if draws > 1:
            channels = channels[torch.arange(count // draws).repeat(draws)]
        snr_db = drawn_snrs(snrs, len(channels), generator)
        return Examples(channels.h, *pilots.observe(channels, snr_db, generator))

    def noise_blocks(self, count: int) -> Iterator[Tensor]:
        """With `noisy_entries`: samples like h, with the second moments of its noise."""
        return iter(())

    def split(self, name: str) -> "ChannelSource":
        """The part reserved for "train", "val" or "test". A simulator needs no parts."""
        return self

    def available(self, count: int) -> int:
        return count if self.size is None else min(count, self.size)

    def blocks(self, count: int, *key: object) -> Iterator[Channels]:
        """Up to `count` different channels, fixed by `key`. A larger count only adds more."""
        size = self.block
        for number, start in enumerate(range(0, count, size)):
            yield self.draw(size, seeded(*key, number))[: count - start]


class AnyPilots(Protocol):
    """What the pilots of both wings have in common."""

    ms: int
    count: int  # N, or the elements of a grid that carry a pilot
    snr_gain: float  # of the LS estimate over the stated SNR

    def observe(
        self, channels: Channels, snr_db: float | Tensor, generator: torch.Generator
    ) -> tuple[Tensor, Tensor]:
        """Y and σ² (B,), at an SNR in dB: a number, or one per sample."""


def observed_block(source: ChannelSource, pilots: AnyPilots) -> int:
    """How many channels to observe at once. With N > U, Y is larger than H."""
    if source.grid_shape:
        return source.block
    return block_size(source.bs, max(pilots.ms, pilots.count))
