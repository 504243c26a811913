"""Where a recording's pilots come from: the flag, the file, the model, or a default."""

import math
import shlex
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from cecnn.channels import GridPilots, Pilots
from cecnn.core.errors import InputError, warn
from cecnn.ofdm.grid import MAX_STREAMS
from cecnn.recording.companion import Companion
from cecnn.recording.grid_pilots import grid_pilots
from cecnn.recording.inputs import Inputs
from cecnn.storage.layout import Layout
from cecnn.storage.pilot_file import NAMES, as_pilots, fits, pilot_variable
from cecnn.storage.selection import PROBED_ENTRIES, first_samples
from cecnn.storage.variable import Variable, is_called

ESTIMATES = ("h", "ch", "csi", "est", "ls")  # how names begin whose pilots may be undone already
MOST_LEVELS = 4  # of magnitude in real pilots; frequencies or positions have more

P = TypeVar("P")


class Given(NamedTuple, Generic[P]):
    pilots: P
    origin: str


def given_matrix(option: Path | None, inputs: Inputs, y: Variable) -> Given[Pilots] | None:
    """Before Y's axes are known, which these pilots may settle."""
    example = inputs.option("axes", "sample,bs,symbol,subcarrier")
    remedy = f"name Y's axes symbol and subcarrier, as in {example}"
    return _given(option, inputs, y, (), lambda stored: as_pilots(stored, remedy))


def choose_matrix(
    given: Given[Pilots] | None,
    own: Pilots | None,
    inputs: Inputs,
    y: Variable,
    layout: Layout,
) -> Pilots:
    """Also prints the choice, and names what else in the file may be the pilots."""
    pilots = given.pilots if given else own or Pilots.dft(layout.columns)
    origin = given.origin if given else "the model's own" if own else "DFT"
    if given and pilots.ms == layout.columns != pilots.count:
        pilots, how = _turned(given, y, layout)
        origin += f", {how}"
    print(f"Pilots: {pilots.ms}×{pilots.count}, {origin}")
    if not given:
        _name_unused(inputs, y, layout, ())
    return pilots


def choose_pattern(
    option: Path | None, inputs: Inputs, y: Variable, layout: Layout, has_streams: bool
) -> GridPilots | Companion | None:
    """As `choose_matrix`, on a grid. None means that `y` holds LS estimates."""
    shape = layout.grid_shape or (1, 1)
    read = partial(grid_pilots, y=y, layout=layout)
    given = None if layout.columns > 1 else _given(option, inputs, y, shape, read, has_streams)
    if given is None:
        print(f"Pilots: none, so {y.name} is taken for LS estimates; its zeros are gaps")
        _name_unused(inputs, y, layout, shape)
        return None
    pilots, origin = given
    streams = f"{streams_of(pilots)} stream" + "s" * (streams_of(pilots) > 1)
    if isinstance(pilots, Companion):
        print(f"Pilots: {streams}, for each sample its own, {origin}")
    else:
        print(f"Pilots: {streams} on {pilots.count:,} elements, {origin}")
    return pilots


def streams_of(pilots: Pilots | GridPilots | Companion) -> int:
    return pilots.length("stream") if isinstance(pilots, Companion) else pilots.ms


def _given(
    option: Path | None,
    inputs: Inputs,
    y: Variable,
    grid_shape: tuple[int, ...],
    read: Callable[[Variable], P],
    has_streams: bool = False,
) -> Given[P] | None:
    """What --pilots names, a file or else a variable of the input; by default Y's own "pilots"."""
    masks = bool(grid_shape)  # on a grid, true stands for a pilot of 1
    if option is not None:
        if not (
            named := inputs.find(option, partial(pilot_variable, grid_shape=grid_shape), masks)
        ):
            raise inputs.missing(option, f"Correct {inputs.option('pilots')}")
        beside = named.path == y.path
        return Given(read(named), f"from {named.name} in {y.path}" if beside else f"from {option}")
    stored = (inputs.variables.with_masks() if masks else inputs.variables).nearest(y, *NAMES)
    if not isinstance(stored, Variable):
        return None
    origin = f"from {stored.name} in {y.path}"
    if stored.name == y.sibling("pilots") and not has_streams:
        return Given(read(stored), origin)
    # Under another name, or in another place, they count only where nothing speaks against them.
    if not y.leaf.lower().startswith(ESTIMATES) and _may_be_pilots(stored):
        with suppress(InputError):
            return Given(read(stored), origin)
    return None


def _turned(given: Given[Pilots], y: Variable, layout: Layout) -> tuple[Pilots, str]:
    """An N×U matrix X stands for Y = H Xᵀ or for Y = H Xᴴ. Y lies in the right one's row space."""
    transposed = given.pilots.matrix.numpy().T
    if not transposed.imag.any():
        return Pilots(transposed), "transposed"
    rows = first_samples(y, layout).reshape(-1, layout.columns).astype(complex)
    basis = np.linalg.qr(transposed.conj().T).Q
    lead = np.linalg.norm(rows @ basis) ** 2 - np.linalg.norm(rows @ basis.conj()) ** 2
    scatter = math.sqrt(2 * len(rows) * len(transposed)) * np.mean(abs(rows) ** 2)  # of pure noise
    if lead > 5 * scatter:
        return Pilots(transposed), "transposed"
    if lead < -5 * scatter:
        return Pilots(transposed.conj()), "conjugated and transposed"
    raise InputError(
        f"The pilots {given.origin} are {given.pilots.ms}×{given.pilots.count}, which is N×U, and "
        f"{y.name} does not show whether Y = H Xᵀ or Y = H Xᴴ. Save the transpose that applies, "
        "which is U×N."
    )


def _name_unused(inputs: Inputs, y: Variable, layout: Layout, grid_shape: tuple[int, ...]) -> None:
    """Every array of a fitting shape gets a hint, and those that look like pilots a warning."""
    variables = inputs.variables
    if y.leaf == "H" and y.sibling("Y") in variables:
        return  # the pilots are those of Y
    for skipped in variables.skipped.values():
        if is_called(skipped.name, *NAMES):
            warn(f"{y.path}: {skipped} is not used. Save the pilots as a plain numeric array.")
    streams = bool(grid_shape) and layout.columns > 1
    remedy = "name no axis of Y ms, and add" if streams else "add"
    for other in variables.wholes():
        if other.name == y.name or is_called(other.name, "noise_var", "H"):
            continue
        named, sized = is_called(other.name, *NAMES), _is_sized(other, layout, grid_shape)
        option = inputs.option("pilots", shlex.quote(other.name))
        advice = f"If it holds the pilots, {remedy} {option}"
        if sized:
            print(f"{other} is not used. {advice}")
        if named or (sized and _may_be_pilots(other)):
            warn(f"{y.path}: {y.name} is estimated without {other.name}. {advice}")


def _is_sized(other: Variable, layout: Layout, grid_shape: tuple[int, ...]) -> bool:
    shape = other.shape[other.cell_axes :]
    if grid_shape:
        most = 2 * MAX_STREAMS * math.prod(grid_shape)
        return math.prod(grid_shape) > 1 and fits(other, grid_shape) and math.prod(shape) <= most
    return layout.columns > 1 and layout.columns in shape and fits(other, ())


def _may_be_pilots(stored: Variable) -> bool:
    """Complex numbers, or real ones that repeat a few magnitudes."""
    if stored.dtype.kind == "c" or (len(stored.shape) > 2 and 2 in stored.shape):
        return True
    values = stored.head(PROBED_ENTRIES)
    levels = np.unique(abs(values[values != 0]))
    return 0 < len(levels) <= min(MOST_LEVELS, values.size // 2)
