"""An endless stream of training batches, in which a batch is fixed by its position."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.utils.data import DataLoader, Dataset

from cecnn.channels import seeded
from cecnn.core.allocator import reuse_freed_memory
from cecnn.core.source import observed_block
from cecnn.core.source_settings import Setup

GRID_SAMPLE = 128  # on a grid, this many pilot entries count as one sample of `batch_size`
GRID_BATCHES = 4  # in a block


class Batch(NamedTuple):
    """A recording's samples come in pairs of rows, with targets for h: see `recording.pairs`."""

    h: Tensor  # (B, S, U), or (B, S, U, T, K) on a grid
    y: Tensor  # (B, S, N), or (B, S, T, K)
    noise_var: Tensor  # (B,)
    turn: int | None = None  # in training, the number of the source that it came from
    pilots: Any = None  # in validation, if they differ from batch to batch


@dataclass
class Blocks(Dataset[Batch]):
    """Block n holds several batches from source n mod len(sources).

    Its seed comes from (seed, "train", rank, n). So no two ranks or workers draw the same
    samples, and a resumed run needs no generator state.
    """

    sources: Sequence[Setup]
    snr_range: tuple[float, float]
    batch_size: int
    seed: int
    rank: int = 0
    device: torch.device | str = "cpu"
    noise_draws: int = 1  # a block goes through its channels this often

    @property
    def batches(self) -> int:
        if self.sources[0][0].grid_shape:
            return GRID_BATCHES
        largest = min(observed_block(source, pilots) for source, pilots in self.sources)
        return max(1, largest // self.batch_size) * self.noise_draws

    def __getitem__(self, number: int) -> Batch:
        turn, size = number % len(self.sources), self.batch_size
        source, pilots = self.sources[turn]
        if source.grid_shape:
            size = max(1, min(size, round(size * GRID_SAMPLE / (source.bs * pilots.count))))
        generator = seeded(self.seed, "train", self.rank, number, device=self.device)
        count = self.batches * size
        h, y, noise_var = source.examples(
            count, pilots, self.snr_range, generator, self.noise_draws
        )
        return Batch(h, y, noise_var.float(), turn)


def batches_from(blocks: Blocks, position: int, workers: int = 0) -> Iterator[Batch]:
    """The stream from batch number `position` on. Consecutive batches take turns among sources."""
    reuse_freed_memory()
    turns = len(blocks.sources)
    rounds, skip = divmod(position, turns * (count := blocks.batches))
    numbers = itertools.count(rounds * turns)
    loader = iter(DataLoader(blocks, batch_size=None, sampler=numbers, num_workers=workers))

    def batches() -> Iterator[Batch]:
        while True:
            windows = itertools.tee(itertools.islice(loader, turns), count)
            for part, window in enumerate(windows):
                for h, y, noise_var, turn, _ in window:
                    rows = slice(part * len(h) // count, (part + 1) * len(h) // count)
                    yield Batch(h[rows], y[rows], noise_var[rows], turn)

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
