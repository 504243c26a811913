"""Opens a file of observations and understands it: variable, axes, array, pilots and noise."""

import math
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cecnn.channels import GridPilots, Pilots
from cecnn.core.errors import InputError, blame, warn
from cecnn.core.tensors import as_tensor
from cecnn.estimators import Estimator, GridEstimator
from cecnn.ofdm.grid import Panel, as_panel, check_sizes
from cecnn.ofdm.subcarriers import empty_elements
from cecnn.recording.companion import Companion
from cecnn.recording.inputs import Inputs
from cecnn.recording.noise import Noise, choose_noise
from cecnn.recording.pilots import choose_matrix, choose_pattern, given_matrix, streams_of
from cecnn.recording.signal import bundle_of, constellation_of, data_of
from cecnn.storage.layout import GRID, Layout
from cecnn.storage.selection import (
    OBSERVATIONS,
    Wanted,
    check_subcarrier_order,
    describe,
    first_samples,
    generated_axes,
    select_layout,
    select_variable,
    stored_array,
)
from cecnn.storage.variable import Index, Variable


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


class Call(NamedTuple):
    """The arguments of `estimate` for a piece of the file."""

    y: np.ndarray  # (B, S, N), or (B, S, T, K) in order of frequency
    noise_var: np.ndarray | None  # broadcasts to y
    pilots: Any  # on a grid: None for LS estimates, or (B, U, T, K) if each sample has its own
    keywords: dict[str, Any]  # on a grid


