"""Which axis of a stored array is which, and the way to and from (sample, bs, column)."""

import itertools
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from cecnn.storage.readers.parts import as_complex
from cecnn.storage.variable import Index

GRID = ("symbol", "subcarrier")
DC_FIRST = "subcarrier:fft"


@dataclass(frozen=True)
class Layout:
    """`axes` gives each axis of `shape` a role.

    sample   any number of these
    bs       the BS antennas
    column   the MS antennas of a channel, or the pilots of an observation; absent means one
    vec      bs and column in one axis, with the BS index fastest; `vec_bs` is S
    complex  the real and the imaginary part

    With a `symbol` or `subcarrier` axis it is an OFDM grid, which may have up to three bs axes.
    With `dc_first`, its subcarriers are stored in the order of an FFT's output.
    """

    axes: tuple[str, ...]
    shape: tuple[int, ...]
    vec_bs: int = 0
    dc_first: bool = False

    def length(self, role: str) -> int:
        return math.prod(n for axis, n in zip(self.axes, self.shape, strict=True) if axis == role)

    @property
    def bs(self) -> int:
        return self.vec_bs or self.length("bs")

    @property
    def columns(self) -> int:
        return self.length("vec") // self.vec_bs if self.vec_bs else self.length("column")

    @property
    def grid_shape(self) -> tuple[int, ...]:
        """(T, K), or () for narrowband samples."""
        return tuple(map(self.length, GRID)) if set(GRID) & set(self.axes) else ()

    @property
    def array(self) -> list[int] | None:
        """The antennas' groups, rows and columns, where each has an axis."""
        sizes = [n for axis, n in zip(self.axes, self.shape, strict=True) if axis == "bs"]
        return sizes if len(sizes) > 1 else None

    @property
    def sample_axes(self) -> list[int]:
        return [place for place, axis in enumerate(self.axes) if axis == "sample"]

    def names(self, column: str) -> str:
        """The axes as a user writes them."""
        words = {"column": column, "vec": f"vec:{self.vec_bs}"}
        words |= {"subcarrier": DC_FIRST} if self.dc_first else {}
        return ",".join(words.get(axis, axis) for axis in self.axes)

    def with_columns(self, columns: int) -> "Layout":
        """The same layout for another number of columns, as when Ĥ replaces Y."""
        if columns > 1 and not {"column", "vec"} & set(self.axes):
            return replace(self, axes=(*self.axes, "column"), shape=(*self.shape, columns))
        lengths = {"column": columns, "vec": columns * self.vec_bs}
        shape = tuple(lengths.get(axis, n) for axis, n in zip(self.axes, self.shape, strict=True))
        return replace(self, shape=shape)

    def with_streams(self, streams: int) -> "Layout":
        """On a grid: the layout of Ĥ for this one of Y, with the streams after the antennas."""
        if {"column", "vec"} & set(self.axes):
            return self.with_columns(streams)
        place = max(
            (n + 1 for n, axis in enumerate(self.axes) if axis == "bs"), default=len(self.axes)
        )
        axes = (*self.axes[:place], "column", *self.axes[place:])
        return replace(self, axes=axes, shape=(*self.shape[:place], streams, *self.shape[place:]))

    def _order(self) -> list[int]:
        roles = ("sample", "bs", "column", "vec", *GRID, "complex")
        return sorted(range(len(self.axes)), key=lambda place: roles.index(self.axes[place]))

    def centred(self, values: np.ndarray) -> np.ndarray:
        """(..., K) in the stored order of subcarriers -> in order of frequency."""
        return np.fft.fftshift(values, -1) if self.dc_first else values

    def to_matrices(self, stored: np.ndarray) -> np.ndarray:
        """The array, or a piece of it cut along sample axes -> (samples, S, columns[, T, K])."""
        values = stored.transpose(self._order())
        if "complex" in self.axes:
            values = as_complex(values[..., 0], values[..., 1])
        if self.vec_bs:
            values = values.reshape(-1, self.columns, self.bs, *self.grid_shape).swapaxes(1, 2)
        return self.centred(values.reshape(-1, self.bs, self.columns, *self.grid_shape))

    def from_matrices(self, matrices: np.ndarray, index: Index) -> np.ndarray:
        """The inverse of `to_matrices`, for the piece at `index`."""
        values = matrices.swapaxes(1, 2) if self.vec_bs else matrices
        values = np.fft.ifftshift(values, -1) if self.dc_first else values
        if "complex" in self.axes:
            values = np.stack([values.real, values.imag], -1)
        lengths = [len(range(n)[cut]) for n, cut in zip(self.shape, index, strict=True)]
        order = self._order()
        return values.reshape([lengths[place] for place in order]).transpose(np.argsort(order))

    def same_piece(self, other: "Layout", index: Index) -> Index:
        """The index here of the samples that `other` holds at `index`."""
        cuts = iter(index[place] for place in other.sample_axes)
        return tuple(next(cuts) if axis == "sample" else slice(None) for axis in self.axes)

    def pieces(self, samples: int, column_major: bool = False) -> Iterator[Index]:
        """Indices that cover the array with at most `samples` samples each, in storage order.

        The pieces are of nearly equal size, because a noise estimate may pool a piece's samples.
        """
        cuts = [[slice(None)] for _ in self.shape]
        for place in self.sample_axes if column_major else self.sample_axes[::-1]:
            length = self.shape[place]
            count = math.ceil(length / max(1, samples))
            edges = [piece * length // count for piece in range(count + 1)]
            cuts[place] = [slice(*ends) for ends in itertools.pairwise(edges)]
            samples //= length
        return itertools.product(*cuts)


def parse_axes(text: str) -> tuple[tuple[str, ...], int, bool]:
    """A `Layout`'s axes, vec_bs and dc_first. Raises ValueError with the reason."""
    axes, vec_bs, dc_first = [], 0, False
    for word in re.split(r"[\s,]+", text.strip("[]() ,").lower()):
        if match := re.fullmatch(r"vec:([1-9][0-9]*)", word):
            word, vec_bs = "vec", int(match[1])
        if word == DC_FIRST:
            word, dc_first = "subcarrier", True
        if word not in ("sample", "bs", "ms", "pilot", "vec", "complex", *GRID):
            raise ValueError(
                f"{word!r} is none of sample, bs, ms, pilot, subcarrier, {DC_FIRST}, symbol, "
                "vec:S and complex"
            )
        axes.append("column" if word in ("ms", "pilot") else word)
    matrix = sorted(axis for axis in axes if axis not in ("sample", "complex", *GRID))
    if set(GRID) & set(axes) and "vec" not in axes and axes.count("bs") <= 3:
        matrix = ["bs", *(axis for axis in matrix if axis != "bs")]
    if (
        matrix not in (["bs"], ["bs", "column"], ["vec"])
        or max(map(axes.count, ("complex", *GRID))) > 1
    ):
        raise ValueError(
            "name bs once and ms (or pilot) and complex at most once, or use vec:S. A grid has "
            "subcarrier and symbol at most once, and up to three bs axes"
        )
    return tuple(axes), vec_bs, dc_first


def possible_layouts(shape: tuple[int, ...], is_complex: bool, cell_axes: int = 0) -> list[Layout]:
    """Every reading of a shape. Those that differ only in axes of length 1 count once.

    The first `cell_axes` axes are known to be samples.
    """
    places = range(cell_axes, len(shape))
    parts = [None] if is_complex else [place for place in places if shape[place] == 2]
    layouts: dict[tuple[str, ...], Layout] = {}
    for part, bs, column in itertools.product(parts, places, [*places[::-1], None]):
        if bs != part and (column is None or column not in (bs, part)):
            roles = {part: "complex", bs: "bs", column: "column"}
            axes = tuple(roles.get(place, "sample") for place in range(len(shape)))
            essence = tuple(axis for axis, n in zip(axes, shape, strict=True) if n > 1)
            layouts.setdefault(essence, Layout(axes, shape))
    return list(layouts.values())
