"""Makes plain arrays of what formats store otherwise: records, sparse matrices and cells."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from cecnn.storage.readers.parts import PART_NAMES, as_complex, complex_type
from cecnn.storage.variable import Index, Item, Skipped, Variable

NOT_NUMERIC = {"U": "text", "S": "text", "O": "objects"}


def matlab_array(path: Path, name: str, values: np.ndarray) -> Variable:
    return Variable(path, name, values.shape, values.dtype, values.__getitem__, True, True)


def numeric(stored: Variable) -> Iterator[Item]:
    """The numbers in an array of any dtype. Each field of a record is named like a struct's."""
    dtype = stored.dtype
    fields = {name.lower(): name for name in dtype.names or ()}
    plain = all(dtype[name].kind in "iuf" for name in fields.values())
    pair = next((pair for pair in PART_NAMES if set(pair) == set(fields)), None)
    if dtype.kind in "iufc":
        yield stored
    elif dtype.kind == "b":
        yield Skipped(stored.name, "booleans", mask=replace(stored, dtype=np.dtype(np.uint8)))
    elif dtype.hasobject or not dtype.names:
        what = NOT_NUMERIC.get(dtype.kind, dtype.name if dtype.kind != "V" else "objects")
        yield Skipped(stored.name, what, stored.size if dtype.hasobject else 0)
    elif pair and plain:
        real, imag = (fields[word] for word in pair)

        def fetch(index: Index) -> np.ndarray:
            records = stored.fetch(index)
            return as_complex(records[real], records[imag])

        yield replace(stored, dtype=complex_type(dtype[real], dtype[imag]), fetch=fetch)
    else:
        for name in dtype.names:
            yield from numeric(_field(stored, name))


def _field(records: Variable, name: str) -> Variable:
    rank, dtype = len(records.shape), records.dtype[name]

    def fetch(index: Index) -> np.ndarray:
        return records.fetch(index[:rank])[name][(slice(None),) * rank + index[rank:]]

    return replace(
        records,
        name=f"{records.name}/{name}",
        shape=records.shape + dtype.shape,
        dtype=dtype.base,
        fetch=fetch,
        origin="records",
    )


def sparse(
    path: Path,
    name: str,
    shape: tuple[int, int],
    dtype: np.dtype,
    entries: Callable[[], tuple[np.ndarray, np.ndarray, np.ndarray]],
) -> Variable:
    """`entries` gives the rows, columns and values, once the matrix is asked for."""

    @cache
    def dense() -> np.ndarray:
        rows, columns, values = entries()
        matrix = np.zeros(shape, dtype)
        matrix[rows, columns] = values
        return matrix

    return Variable(path, name, shape, dtype, lambda at: dense()[at], True, True, "a sparse matrix")


def cells(name: str, shape: tuple[int, ...], contents: Iterable[Iterable[Item]]) -> Iterator[Item]:
    """A cell array or struct array as samples: the cells' axes first, then those of one cell.

    `contents` holds the items of each cell, column-major. Those with the same name are stacked.
    """
    by_name = defaultdict(list)
    for content in contents:
        for item in content:
            by_name[item.name].append(item)
    if not by_name:
        yield Skipped(name, "empty")
    for inner, items in by_name.items():
        arrays = [item for item in items if isinstance(item, Variable)]
        shapes = list(dict.fromkeys("×".join(map(str, array.shape)) for array in arrays))
        if len(arrays) == math.prod(shape) and len(shapes) == 1:
            yield _stacked(shape, arrays)
            continue
        if len(shapes) > 1:
            what = f"cells of unequal sizes, such as {shapes[0]} and {shapes[1]}"
        elif arrays:
            what = "cells of which only some hold an array"
        else:
            what = next(item.what for item in items if isinstance(item, Skipped))
        yield Skipped(inner, what, sum(item.size for item in items))


def _stacked(shape: tuple[int, ...], arrays: list[Variable]) -> Variable:
    first = arrays[0]
    scalars = first.size == 1  # then the cells are the entries of an array, and keep its axes
    outer = shape if scalars else tuple(n for n in shape if n > 1) or (1,)
    places = np.arange(len(arrays)).reshape(outer, order="F")
    whole = (slice(None),) * len(first.shape)

    def fetch(index: Index) -> np.ndarray:
        chosen = places[index[: len(outer)]]
        inside = whole if scalars else index[len(outer) :]
        values = np.stack([arrays[place].fetch(inside) for place in chosen.flat])
        return values.reshape(chosen.shape + (() if scalars else values.shape[1:]))

    return replace(
        first,
        shape=outer if scalars else outer + first.shape,
        dtype=np.result_type(*{array.dtype for array in arrays}),
        fetch=fetch,
        column_major=False,
        origin="cells",
        cell_axes=0 if scalars else len(outer) + first.cell_axes,
    )
