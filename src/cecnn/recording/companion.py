"""An array that goes with Y, such as its pilots or noise: which axis is which, and its pieces.

Each of its axes that is longer than 1 stands for one of Y's, for the streams, or for the real and
imaginary parts. Of all the ways to match them, the most explicit one counts.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from cecnn.core.errors import InputError, warn
from cecnn.ofdm.grid import MAX_STREAMS
from cecnn.storage.layout import GRID, Layout
from cecnn.storage.variable import Index, Variable

SCANNED_ENTRIES = 2**17  # at a time


class Axis(NamedTuple):
    role: str  # as in a `Layout`, or "stream"
    length: int | None  # None: any number of streams
    place: int | None = None  # among Y's axes
    needed: bool = False  # else it may be left out or of length 1, and is broadcast

    def fits(self, length: int) -> bool:
        return length == self.length or (self.length is None and length <= MAX_STREAMS)


PARTS = Axis("complex", 2)
Order = tuple[Axis, ...]


class Form(NamedTuple):
    """The axes that an array may have."""

    like_y: Order  # in the order of Y's
    in_python: Order  # in the order that `estimate` takes
    short: tuple[Order, ...] = ()  # what `estimate` makes of fewer axes


class Match(IntEnum):
    LIKE_Y = 0  # all axes, in order
    LIKE_PYTHON = 1
    SHORT = 2
    MATLAB = 3  # like Y, but for the last axes of length 1, which MATLAB drops
    SQUEEZED = 4
    SHUFFLED = 5


def with_antennas(y: Layout) -> Form:
    """Of a number for each entry of Y. Without a grid, only samples can differ."""
    like_y = tuple(
        Axis(role, length if y.grid_shape or role == "sample" else 1, place)
        for place, (role, length) in enumerate(zip(y.axes, y.shape, strict=True))
        if role != "complex"
    )
    in_python = _in_python(like_y)
    return Form(like_y, in_python, (tuple(axis for axis in like_y if axis.role == "sample"),))


def with_streams(y: Layout, streams: int | None) -> Form:
    """Of U×T×K values for each sample. If `streams` is known, Python's broadcasting applies."""
    stream, axes = Axis("stream", streams), list[Axis]()
    for place, (role, length) in enumerate(zip(y.axes, y.shape, strict=True)):
        if role == "sample" or role in GRID:
            axes.append(Axis(role, length, place, role in GRID and streams is None))
        elif role == "complex":
            axes.append(PARTS)
        elif stream not in axes:
            axes.append(stream)
    axes += [axis for axis in (stream, PARTS) if axis not in axes]
    absent = [Axis(role, 1) for role in GRID if role not in y.axes]
    in_python = _in_python([*axes, *absent])
    return Form(tuple(axes), in_python, tuple(in_python[-rank:] for rank in (4, 3, 2)))


def _in_python(axes: Sequence[Axis]) -> Order:
    roles = ("sample", "stream", "bs", "column", "vec", *GRID, "complex")
    return tuple(sorted(axes, key=lambda axis: roles.index(axis.role)))


