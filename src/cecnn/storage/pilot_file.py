"""Finds the pilots in a file and reads them, in any order of axes: for snapshots and for grids."""

import itertools
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Generic, TypeVar

import numpy as np

from cecnn.channels import GridPilots, Pilots
from cecnn.core.errors import InputError, blame, warn
from cecnn.ofdm.patterns.regions import linked_streams, whole_grid
from cecnn.ofdm.patterns.regular import regular_lattices
from cecnn.ofdm.subcarriers import coherence
from cecnn.storage.layout import GRID, Layout
from cecnn.storage.reading import open_variables
from cecnn.storage.variable import Variable, Variables, is_called

NAMES = ("pilots", "pilot")
STREAM, SLOT = "bs", "column"  # a `Layout`'s roles for the rows and the columns of a U×N matrix
DOCUMENTED = [STREAM, *GRID, "complex"]
WORDS = {STREAM: "stream", SLOT: "pilot"}
CLEAR_LEAD = 0.15  # in coherence: true pilots have 0.3 or more at 10 dB, and chance gives 0.05
AS_FULL = 0.8  # a wrong order leaves about half of a lattice empty, and gaps a tenth

P = TypeVar("P", Pilots, GridPilots)


@dataclass(frozen=True)
class Reading(Generic[P]):
    axes: tuple[str, ...]  # the roles of the stored axes that are longer than 1
    pilots: P

    def __str__(self) -> str:
        return " × ".join(WORDS.get(axis, axis) for axis in self.axes)


def read_pilots(path: Path) -> Pilots:
    with open_variables(path) as variables:
        return as_pilots(pilot_variable(variables))


def read_grid_pilots(path: Path, grid_shape: tuple[int, ...]) -> GridPilots:
    with open_variables(path) as variables:
        return as_grid_pilots(pilot_variable(variables, grid_shape), Layout(GRID, grid_shape))


def pilot_variable(variables: Variables, grid_shape: tuple[int, ...] = ()) -> Variable:
    """In a file of pilots: the variable of that name, or else the only one of a fitting shape."""
    if "pilots" in variables.skipped:
        raise variables.unreadable(variables.skipped["pilots"])
    tests: list[Callable[[Variable], bool]] = [
        lambda v: v.size > 1,
        lambda v: is_called(v.name, *NAMES),
        lambda v: fits(v, grid_shape),
        lambda v: len(v.shape) - v.cell_axes <= (3 if grid_shape else 2),
        lambda v: v.leaf == "pilots",
        lambda v: not v.cell_axes,
    ]
    arrays = variables.wholes()
    for test in tests:
        arrays = [v for v in arrays if test(v)] or arrays
    if len(arrays) != 1:
        wanted = "U×T×K array" if grid_shape else "U×N matrix"
        raise variables.refusal(f"has no single {wanted}", 'Save it as "pilots"')
    return arrays[0]


def fits(variable: Variable, grid_shape: tuple[int, ...]) -> bool:
    """Whether its shape is that of pilots on this grid; without a grid, that of a matrix."""
    return bool(_orders(variable, grid_shape))


def as_pilots(variable: Variable, grid_remedy: str = "they need channels on that grid") -> Pilots:
    """The matrix as it is stored, which may be N×U. A vector has U = 1."""
    values = _values(variable)
    if values.ndim <= 2:
        with blame(str(variable.path)):
            return Pilots(np.atleast_2d(values))
    if not (orders := _orders(variable, ())):
        raise InputError(
            f"{variable.path}: {variable} is no U×N matrix. If these pilots lie on an OFDM "
            f"grid, {grid_remedy}."
        )
    # A real array with a third axis is likelier to hold both parts than to be padded.
    orders.sort(key=lambda axes: (SLOT not in axes, "complex" not in axes))
    with blame(str(variable.path)):
        readings = [Reading(axes, Pilots(_arranged(values, axes)[0])) for axes in orders]
    readings = _distinct([r for r in readings if r.pilots.orthogonal] or readings)
    _doubt(variable, readings, "a complex U×N matrix")
    return readings[0].pilots


