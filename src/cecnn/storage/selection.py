"""Finds the variable and the axes that a user means, or says which option is missing."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cecnn.channels import GridPilots, Pilots
from cecnn.core.errors import InputError, warn
from cecnn.core.source import MAX_MS, MAX_PILOTS
from cecnn.ofdm.subcarriers import halves_are_swapped
from cecnn.storage.layout import Layout, parse_axes, possible_layouts
from cecnn.storage.pilot_file import NAMES
from cecnn.storage.variable import Variable, Variables, is_called

# `cecnn generate` marks its files with this variable. Format 1: H and Y are (sample, bs, column).
# Format 2 is for grids: H is (sample, bs, ms, symbol, subcarrier), and Y lacks the ms axis.
MARKER, NARROWBAND_FORMAT, GRID_FORMAT = "cecnn_format", 1, 2
PROBED_ENTRIES = 2**19

SAVE_BOTH_PARTS = "Save a complex array, or both parts in one file as NAME_real and NAME_imag"
WHERE_IS_THE_REST = (
    "Name an axis complex only if it holds the real and imaginary parts. If none does: "
    + SAVE_BOTH_PARTS
)


@dataclass(frozen=True)
class Wanted:
    """What to look for, and how the command at hand spells its options."""

    name: str  # in a generated file
    column: str
    by_flags: bool  # else by the settings under `channel`

    def option(self, name: str, value: str | None = None) -> str:
        if self.by_flags:
            flag = f"--{name.replace('_', '-')}"
            return flag if value is None else f"{flag} {value}"
        key = f"{'antennas' if name == 'array' else 'channel'}.{name}"
        if value is None:
            return key
        return f"'{key}=[{value}]'" if name in ("axes", "array") else f"{key}={value}"


CHANNELS = Wanted("H", "ms", by_flags=False)
OBSERVATIONS = Wanted("Y", "pilot", by_flags=True)


def select_variable(
    variables: Variables, wanted: Wanted, key: str | None, others: Sequence[str] = ()
) -> Variable:
    """`others` are names that the user gave for something else, such as the pilots."""
    if MARKER in variables and variables[MARKER].read().max() > GRID_FORMAT:
        raise InputError(f"{variables[MARKER].path} comes from a later cecnn. Upgrade cecnn.")
    variable = _variable(variables, wanted, key, others)
    variable.check_size()
    if 0 in variable.shape or not variable.shape:
        raise InputError(f"{variable.path}: {variable} holds no samples. Check how it was saved.")
    skipped = variables.skipped_note(others)
    return replace(variable, notes=(*variable.notes, skipped)) if skipped else variable


def generated_axes(variables: Variables, variable: Variable) -> str | None:
    if MARKER not in variables or variable.name not in ("H", "Y"):
        return None
    if variables[MARKER].read().max() == NARROWBAND_FORMAT:
        return "sample,bs,ms"
    return f"sample,bs,{'ms,' * (variable.name == 'H')}symbol,subcarrier"


def select_layout(
    variables: Variables,
    variable: Variable,
    wanted: Wanted,
    axes: str | None,
    sizes: tuple[int | None, int | None],
) -> tuple[Variable, Layout]:
    """`sizes` are S and the number of columns, where known; they may settle the axes."""
    axes = generated_axes(variables, variable) if axes is None else axes
    if axes is None:
        return variable, _inferred(variable, wanted, sizes)
    try:
        return _named(variable, axes)
    except ValueError as error:
        raise InputError(
            f"{wanted.option('axes', axes)} does not fit {variable} in {variable.path}: {error}."
        ) from None


def describe(variable: Variable, layout: Layout, wanted: Wanted) -> str:
    count = layout.length("sample")
    reading = (
        f"Reading {variable} from {variable.path} as {layout.names(wanted.column)}: "
        f"{count:,} sample{'s' * (count != 1)} of {layout.bs}×{layout.columns}"
    ) + (" on a {}×{} grid".format(*layout.grid_shape) if layout.grid_shape else "")
    return "\n".join([*variable.notes, reading])


def _variable(
    variables: Variables, wanted: Wanted, key: str | None, others: Sequence[str]
) -> Variable:
    option = wanted.option("key", "NAME")
    if key is not None:
        if variable := variables.find(key):
            return variables.whole_of.get(variable.name, variable)
        raise variables.refusal(f"has no numeric variable {key!r}", f"Name one with {option}")
    if {"H", "Y"} <= set(variables):
        return variables[wanted.name]
    own = variables.get(wanted.name)
    if own and own.size > 1 and _could_be_complex(own):
        return own
    if (named := variables.skipped.get(wanted.name)) and named.size:
        raise variables.unreadable(named)
    taken = [name.strip("/").replace(".", "/") for name in others]
    found = _candidates([v for v in variables.wholes() if v.name not in taken])
    alike = [v for v in found if v.leaf.upper().startswith(wanted.name)]
    if len(alike) == 1 and is_called(alike[0].name, wanted.name):  # h beside Hf stays open
        found = alike
    if len(found) != 1:
        raise variables.refusal("leaves open which variable to read", f"Add {option}")
    for skipped in variables.skipped.values():
        if skipped.size > found[0].size:
            raise variables.refusal(
                f"seems to keep its data in {skipped.name}, which cannot be read",
                f"Save that as a plain numeric array, or name another variable with {option}",
            )
    return found[0]


def _candidates(arrays: list[Variable]) -> list[Variable]:
    """The arrays that may be the data. No step drops the last of them."""
    arrays = [v for v in arrays if not is_called(v.name, *NAMES, "noise_var")]
    arrays = [v for v in arrays if max(v.shape, default=0) > 1] or arrays
    arrays = [v for v in arrays if _could_be_complex(v)] or arrays
    if len(arrays) > 1:
        arrays = [v for v in arrays if not _is_orthogonal(v)] or arrays
    # Cells, records and pairs of names beside a far larger plain array are its parameters.
    largest_plain = max((v.size for v in arrays if not v.origin), default=-1)
    return [v for v in arrays if not v.origin or 10 * v.size > largest_plain]


def _could_be_complex(variable: Variable) -> bool:
    return variable.dtype.kind == "c" or (len(variable.shape) > 2 and 2 in variable.shape)


def _is_orthogonal(variable: Variable) -> bool:
    """Pilots often are; channels and observations never."""
    sides = sorted(variable.shape)
    if len(sides) != 2 or not 1 < sides[0] <= MAX_MS or sides[1] > MAX_PILOTS:
        return False
    values = variable.read()
    try:
        return Pilots(values if len(values) == sides[0] else values.T).orthogonal
    except InputError:
        return False


def _named(variable: Variable, text: str) -> tuple[Variable, Layout]:
    axes, vec_bs, dc_first = parse_axes(text)
    cells = ("sample",) * variable.cell_axes
    if axes[: len(cells)] != cells:
        if len(axes) != len(variable.shape) - len(cells):
            raise ValueError(
                f"its cells are samples and come first, so write {','.join(cells)} and then the "
                "axes of one cell"
            )
        axes = cells + axes
    if variable.matlab:
        variable = variable.with_rank(len(axes))
    if len(axes) != len(variable.shape):
        raise ValueError(f"give one name for each of its {len(variable.shape)} axes")
    layout = Layout(axes, variable.shape, vec_bs, dc_first)
    if "vec" in axes and (not vec_bs or layout.length("vec") % vec_bs):
        raise ValueError(
            f"write vec:S, with a count S of BS antennas that divides {layout.length('vec')}"
        )
    if variable.dtype.kind == "c" and "complex" in axes:
        raise ValueError("it is complex already, so name no axis complex")
    if variable.dtype.kind != "c" and layout.length("complex") != 2:
        raise ValueError(f"it is real. {WHERE_IS_THE_REST}")
    return variable, layout


def _inferred(variable: Variable, wanted: Wanted, sizes: tuple[int | None, int | None]) -> Layout:
    layouts = possible_layouts(variable.shape, variable.dtype.kind == "c", variable.cell_axes)
    if not layouts:
        problem = f"{variable.path}: {variable} is real, and has no axis of length 2."
        raise InputError(" ".join([problem, *variable.notes, f"{SAVE_BOTH_PARTS}."]))
    bs, columns = sizes
    fitting = [a for a in layouts if bs in (None, a.bs) and columns in (None, a.columns)]
    # A lone vector is one sample; nobody stores single-antenna channels that way.
    fitting = [a for a in fitting if a.bs > 1] or fitting
    if len(fitting) == 1:
        return fitting[0]

    likely = max(fitting or layouts, key=_likelihood)
    real = "" if variable.dtype.kind == "c" else f" It is real. {WHERE_IS_THE_REST}."
    raise InputError(
        f"{variable.path}: the axes of {variable} can be read in several ways. Name them in order, "
        f"from sample, bs, {wanted.column}, subcarrier, symbol, complex and vec:S. For example, "
        f"{wanted.option('axes', likely.names(wanted.column))} reads "
        f"{likely.length('sample'):,} samples with {likely.bs} BS antennas and {likely.columns} "
        f"along {wanted.column}.{real}"
    )


def _likelihood(layout: Layout) -> tuple[int, ...]:
    """Ranks readings for the example in a message. It never decides one."""
    bs, columns = layout.bs, layout.columns
    powers_of_two = bs.bit_count() == columns.bit_count() == 1
    return layout.length("sample") > 1, columns > 1, bs >= columns, powers_of_two, -bs * columns


def stored_array(variables: Variables, layout: Layout) -> list[int] | None:
    """The antennas' geometry, where the axes or a generated file tell it."""
    if MARKER in variables and "array" in variables:
        return [int(size) for size in variables["array"].read().ravel()]
    return layout.array


def first_samples(variable: Variable, layout: Layout) -> np.ndarray:
    """Enough of them to check a reading on, as `Layout.to_matrices` gives them."""
    entries = layout.bs * layout.columns * math.prod(layout.grid_shape)
    index = next(layout.pieces(max(1, PROBED_ENTRIES // entries), variable.column_major))
    return layout.to_matrices(variable.read(index))


def check_subcarrier_order(
    variable: Variable,
    layout: Layout,
    wanted: Wanted,
    samples: np.ndarray,
    pilots: GridPilots | None = None,
) -> None:
    """Warns if `samples` (B, S, U, T, K), with zeros in their gaps, show the other order."""
    if halves_are_swapped(samples[:, :, 0], pilots.values.numpy() if pilots else None):
        other = replace(layout, dc_first=not layout.dc_first)
        order = "start at DC, as an FFT's do" if other.dc_first else "be in order of frequency"
        warn(
            f"{variable.path}: the subcarriers of {variable.name} seem to {order}, and are not "
            f"read so. If so, use {wanted.option('axes', other.names('ms'))}"
        )
