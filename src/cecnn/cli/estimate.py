"""cecnn estimate."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from tqdm.auto import tqdm

from cecnn import load
from cecnn.channels import Pilots
from cecnn.channels.tensors import as_tensor
from cecnn.errors import InputError
from cecnn.storage.layout import Layout
from cecnn.storage.reading import Index, Variable, container, open_variables
from cecnn.storage.selection import (
    OBSERVATIONS,
    as_pilots,
    describe,
    find,
    read_pilots,
    select_layout,
    select_variable,
)
from cecnn.storage.writing import create_variables

PIECE_ENTRIES = 2**20


def run(
    source: Path,
    output: Path,
    model: str,
    noise_var: str | None,
    pilots: Path | None,
    key: str | None,
    axes: str | None,
) -> None:
    container(output)
    for path in (source, pilots):
        if path and path.exists() and output.exists() and output.samefile(path):
            raise InputError(f"-o would overwrite the input {path}. Choose another name.")
    with open_variables(source) as variables:
        network = load(model)
        variable = select_variable(variables, OBSERVATIONS, key)
        beside = variables.get(variable.name[: variable.name.rfind("/") + 1] + "pilots")
        given = read_pilots(pilots) if pilots else as_pilots(beside) if beside else None
        known = given or network.pilots
        sizes = (network.shape[0] if network.shape else None, known.count if known else None)
        variable, layout = select_layout(variables, variable, OBSERVATIONS, axes, sizes)
        print(describe(variable, layout, OBSERVATIONS))
        matrix = known or Pilots.dft(layout.columns)
        noise = _noise(noise_var, variables, layout)
        # An empty batch meets every check of the shapes, before anything is written.
        network.estimate(np.empty((0, layout.bs, layout.columns)), None, matrix)
        origin = f"from {pilots or source}" if given else "the model's own" if known else "DFT"
        print(f"Pilots: {matrix.ms}×{matrix.count}, {origin}")
        for other in () if given else variables.values():
            if other.name != variable.name and other.shape[1:] == (layout.columns,) != (1,):
                print(f"{other} is not used. If it holds the pilots, add --pilots {source}")

        result = layout.with_columns(matrix.ms)
        dtype = as_tensor(np.empty(0, variable.dtype), "Y").numpy().dtype
        size = max(1, PIECE_ENTRIES // (layout.bs * max(matrix.ms, matrix.count)))
        bar = tqdm(desc="Estimating", total=layout.length("sample"), leave=False, delay=0.5)
        with bar, create_variables(output, {"H": (result.shape, dtype)}) as write:
            for index in layout.pieces(size, variable.column_major):
                y = layout.to_matrices(_finite(variable, index))
                h = network.estimate(y, noise(index), matrix)
                index += (slice(None),) * (len(result.shape) - len(index))
                write("H", index, result.from_matrices(h, index))
                bar.update(len(y))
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


def _noise(
    option: str | None, variables: dict[str, Variable], layout: Layout
) -> Callable[[Index], np.ndarray | None]:
    """The noise variances of the samples in a piece, or None to have them estimated."""
    if option is None:
        hint = " (--noise-var noise_var would use the file's)" if "noise_var" in variables else ""
        print(f"Noise variance: estimated from each sample{hint}")
        return lambda index: None
    try:
        stored = find(variables, option)
        values = stored.read() if stored else np.array(float(option))
    except ValueError:
        raise InputError(
            f"--noise-var is {option!r}. Give a number such as 0.1, or one of the input's "
            f"variables: {', '.join(variables)}."
        ) from None
    if values.dtype.kind == "c" or not (np.isfinite(values) & (values > 0)).all():
        raise InputError(f"--noise-var is {option}. It must be positive and finite (not in dB).")
    if values.size == 1:
        return lambda index: values.reshape(())
    shape = [layout.shape[place] for place in layout.sample_axes]
    if [n for n in values.shape if n > 1] != [n for n in shape if n > 1]:
        raise InputError(
            f"--noise-var names {stored}, but the samples have shape {tuple(shape)}. "
            "Store one value, or one per sample."
        )
    return lambda index: values.reshape(shape)[tuple(index[p] for p in layout.sample_axes)].ravel()
