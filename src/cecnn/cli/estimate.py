"""cecnn estimate."""

import math
from pathlib import Path

import numpy as np
from tqdm.auto import tqdm

from cecnn import load
from cecnn.channels.tensors import as_tensor
from cecnn.cli.estimate_noise import choose_noise
from cecnn.cli.estimate_plans import grid_plan, names_a_grid, narrowband_plan
from cecnn.errors import InputError
from cecnn.estimators import GridEstimator
from cecnn.storage.reading import open_variables
from cecnn.storage.selection import OBSERVATIONS, select_variable
from cecnn.storage.variable import Index, Variable
from cecnn.storage.writing import container, create_variables

PIECE_ENTRIES = 2**20


def run(
    source: Path,
    output: Path,
    model: str | None,
    noise_var: str | None,
    pilots: Path | None,
    key: str | None,
    axes: str | None,
    trust_code: bool = False,
    native: bool = False,
    array: str | None = None,
) -> None:
    container(output)
    for path in (source, pilots):
        if path and path.exists() and output.exists() and output.samefile(path):
            raise InputError(f"-o would overwrite the input {path}. Choose another name.")
    with open_variables(source) as variables:
        variable = select_variable(variables, OBSERVATIONS, key)
        on_grid = array is not None or names_a_grid(variables, variable, axes)
        network = load(model or ("wideband" if on_grid else "universal"), trust_code=trust_code)
        if isinstance(network, GridEstimator):
            plan = grid_plan(network, variables, variable, axes, pilots, array, native)
        elif on_grid:
            raise InputError(
                f"{model} estimates each subcarrier alone, on a linear array. Leave --model out; "
                "or name the subcarriers and symbols sample, and leave --array out."
            )
        else:
            plan = narrowband_plan(network, variables, variable, axes, pilots, native)
        variable, layout, result = plan.variable, plan.layout, plan.result
        noise = choose_noise(noise_var, variables, variable, layout, plan.spare_pilots)

        dtype = as_tensor(np.empty(0, variable.dtype), "Y").numpy().dtype
        entries = layout.bs * max(layout.columns, result.columns) * math.prod(layout.grid_shape)
        size = max(1, PIECE_ENTRIES // entries)
        samples, zeros = layout.length("sample"), 0
        bar = tqdm(desc="Estimating", total=samples, leave=False, delay=0.5)
        with bar, create_variables(output, {"H": (result.shape, dtype)}) as write:
            for index in layout.pieces(size, variable.column_major):
                y = layout.to_matrices(_finite(variable, index))
                place = result.same_piece(layout, index)
                write("H", place, result.from_matrices(plan.estimate(y, noise(index)), place))
                zeros += int((~y.reshape(len(y), -1).any(1)).sum())
                bar.update(len(y))
    if zeros:
        advice = " Check how the file was saved." if zeros == samples else ""
        print(
            f"Note: {zeros:,} of {samples:,} samples are all zero, as are their estimates.{advice}"
        )
    print(f"Wrote H ({'×'.join(map(str, result.shape))}) to {output} as {result.names('ms')}")


def _finite(variable: Variable, index: Index) -> np.ndarray:
    values = variable.read(index)
    if not np.isfinite(values).all():
        inside = np.argwhere(~np.isfinite(values))[0]
        place = [int(n) + (cut.start or 0) for n, cut in zip(inside, index, strict=True)]
        raise InputError(
            f"{variable.path}: {variable} holds NaN or infinity at index {place} (counted from 0). "
            "Remove or repair that sample."
        )
    return values
