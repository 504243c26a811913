"""Opens a file of observations and understands it: variable, axes, array, pilots and noise."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cecnn.channels import GridPilots, Pilots
from cecnn.core.errors import InputError, blame, warn
from cecnn.core.tensors import as_tensor
from cecnn.estimators import GridEstimator
from cecnn.networks import Network
from cecnn.ofdm.grid import Panel, as_panel, check_sizes
from cecnn.ofdm.subcarriers import empty_elements
from cecnn.recording.noise import Noise, choose_noise
from cecnn.recording.pilots import choose_matrix, choose_pattern, given_matrix
from cecnn.recording.sample_pilots import SamplePilots
from cecnn.recording.signal import bundle_of, constellation_of, data_of
from cecnn.storage.layout import GRID, Layout
from cecnn.storage.reading import open_variables
from cecnn.storage.selection import (
    OBSERVATIONS,
    check_subcarrier_order,
    describe,
    first_samples,
    generated_axes,
    select_layout,
    select_variable,
    stored_array,
)
from cecnn.storage.variable import Index, Variable, Variables


class Hints(NamedTuple):
    """What the user's flags say about the file."""

    key: str | None = None
    axes: str | None = None
    array: str | None = None
    pilots: Path | None = None
    noise_var: str | None = None
    bundle: str | None = None
    constellation: str | None = None
    data: str | None = None


@dataclass(frozen=True)
class Observations:
    variable: Variable
    layout: Layout
    pilots: Pilots | GridPilots | SamplePilots | None  # None: LS estimates on a grid
    panel: Panel | None  # None: snapshots
    noise: Noise
    keywords: dict[str, Any] = field(default_factory=dict)  # of a call on a grid
    own_data: SamplePilots | None = None  # where there are data, if that changes by sample

    def sent(self, index: Index) -> Any:
        """The `pilots` of a call on the piece at `index`."""
        return self.pilots.read(index) if isinstance(self.pilots, SamplePilots) else self.pilots

    def read(self, index: Index) -> np.ndarray:
        """A piece, as (B, S, N); on a grid as (B, S, streams, T, K), in order of frequency."""
        y = self.layout.to_matrices(self.variable.read(index))
        if self.panel:
            whole, y = y, _without_gaps(y, self.sent(index))
        if not np.isfinite(y).all():
            inside = np.argwhere(~np.isfinite(self.layout.from_matrices(y, index)))[0]
            place = [int(n) + (cut.start or 0) for n, cut in zip(inside, index, strict=True)]
            raise InputError(
                f"{self.variable.path}: {self.variable} holds NaN or infinity at index {place} "
                "(counted from 0). Remove or repair that sample."
            )
        if "constellation" not in self.keywords:
            return y
        if self.own_data is None:
            return whole.reshape(y.shape)
        sent = _without_gaps(np.ones(y.shape), self.sent(index)) != 0
        sent |= np.any(self.own_data.read(index)[:, :, None, None], 1)
        return np.where(sent, whole.reshape(y.shape), np.nan)


@contextmanager
def open_observations(
    path: Path, hints: Hints, model: Network | GridEstimator | None = None
) -> Iterator[Observations]:
    """Prints each choice. A `model` that the user named may settle the axes and the pilots."""
    with open_variables(path) as variables:
        y = select_variable(variables, OBSERVATIONS, hints.key)
        axes = (hints.axes or generated_axes(variables, y) or "").lower()
        on_grid = hints.array is not None or any(name in axes for name in GRID)
        if not isinstance(model, GridEstimator) and not on_grid:
            yield _snapshots(variables, y, hints, model)
        elif isinstance(model, Network):
            raise InputError(
                f"--model is a {model.label}, which estimates each subcarrier alone, on a linear "
                "array. Leave --model out; or name the subcarriers and symbols sample, and leave "
                "--array out."
            )
        elif hints.axes is None and not any(name in axes for name in GRID):
            raise InputError(
                f"{path}: name the axes of {y} in order, from sample, bs, ms, symbol, subcarrier "
                "and complex. For example: --axes sample,bs,subcarrier"
            )
        else:
            yield _grid(variables, y, hints)