def as_grid_pilots(variable: Variable, layout: Layout, y: np.ndarray | None = None) -> GridPilots:
    """For data with this `layout`. Where several orders fit, its first samples `y` decide."""
    readings = _grid_readings(variable, layout)
    first = best = readings[0]
    if len(readings) > 1 and y is not None:
        scores = [coherence(y, reading.pilots.values.numpy()) for reading in readings]
        best = readings[np.argmax(np.array(scores) >= max(scores) - CLEAR_LEAD)]
    # Whoever saves all three axes, and Y's in the same order, has said which is which.
    sizes = (*first.pilots.values.shape, *[2] * ("complex" in first.axes))
    complete = variable.shape[variable.cell_axes :] == sizes and _in_order(first.axes, DOCUMENTED)
    if not (complete and _in_order(layout.axes, list(GRID))):
        first = best
    elif best is first:
        return first.pilots
    others = [reading for reading in (best, *readings) if reading is not first]
    _doubt(variable, [first, *others], "a complex U×{}×{} array".format(*first.pilots.grid_shape))
    return first.pilots


def _grid_readings(variable: Variable, layout: Layout) -> list[Reading[GridPilots]]:
    """The documented order first, then those like Y's. A regular pattern rules out the others."""
    shape = layout.grid_shape or (1, 1)
    if not (orders := _orders(variable, shape)):
        raise InputError(
            f"{variable.path}: the pilots {variable} do not fit the grid. Save them as streams × "
            f"{shape[0]} symbols × {shape[1]} subcarriers, zero where none was sent."
        )
    like_y = [axis for axis in layout.axes if axis in GRID]
    orders.sort(key=lambda axes: (not _in_order(axes, DOCUMENTED), not _in_order(axes, like_y)))
    values, readings, failures = _values(variable), [], []
    for axes in orders:
        try:
            with blame(str(variable.path)):
                sent = layout.centred(_arranged(values, axes).reshape(-1, *shape))
                readings.append(Reading(axes, GridPilots(sent)))
        except InputError as error:
            failures.append(error)
    if not readings:
        raise failures[0]
    if len(readings) == 1:
        return readings
    fills = [_fill(reading.pilots) for reading in readings]
    kept = [r for r, fill in zip(readings, fills, strict=True) if fill >= AS_FULL * max(fills)]
    return _distinct(kept)


def _orders(variable: Variable, grid_shape: tuple[int, ...]) -> list[tuple[str, ...]]:
    """Each way to name the axes that are longer than 1."""
    shape = variable.shape[variable.cell_axes :]
    long = [n for n in shape if n != 1]
    lengths = dict(zip(GRID, grid_shape, strict=False))
    roles = [STREAM, *GRID] if grid_shape else [STREAM, SLOT]
    roles += ["complex"] if variable.dtype.kind != "c" else []
    orders = []
    for axes in itertools.permutations(roles, len(long)):
        found = dict(zip(axes, long, strict=True))
        sized = all(found.get(role, 1) == n for role, n in lengths.items())
        if sized and found.get("complex", 2) == 2 and _in_order(axes, [STREAM, SLOT]):
            orders.append(axes)
    return orders


def _in_order(axes: tuple[str, ...], order: list[str]) -> bool:
    return [axis for axis in axes if axis in order] == [axis for axis in order if axis in axes]


def _arranged(values: np.ndarray, axes: tuple[str, ...]) -> np.ndarray:
    values = values.squeeze()
    return Layout(axes, values.shape).to_matrices(values)


def _values(variable: Variable) -> np.ndarray:
    values = variable.read()
    if variable.cell_axes:
        values, *others = values.reshape(-1, *variable.shape[variable.cell_axes :])
        if not all(np.array_equal(values, other) for other in others):
            raise InputError(
                f"{variable.path}: the pilots {variable} differ from cell to cell. "
                "Make a file for each set of pilots."
            )
    return values


def _fill(pilots: GridPilots) -> float:
    """The share of their lattices that they fill; 0 for an irregular pattern."""
    with suppress(InputError):
        whole = whole_grid(pilots.values.numpy())
        groups = [regular_lattices(whole.of(group)) for group in linked_streams(whole.pilots)]
        if all(groups):
            return min(float(one.present.double().mean()) for group in groups for one in group)
    return 0


def _distinct(readings: list[Reading[P]]) -> list[Reading[P]]:
    """Orders that give the same pilots count once."""
    found: dict[tuple[int, bytes], Reading[P]] = {}
    for reading in readings:
        pilots: Pilots | GridPilots = reading.pilots
        values = pilots.matrix if isinstance(pilots, Pilots) else pilots.values
        found.setdefault((pilots.ms, values.numpy().tobytes()), reading)
    return list(found.values())


def _doubt(variable: Variable, readings: list[Reading[P]], plain_form: str) -> None:
    if len(readings) > 1:
        warn(
            f"{variable.path}: the pilots {variable} are read as {readings[0]}, but would also "
            f"fit as {readings[1]}. If that is meant, save them as {plain_form}, streams first."
        )
