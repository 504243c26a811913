"""Pilots in a file that change from sample to sample."""

import math
from dataclasses import dataclass, replace

import numpy as np

from cecnn.storage.layout import GRID, Layout
from cecnn.storage.variable import Index, Variable


@dataclass(frozen=True)
class SamplePilots:
    values: np.ndarray
    layout: Layout  # with the streams in the role of antennas
    beside: Layout  # Y's

    @property
    def ms(self) -> int:
        return self.layout.bs

    def read(self, index: Index) -> np.ndarray:
        """(B, U, T, K), for the piece of Y at `index`."""
        return self.layout.to_matrices(self.values[self.layout.same_piece(self.beside, index)])[
            :, :, 0
        ]


def sample_pilots(stored: Variable, y: Layout) -> SamplePilots | None:
    """If it has Y's axes with streams for antennas; or Y's sample axes, and then U, T and K."""
    parts = [("complex", 2)] if stored.dtype.kind != "c" and "complex" in y.axes else []
    each = y.length("sample") * math.prod(y.grid_shape) * 2 ** len(parts)
    if not y.grid_shape or y.length("sample") == 1 or not stored.size or stored.size % each:
        return None
    named, streams = list(zip(y.axes, y.shape, strict=True)), ("bs", stored.size // each)
    like_y = [pair for pair in named if pair[0] in ("sample", *GRID) or pair in parts]
    before = y.axes[: y.axes.index("bs")] if "bs" in y.axes else y.axes
    like_y.insert(sum(pair in like_y for pair in named[: len(before)]), streams)
    samples = [pair for pair in named if pair[0] == "sample"]
    documented = [*samples, streams, *zip(GRID, y.grid_shape, strict=True), *parts]
    for pairs in (like_y, documented):
        axes, shape = zip(*pairs, strict=True)
        if [n for n in shape if n != 1] == [n for n in stored.shape if n != 1]:
            return SamplePilots(
                stored.read().reshape(shape), replace(y, axes=axes, shape=shape, vec_bs=0), y
            )
    return None
