"""cecnn estimate."""

from pathlib import Path

import numpy as np
from tqdm.auto import tqdm

from cecnn import load
from cecnn.channels.tensors import as_tensor
from cecnn.cli.estimate_noise import choose_noise
from cecnn.cli.estimate_pilots import choose_pilots, given_pilots
from cecnn.errors import InputError
from cecnn.storage.reading import open_variables
from cecnn.storage.selection import OBSERVATIONS, describe, select_layout, select_variable
from cecnn.storage.variable import Index, Variable
from cecnn.storage.writing import container, create_variables

PIECE_ENTRIES = 2**20


def run(
    source: Path,
    output: Path,
    model: str,
    noise_var: str | None,
    pilots: Path | None,
    key: str | None,
    axes: str | None,
    trust_code: bool = False,
    native: bool = False,
) -> None:
    container(output)
    for path in (source, pilots):
        if path and path.exists() and output.exists() and output.samefile(path):
            raise InputError(f"-o would overwrite the input {path}. Choose another name.")
    with open_variables(source) as variables:
        network = load(model, trust_code=trust_code)
        variable = select_variable(variables, OBSERVATIONS, key)
        given = given_pilots(pilots, variables, variable)
        known = given.pilots if given else network.pilots
        sizes = (network.shape[0] if network.shape else None, known.count if known else None)
        variable, layout = select_layout(variables, variable, OBSERVATIONS, axes, sizes)
        print(describe(variable, layout, OBSERVATIONS))
        matrix = choose_pilots(given, network.pilots, variables, variable, layout)
        # An empty batch meets every check of the shapes, before anything is written.
        network.estimate(np.empty((0, layout.bs, layout.columns)), None, matrix)
        noise = choose_noise(noise_var, variables, variable, layout, matrix.count - matrix.ms)
        estimator = network.native(layout.bs, matrix.ms, matrix) if native else network

        result = layout.with_columns(matrix.ms)
        dtype = as_tensor(np.empty(0, variable.dtype), "Y").numpy().dtype
        size = max(1, PIECE_ENTRIES // (layout.bs * max(matrix.ms, matrix.count)))
        samples, zeros = layout.length("sample"), 0
        bar = tqdm(desc="Estimating", total=samples, leave=False, delay=0.5)
        with bar, create_variables(output, {"H": (result.shape, dtype)}) as write:
            for index in layout.pieces(size, variable.column_major):
                y = layout.to_matrices(_finite(variable, index))
                h = estimator.estimate(y, noise(index), matrix)
                index += (slice(None),) * (len(result.shape) - len(index))
                write("H", index, result.from_matrices(h, index))
                zeros += int((~y.any((1, 2))).sum())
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