def _snapshots(
    variables: Variables, y: Variable, hints: Hints, model: Network | None
) -> Observations:
    for flag in ("bundle", "constellation", "data"):
        if getattr(hints, flag) is not None:
            warn(f"--{flag} has no effect: these samples lie on no OFDM grid. Leave it out.")
    own, shape = (model.pilots, model.shape) if model else (None, None)
    given = given_matrix(hints.pilots, variables, y)
    known = given.pilots if given else own
    sizes = (shape[0] if shape else None, known.count if known else None)
    y, layout = select_layout(variables, y, OBSERVATIONS, hints.axes, sizes)
    print(describe(y, layout, OBSERVATIONS))
    pilots = choose_matrix(given, own, variables, y, layout)
    noise = choose_noise(hints.noise_var, variables, y, layout, pilots.count - pilots.ms)
    return Observations(y, layout, pilots, None, noise)


def _grid(variables: Variables, y: Variable, hints: Hints) -> Observations:
    y, layout = select_layout(variables, y, OBSERVATIONS, hints.axes, (None, None))
    print(describe(y, layout, replace(OBSERVATIONS, column="ms")))
    shape = layout.grid_shape or (1, 1)
    with blame(str(y.path)):
        check_sizes(layout.bs, 1, *shape)
    panel = _panel(hints.array, variables, layout)
    has_pilot_axis = "pilot" in (hints.axes or "").lower()
    if layout.columns > 1 and (hints.pilots or has_pilot_axis):
        raise InputError(
            f"{y} has a pilot or ms axis, but Y on a grid has none. Name it symbol if it "
            "holds pilot symbols; name it ms, without pilots, if it holds streams' LS estimates."
        )
    has_streams = "column" in layout.axes and not has_pilot_axis
    pilots = choose_pattern(hints.pilots, variables, y, layout, has_streams)
    probe = first_samples(y, layout)
    if isinstance(pilots, SamplePilots):
        probe, first = probe[:1], GridPilots.of(pilots.read(next(layout.pieces(1)))[0])
        check_subcarrier_order(y, layout, OBSERVATIONS, _without_gaps(probe, first), first)
    else:
        check_subcarrier_order(y, layout, OBSERVATIONS, _without_gaps(probe, pilots), pilots)
    noise = choose_noise(hints.noise_var, variables, y, layout, 0)
    keywords = bundle_of(hints.bundle, shape[1])
    own_data = None
    if hints.constellation is not None:
        if pilots is None:
            raise InputError("--constellation needs what was received, with pilots. Add --pilots.")
        keywords["constellation"] = constellation_of(hints.constellation, variables)
        if hints.data is not None:
            keywords["data"], own_data = data_of(hints.data, variables, layout, pilots.ms)
    elif hints.data is not None:
        raise InputError("--data is given without --constellation. Add that, or leave it out.")
    return Observations(y, layout, pilots, panel, noise, keywords, own_data)


def array_sizes(option: str) -> list[int]:
    if not re.fullmatch(r"[\[(]?\s*\d+(\s*[,x× ]\s*\d+)*,?\s*[\])]?", option):
        raise InputError(f"--array is {option!r}. Give whole numbers, such as 4,4 or 2,4,8.")
    return [int(size) for size in re.findall(r"\d+", option)]


def _panel(option: str | None, variables: Variables, layout: Layout) -> Panel:
    sizes = stored_array(variables, layout) if option is None else array_sizes(option)
    panel = as_panel(sizes, layout.bs, "--array")
    if sizes is None and layout.bs > 1:
        print("Array: unknown (--array ROWS,COLUMNS or GROUPS,ROWS,COLUMNS improves the estimates)")
    else:
        print("Array: groups × rows × columns = {}×{}×{}; the last runs fastest".format(*panel))
    return panel


def _without_gaps(y: np.ndarray, pilots: GridPilots | np.ndarray | None) -> np.ndarray:
    """(B, S, streams[, T, K]) -> all five axes, with zeros wherever there is no pilot."""
    y = y if y.ndim == 5 else y[..., None, None]
    if isinstance(pilots, GridPilots):
        return np.where(pilots.used.numpy(), y, 0)
    if pilots is not None:
        return np.where(np.expand_dims(pilots.any(1), (1, 2)), y, 0)
    empty = [empty_elements(stream).numpy() for stream in as_tensor(y, "Y").unbind(2)]
    return np.where(np.stack(empty, 1)[:, None], 0, y)
