"""Finds the variable and the axes that a user means, or says which option is missing."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from cecnn.channels import Pilots
from cecnn.errors import InputError, blame
from cecnn.storage.layout import Layout, parse_axes, possible_layouts
from cecnn.storage.reading import Index, Variable, container, open_variables

# `cecnn generate` marks its files with this variable. Format 1: H and Y are (sample, bs, column).
MARKER, DATA_FORMAT = "cecnn_format", 1


@dataclass(frozen=True)
class Wanted:
    """What to look for, and how the command at hand spells its options."""

    name: str  # in a generated file
    column: str
    key_option: str
    axes_option: str


CHANNELS = Wanted("H", "ms", "channel.key={}", "'channel.axes=[{}]'")
OBSERVATIONS = Wanted("Y", "pilot", "--key {}", "--axes {}")


def select_variable(variables: dict[str, Variable], wanted: Wanted, key: str | None) -> Variable:
    if MARKER in variables and variables[MARKER].read().max() > DATA_FORMAT:
        raise InputError(f"{variables[MARKER].path} comes from a later cecnn. Upgrade cecnn.")
    variable = _variable(variables, wanted, key)
    variable.check_size()
    if 0 in variable.shape or not variable.shape:
        raise InputError(f"{variable.path}: {variable} holds no samples. Check how it was saved.")
    return variable


def select_layout(
    variables: dict[str, Variable],
    variable: Variable,
    wanted: Wanted,
    axes: str | None,
    sizes: tuple[int | None, int | None],
) -> tuple[Variable, Layout]:
    """`sizes` are S and the number of columns, where known; they may settle the axes."""
    if axes is None and MARKER in variables and variable.name in ("H", "Y"):
        axes = "sample,bs,ms"
    if axes is None:
        return variable, _inferred(variable, wanted, sizes)
    try:
        return _named(variable, axes)
    except ValueError as error:
        raise InputError(
            f"{wanted.axes_option.format(axes)} does not fit {variable} in {variable.path}: "
            f"{error}."
        ) from None


def describe(variable: Variable, layout: Layout, wanted: Wanted) -> str:
    return (
        f"Reading {variable} from {variable.path} as {layout.names(wanted.column)}: "
        f"{layout.length('sample'):,} samples of {layout.bs}×{layout.columns}"
    )


def _listing(variables: dict[str, Variable], problem: str, remedy: str) -> InputError:
    path, listed = next(iter(variables.values())).path, [*map(str, variables.values())]
    more = f" and {len(listed) - 20} more" if len(listed) > 20 else ""
    return InputError(f"{path} {problem}. It holds {', '.join(listed[:20])}{more}. {remedy}.")


def _variable(variables: dict[str, Variable], wanted: Wanted, key: str | None) -> Variable:
    option = wanted.key_option.format("NAME")
    if key is not None:
        if variable := find(variables, key):
            return variable
        raise _listing(variables, f"has no numeric variable {key!r}", f"Name one with {option}")
    if {"H", "Y"} <= set(variables):
        return variables[wanted.name]
    arrays = [
        v for name, v in variables.items() if name.split("/")[-1] not in ("pilots", "noise_var")
    ]
    arrays = [v for v in arrays if max(v.shape, default=0) > 1] or arrays
    fitting = [v for v in arrays if v.dtype.kind == "c" or (len(v.shape) > 2 and 2 in v.shape)]
    if len(fitting or arrays) != 1:
        raise _listing(variables, "leaves open which variable to read", f"Add {option}")
    return (fitting or arrays)[0]


def _named(variable: Variable, text: str) -> tuple[Variable, Layout]:
    axes, vec_bs = parse_axes(text)
    if len(axes) > len(variable.shape) and container(variable.path) == "mat":
        variable = _with_trailing_axes(variable, len(axes))
    if len(axes) != len(variable.shape):
        raise ValueError(f"give one name for each of its {len(variable.shape)} axes")
    layout = Layout(axes, variable.shape, vec_bs)
    if "vec" in axes and (not vec_bs or layout.length("vec") % vec_bs):
        raise ValueError(
            f"write vec:S, with a count S of BS antennas that divides {layout.length('vec')}"
        )
    if variable.dtype.kind == "c" and "complex" in axes:
        raise ValueError("it is complex already, so name no axis complex")
    if variable.dtype.kind != "c" and layout.length("complex") != 2:
        raise ValueError("it is real, so an axis of length 2 must be named complex")
    return variable, layout


def _with_trailing_axes(variable: Variable, count: int) -> Variable:
    """MATLAB drops trailing axes of length 1."""
    rank = len(variable.shape)
    extra = (1,) * (count - rank)

    def fetch(index: Index) -> np.ndarray:
        values = variable.fetch(index[:rank])
        return values.reshape(values.shape + extra)

    return replace(variable, shape=variable.shape + extra, fetch=fetch)


def _inferred(variable: Variable, wanted: Wanted, sizes: tuple[int | None, int | None]) -> Layout:
    layouts = possible_layouts(variable.shape, variable.dtype.kind == "c")
    if not layouts:
        raise InputError(
            f"{variable.path}: {variable} is real and has no axis for the real and imaginary "
            "parts. Save the data as a plain complex array; cell arrays are not read."
        )
    bs, columns = sizes
    fitting = [a for a in layouts if bs in (None, a.bs) and columns in (None, a.columns)]
    # A lone vector is one sample; nobody stores single-antenna channels that way.
    fitting = [a for a in fitting if a.bs > 1] or fitting
    if len(fitting) == 1:
        return fitting[0]

    likely = max(fitting or layouts, key=_likelihood)
    raise InputError(
        f"{variable.path}: the axes of {variable} can be read in several ways. Name them in order, "
        f"from sample, bs, {wanted.column}, complex and vec:S. For example, "
        f"{wanted.axes_option.format(likely.names(wanted.column))} reads "
        f"{likely.length('sample'):,} samples with {likely.bs} BS antennas and {likely.columns} "
        f"along {wanted.column}."
    )


def _likelihood(layout: Layout) -> tuple[int, ...]:
    """Ranks readings for the example in a message. It never decides one."""
    bs, columns = layout.bs, layout.columns
    powers_of_two = bs.bit_count() == columns.bit_count() == 1
    return layout.length("sample") > 1, columns > 1, bs >= columns, powers_of_two, -bs * columns


def read_pilots(path: Path) -> Pilots:
    """The variable "pilots", or else the file's only matrix, as U×N. A vector has U = 1."""
    with open_variables(path) as variables:
        matrices = [v for v in variables.values() if len(v.shape) in (1, 2)]
        matrices = [v for v in matrices if max(v.shape) > 1] or matrices
        matrices = [v for v in matrices if v.name.split("/")[-1] == "pilots"] or matrices
        if len(matrices) != 1:
            raise _listing(variables, "has no single matrix", 'Save the U×N matrix as "pilots"')
        return as_pilots(matrices[0])


def as_pilots(variable: Variable) -> Pilots:
    values = np.atleast_2d(variable.read())
    with blame(str(variable.path)):
        return Pilots(values)


def find(variables: dict[str, Variable], name: str) -> Variable | None:
    """MATLAB's s.H is stored as s/H."""
    return variables.get(name) or variables.get(name.strip("/").replace(".", "/"))