@dataclass(frozen=True)
class Observations:
    variable: Variable
    layout: Layout
    pilots: Pilots | GridPilots | Companion | None  # None: LS estimates on a grid
    panel: Panel | None  # None: snapshots
    noise: Noise
    inputs: Inputs
    keywords: dict[str, Any] = field(default_factory=dict)  # that all samples share
    data: Companion | None = None

    @property
    def paths(self) -> list[Path]:
        """Of all files that are read."""
        return self.inputs.paths

    @property
    def streams(self) -> int:
        return streams_of(self.pilots) if self.pilots else self.layout.columns

    def pieces(self, entries: int) -> list[Index]:
        """Indices that cover the file, each for about so many entries of Y or of H."""
        layout = self.layout
        each = layout.bs * max(layout.columns, self.streams) * math.prod(layout.grid_shape)
        return list(layout.pieces(max(1, entries // each), self.variable.column_major))

    def read(self, index: Index) -> list[Call]:
        """One call; for LS estimates on a grid, one for each stream."""
        y = self.layout.to_matrices(self.variable.read(index))
        noise = self.noise(index) if self.noise else None
        if not self.panel:
            self._check(y, index)
            return [Call(y, noise, self.pilots, {})]
        y, keywords = _on_grid(y), {"array": self.panel, **self.keywords}
        sent: Any = self.pilots
        if isinstance(sent, Companion):
            sent = sent.read(index)[:, :, 0]
        if noise is not None:
            noise = _on_grid(noise)
            y = np.where(np.isinf(noise), 0, y) if np.isinf(noise).any() else y
        self._check(at_pilots := _without_gaps(y, sent), index)
        y = y if "constellation" in keywords else at_pilots
        if self.data:
            keywords["data"] = self.data.read(index)[:, :, 0] != 0
        return [
            Call(
                y[:, :, u],
                None if noise is None else noise[:, :, u % noise.shape[2]],
                sent,
                keywords,
            )
            for u in range(y.shape[2])
        ]

    def _check(self, y: np.ndarray, index: Index) -> None:
        if not np.isfinite(y).all():
            inside = np.argwhere(~np.isfinite(self.layout.from_matrices(y, index)))[0]
            place = [int(n) + (cut.start or 0) for n, cut in zip(inside, index, strict=True)]
            raise InputError(
                f"{self.variable.path}: {self.variable} holds NaN or infinity at index {place} "
                "(counted from 0). Remove or repair that sample."
            )


@contextmanager
def open_observations(
    path: Path,
    hints: Hints,
    model: Estimator | GridEstimator | None = None,
    wanted: Wanted = OBSERVATIONS,
    sizes: tuple[int | None, Pilots | None] = (None, None),
) -> Iterator[Observations]:
    """Prints each choice. A `model` that the user named may settle the axes and the pilots.

    So may `sizes`, without a model: S, and the pilots to assume for snapshots.
    """
    with ExitStack() as stack:
        inputs = Inputs(path, stack, wanted)
        others = hints.pilots, hints.noise_var, hints.constellation, hints.data
        y = select_variable(inputs.variables, wanted, hints.key, [str(o) for o in others if o])
        axes = (hints.axes or generated_axes(inputs.variables, y) or "").lower()
        on_grid = hints.array is not None or any(name in axes for name in GRID)
        if not isinstance(model, GridEstimator) and not on_grid:
            if model:
                sizes = model.shape[0] if model.shape else None, getattr(model, "pilots", None)
            yield _snapshots(inputs, y, hints, *sizes)
        elif isinstance(model, Estimator):
            raise InputError(
                f"--model is a {model.label}, which estimates each subcarrier alone, on a linear "
                "array. Leave --model out; or name the subcarriers and symbols sample, and leave "
                "--array out."
            )
        elif hints.axes is None and not any(name in axes for name in GRID):
            example = "sample,bs," + "symbol," * (len(y.shape) > 3) + "subcarrier"
            raise InputError(
                f"{path}: name the axes of {y} in order, from sample, bs, ms, symbol, subcarrier "
                f"and complex. For example: {wanted.option('axes', example)}"
            )
        else:
            yield _grid(inputs, y, hints)


def _snapshots(
    inputs: Inputs, y: Variable, hints: Hints, bs: int | None, own: Pilots | None
) -> Observations:
    variables, wanted = inputs.variables, inputs.wanted
    for flag in ("bundle", "constellation", "data"):
        if getattr(hints, flag) is not None:
            name = wanted.option(flag)
            warn(f"{name} has no effect: these samples lie on no OFDM grid. Leave it out.")
    given = given_matrix(hints.pilots, inputs, y)
    known = given.pilots if given else own
    sizes = (bs, known.count if known else None)
    y, layout = select_layout(variables, y, wanted, hints.axes, sizes)
    print(describe(y, layout, wanted))
    pilots = choose_matrix(given, own, inputs, y, layout)
    noise = choose_noise(hints.noise_var, inputs, y, layout, pilots.count - pilots.ms)
    return Observations(y, layout, pilots, None, noise, inputs)


def _grid(inputs: Inputs, y: Variable, hints: Hints) -> Observations:
    variables, wanted = inputs.variables, inputs.wanted
    y, layout = select_layout(variables, y, wanted, hints.axes, (None, None))
    print(describe(y, layout, replace(wanted, column="ms")))
    shape = layout.grid_shape or (1, 1)
    with blame(str(y.path)):
        check_sizes(layout.bs, 1, *shape)
    panel = _panel(hints.array, inputs, layout)
    has_pilot_axis = "pilot" in (hints.axes or "").lower()
    if layout.columns > 1 and (hints.pilots or has_pilot_axis):
        raise InputError(
            f"{y} has a pilot or ms axis, but Y on a grid has none. Name it symbol if it "
            "holds pilot symbols; name it ms, without pilots, if it holds streams' LS estimates."
        )
    has_streams = "column" in layout.axes and not has_pilot_axis
    pilots = choose_pattern(hints.pilots, inputs, y, layout, has_streams)
    probe = first_samples(y, layout)
    if isinstance(pilots, Companion):
        with blame(f"{pilots.variable.path}: sample 0 of {pilots.variable}"):
            probe, first = probe[:1], GridPilots.of(pilots.read(next(layout.pieces(1)))[0, :, 0])
        check_subcarrier_order(y, layout, wanted, _without_gaps(probe, first), first)
    else:
        check_subcarrier_order(y, layout, wanted, _without_gaps(probe, pilots), pilots)
    noise = choose_noise(hints.noise_var, inputs, y, layout, 0)
    keywords: dict[str, Any] = {}
    if hints.bundle is not None:
        keywords["bundle"] = bundle_of(wanted.option("bundle"), hints.bundle, shape[1])
    data = None
    if hints.constellation is not None:
        if pilots is None:
            raise InputError("--constellation needs what was received, with pilots. Add --pilots.")
        keywords["constellation"] = constellation_of(
            hints.constellation, inputs, streams_of(pilots)
        )
        if hints.data is not None:
            data = data_of(hints.data, inputs, layout, streams_of(pilots))
    elif hints.data is not None:
        raise InputError("--data is given without --constellation. Add that, or leave it out.")
    return Observations(y, layout, pilots, panel, noise, inputs, keywords, data)


def array_sizes(option: str) -> list[int]:
    if not re.fullmatch(r"[\[(]?\s*\d+(\s*[,x× ]\s*\d+)*,?\s*[\])]?", option):
        raise InputError(f"--array is {option!r}. Give whole numbers, such as 4,4 or 2,4,8.")
    return [int(size) for size in re.findall(r"\d+", option)]


def _panel(option: str | None, inputs: Inputs, layout: Layout) -> Panel:
    sizes = stored_array(inputs.variables, layout) if option is None else array_sizes(option)
    panel = as_panel(sizes, layout.bs, inputs.option("array"))
    if sizes is None and layout.bs > 1:
        option = inputs.option("array", "GROUPS,ROWS,COLUMNS")
        print(f"Array: unknown ({option} improves the estimates)")
    else:
        print("Array: groups × rows × columns = {}×{}×{}; the last runs fastest".format(*panel))
    return panel


def _on_grid(matrices: np.ndarray) -> np.ndarray:
    """With --array, samples without a symbol or subcarrier axis lie on a grid of one element."""
    return matrices if matrices.ndim == 5 else matrices[..., None, None]


def _without_gaps(y: np.ndarray, pilots: GridPilots | np.ndarray | None) -> np.ndarray:
    """(B, S, streams[, T, K]) -> all five axes, with zeros wherever there is no pilot."""
    y = _on_grid(y)
    if isinstance(pilots, GridPilots):
        return np.where(pilots.used.numpy(), y, 0)
    if pilots is not None:
        return np.where(np.expand_dims(pilots.any(1), (1, 2)), y, 0)
    empty = [empty_elements(stream).numpy() for stream in as_tensor(y, "Y").unbind(2)]
    return np.where(np.stack(empty, 1)[:, None], 0, y)
