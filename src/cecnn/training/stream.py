"""An endless stream of training batches, in which a batch is fixed by its position."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor
from torch.utils.data import DataLoader, Dataset

from cecnn.channels import ChannelSource, Pilots, seeded
from cecnn.channels.allocator import reuse_freed_memory
from cecnn.channels.source import block_size, uniform


class Batch(NamedTuple):
    h: Tensor  # (B, S, U)
    y: Tensor  # (B, S, N)
    noise_var: Tensor  # (B,)


@dataclass
class Blocks(Dataset[Batch]):
    """Block n holds several batches from source n mod len(sources).

    Its seed comes from (seed, "train", rank, n). So no two ranks or workers draw the same
    samples, and a resumed run needs no generator state.
    """

    sources: Sequence[tuple[ChannelSource, Pilots]]
    snr_range: tuple[float, float]
    batch_size: int
    seed: int
    rank: int = 0
    device: torch.device | str = "cpu"
    noise_draws: int = 1  # a block goes through its channels this often

    @property
    def batches(self) -> int:
        largest = min(block_size(s.bs, max(p.ms, p.count)) for s, p in self.sources)
        return max(1, largest // self.batch_size) * self.noise_draws

    def __getitem__(self, number: int) -> Batch:
        source, pilots = self.sources[number % len(self.sources)]
        generator = seeded(self.seed, "train", self.rank, number, device=self.device)
        count = self.batches * self.batch_size // self.noise_draws
        channels = source.draw(count, generator).to(self.device)
        if self.noise_draws > 1:
            channels = channels[torch.arange(count).repeat(self.noise_draws)]
        low, high = self.snr_range
        snr_db = low + (high - low) * uniform(generator, len(channels))
        y, noise_var = pilots.observe(channels, snr_db, generator)
        return Batch(channels.h, y, noise_var.float())


def batches_from(blocks: Blocks, position: int, workers: int = 0) -> Iterator[Batch]:
    """The stream from batch number `position` on. Consecutive batches take turns among sources."""
    reuse_freed_memory()
    turns, size = len(blocks.sources), blocks.batch_size
    rounds, skip = divmod(position, turns * blocks.batches)
    numbers = itertools.count(rounds * turns)
    loader = iter(DataLoader(blocks, batch_size=None, sampler=numbers, num_workers=workers))

    def batches() -> Iterator[Batch]:
        while True:
            window = list(itertools.islice(loader, turns))
            for start in range(0, blocks.batches * size, size):
                for block in window:
                    yield Batch(*(part[start : start + size] for part in block))

    return itertools.islice(batches(), skip, None)


class Epochs:
    """Cuts the stream into epochs. `position` tells how many batches training has consumed."""

    def __init__(
        self, blocks: Blocks, length: int, workers: int, position: Callable[[], int]
    ) -> None:
        self.blocks, self.length, self.workers, self.position = blocks, length, workers, position
        self._next = -1

    def __len__(self) -> int:
        return self.length

    def __iter__(self) -> Iterator[Batch]:
        if self._next != self.position():
            self._next = self.position()
            self._stream = batches_from(self.blocks, self._next, self.workers)
        for batch in itertools.islice(self._stream, self.length):
            self._next += 1
            yield batch
