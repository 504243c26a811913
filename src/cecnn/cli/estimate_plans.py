"""How `cecnn estimate` reads a file and calls its model: for snapshots, and for OFDM grids."""

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cecnn.channels import GridPilots
from cecnn.channels.grid import as_panel, check_sizes
from cecnn.cli.estimate_pilots import choose_pilots, given_pilots
from cecnn.errors import InputError
from cecnn.estimators import GridEstimator
from cecnn.networks import Network
from cecnn.storage.layout import GRID, Layout
from cecnn.storage.selection import (
    OBSERVATIONS,
    as_grid_pilots,
    describe,
    generated_axes,
    read_grid_pilots,
    select_layout,
    stored_array,
)
from cecnn.storage.variable import Variable, Variables


class Plan(NamedTuple):
    variable: Variable
    layout: Layout  # of Y
    result: Layout  # of H
    estimate: Callable[[np.ndarray, Any], np.ndarray]  # from a piece of Y and its noise variances
    spare_pilots: int = 0


def names_a_grid(variables: Variables, variable: Variable, axes: str | None) -> bool:
    return any(name in (axes or generated_axes(variables, variable) or "").lower() for name in GRID)


def narrowband_plan(
    network: Network,
    variables: Variables,
    variable: Variable,
    axes: str | None,
    pilots: Path | None,
    native: bool,
) -> Plan:
    given = given_pilots(pilots, variables, variable)
    known = given.pilots if given else network.pilots
    sizes = (network.shape[0] if network.shape else None, known.count if known else None)
    variable, layout = select_layout(variables, variable, OBSERVATIONS, axes, sizes)
    print(describe(variable, layout, OBSERVATIONS))
    matrix = choose_pilots(given, network.pilots, variables, variable, layout)
    # An empty batch meets every check of the shapes, before anything is written.
    network.estimate(np.empty((0, layout.bs, layout.columns)), None, matrix)
    estimator = network.native(layout.bs, matrix.ms, matrix) if native else network

    def estimate(y: np.ndarray, noise_var: Any) -> np.ndarray:
        return np.asarray(estimator.estimate(y, noise_var, matrix))

    return Plan(
        variable, layout, layout.with_columns(matrix.ms), estimate, matrix.count - matrix.ms
    )


def grid_plan(
    network: GridEstimator,
    variables: Variables,
    variable: Variable,
    axes: str | None,
    pilots: Path | None,
    array: str | None,
    native: bool,
) -> Plan:
    if native:
        raise InputError("--native serves narrowband models only. Leave it out for a grid.")
    if axes is None and not names_a_grid(variables, variable, axes):
        raise InputError(
            f"{variable.path}: name the axes of {variable} in order, from sample, bs, ms, symbol, "
            "subcarrier and complex. For example: --axes sample,bs,subcarrier"
        )
    variable, layout = select_layout(variables, variable, OBSERVATIONS, axes, (None, None))
    print(describe(variable, layout, replace(OBSERVATIONS, column="ms")))
    shape = layout.grid_shape or (1, 1)
    check_sizes(layout.bs, 1, *shape)
    sizes = stored_array(variables, layout) if array is None else _sizes(array)
    panel = as_panel(sizes, layout.bs, "--array")
    advice = " (--array ROWS,COLUMNS or GROUPS,ROWS,COLUMNS improves the estimates)"
    unknown = sizes is None and layout.bs > 1
    print(
        "Array:",
        "unknown" + advice if unknown else "groups × rows × columns = {}×{}×{}".format(*panel),
    )
    has_pilot_axis = "pilot" in (axes or "").lower()
    if layout.columns > 1 and (pilots or has_pilot_axis):
        raise InputError(
            f"{variable} has a pilot or ms axis, but Y on a grid has none. Name it symbol if it "
            "holds pilot symbols; name it ms, without pilots, if it holds streams' LS estimates."
        )
    of_streams = "column" in layout.axes and not has_pilot_axis  # so it is no Y, and has no pilots
    pattern = _pattern(variables, variable, pilots, shape, beside=not of_streams)
    if pattern:
        network.check(layout.bs, pattern)

    def estimate(y: np.ndarray, noise_var: Any) -> np.ndarray:
        streams = np.moveaxis(y.reshape(*y.shape[:3], *shape), 2, 0)  # each is estimated alone
        return np.concatenate([network.estimate(y, noise_var, pattern, panel) for y in streams], 2)

    return Plan(variable, layout, layout.with_streams(pattern.ms) if pattern else layout, estimate)


def _sizes(text: str) -> list[int]:
    if not re.fullmatch(r"[\[(]?\s*\d+(\s*[,x× ]\s*\d+)*,?\s*[\])]?", text):
        raise InputError(f"--array is {text!r}. Give whole numbers, such as 4,4 or 2,4,8.")
    return [int(size) for size in re.findall(r"\d+", text)]


def _pattern(
    variables: Variables, y: Variable, option: Path | None, shape: tuple[int, ...], beside: bool
) -> GridPilots | None:
    """What --pilots names, a file or else a variable of the input; by default "pilots" beside Y."""
    name = y.sibling("pilots") if option is None else option.as_posix()
    inside = not option.is_file() if option else beside
    stored = variables.find(name) if inside else None
    if stored:
        pattern, origin = as_grid_pilots(stored, shape), f"{stored.name} in {y.path}"
    elif option:
        pattern, origin = read_grid_pilots(option, shape), str(option)
    else:
        print(f"Pilots: none, so {y.name} is taken for LS estimates; its zeros are gaps")
        return None
    print(f"Pilots: {pattern.ms} streams on {pattern.count:,} elements, from {origin}")
    return pattern