@dataclass(frozen=True)
class Companion:
    variable: Variable
    beside: Layout  # Y's
    form: Form
    stored: dict[Axis, int]  # where the variable has those of its axes that are longer than 1

    def length(self, role: str) -> int:
        return math.prod(self.variable.shape[at] for a, at in self.stored.items() if a.role == role)

    @property
    def by_sample(self) -> bool:
        return self.length("sample") > 1

    @property
    def match(self) -> Match:
        form, shape, cells = self.form, self.variable.shape, self.variable.cell_axes
        like_y, in_python, *short = (
            tuple(axis for axis in order if axis != PARTS or PARTS in self.stored)
            for order in (form.like_y, form.in_python, *form.short)
        )
        # MATLAB has no vectors, and whether one is a row or a column says nothing.
        vector = self.variable.matlab and len(shape) == 2 and len(self.stored) == 1
        long = sorted(self.stored, key=self.stored.__getitem__)

        def aligned(order: Order, padding: int = 0) -> bool:
            ranked = len(shape) <= len(order) <= len(shape) + padding
            return ranked and all(order[at] == axis for axis, at in self.stored.items())

        def in_order(order: Order) -> bool:
            return long == [axis for axis in order if axis in self.stored]

        def squeezed(order: Order) -> bool:
            return long == [axis for axis in order if axis.length != 1]

        by_cell = cells > 0 and self.length("sample") == math.prod(shape[:cells])
        tests = {
            Match.LIKE_Y: not vector and (aligned(like_y) or (by_cell and in_order(like_y))),
            Match.LIKE_PYTHON: aligned(in_python) or (by_cell and in_order(in_python)),
            Match.SHORT: any(aligned(order) or squeezed(order) for order in short),
            Match.MATLAB: self.variable.matlab and not vector and aligned(like_y, len(like_y)),
            Match.SQUEEZED: in_order(like_y) or in_order(in_python),
        }
        return next((match for match, holds in tests.items() if holds), Match.SHUFFLED)

    def read(self, index: Index) -> np.ndarray:
        """For the piece of Y at `index`: (B, S or U, streams of an LS estimate[, T, K]).

        An axis along which the array does not change has length 1.
        """
        axes = [a for a in self.form.in_python if a != PARTS or PARTS in self.stored]
        cuts = {at: index[a.place] for a, at in self.stored.items() if a.place is not None}
        values = self.variable.read(
            tuple(cuts.get(at, slice(None)) for at in range(len(self.variable.shape)))
        )
        long = [self.stored[axis] for axis in axes if axis in self.stored]
        shape = [values.shape[self.stored[axis]] if axis in self.stored else 1 for axis in axes]
        values = np.moveaxis(values, long, range(len(long))).reshape(shape)
        for number, axis in enumerate(axes):  # axes of one role are merged, so all must be whole
            if axis.place is not None and self.length(axis.role) > 1:
                shape[number] = len(range(self.beside.shape[axis.place])[index[axis.place]])
        vec = self.length("vec") > 1
        names = {"stream": "bs", "vec": "vec" if vec else "bs"}
        roles = tuple(names.get(axis.role, axis.role) for axis in axes)
        own = replace(self.beside, axes=roles, shape=tuple(shape), vec_bs=self.beside.vec_bs * vec)
        return own.to_matrices(np.broadcast_to(values, shape))

    def pieces(self) -> Iterator[np.ndarray]:
        """All of it, in pieces of a bounded size."""
        samples = SCANNED_ENTRIES * self.length("sample") // self.variable.size
        indices = self.beside.pieces(max(1, samples), self.variable.column_major)
        return map(self.read, itertools.islice(indices, None if self.by_sample else 1))

    def __str__(self) -> str:
        words = {"column": "ms", "complex": "real and imaginary part"}
        long = sorted(self.stored, key=self.stored.__getitem__)
        return " × ".join(words.get(axis.role, axis.role) for axis in long) or "one value"


def readings(variable: Variable, y: Layout, form: Form) -> list[Companion]:
    """Every way to match the axes, the most explicit first."""
    long = [at for at, length in enumerate(variable.shape) if length != 1]
    signed = variable.dtype.kind in "if"  # masks have no parts
    axes = [axis for axis in form.in_python if axis != PARTS or signed]
    found = []
    for chosen in itertools.product(
        *([a for a in axes if a.fits(variable.shape[at])] for at in long)
    ):
        lacking = any(a.needed and a.length != 1 and a not in chosen for a in axes)
        if len(set(chosen)) == len(chosen) and not lacking and 0 not in variable.shape:
            found.append(Companion(variable, y, form, dict(zip(chosen, long, strict=True))))
    return sorted(found, key=_rank)


def _rank(one: Companion) -> tuple[bool, Match]:
    """An axis of length 2 holds the two parts only if that is explicit, or nothing else fits."""
    return PARTS in one.stored and one.match > Match.LIKE_PYTHON, one.match


def settled(found: list[Companion], remedy: str) -> Companion:
    """The first of the `readings`. Another that is about as likely gets a warning, or an error."""
    best, *others = found
    if best.match <= Match.LIKE_PYTHON:
        return best
    for other in others:
        tied = _rank(other) == _rank(best) and best.match >= Match.SQUEEZED
        whole = sum(other.length(role) > 1 for role in GRID) >= sum(
            best.length(role) > 1 for role in GRID
        )
        likely = whole and _rank(other) <= (False, Match.SQUEEZED)
        if (tied or likely) and not _same(best, other):
            stored = f"{best.variable.path}: {best.variable}"
            if tied:
                raise InputError(f"{stored} fits as {best}, and as {other}. {remedy}.")
            warn(f"{stored} is read as {best}, but would also fit as {other}. {remedy}.")
            break
    return best


def _same(one: Companion, other: Companion) -> bool:
    """On the first samples."""
    index = next(one.beside.pieces(MAX_STREAMS))
    ours, theirs = np.broadcast_arrays(one.read(index), other.read(index))
    return np.array_equal(ours, theirs)
