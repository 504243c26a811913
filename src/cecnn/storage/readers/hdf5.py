"""HDF5: plain, as MATLAB's v7.3, and as Octave's -hdf5. The last two store axes in reverse."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from cecnn.storage.readers.assembly import cells, numeric, sparse
from cecnn.storage.variable import Index, Item, Skipped, Variable

OBJECT = {"MATLAB_object_decode"}  # such a dataset holds a key to a private store, not data


def read_hdf5(path: Path, file: h5py.File) -> Iterator[Item]:
    return _members(path, "", file, {file["/"].id})


def _members(path: Path, prefix: str, group: h5py.Group, seen: set[Any]) -> Iterator[Item]:
    """An object with several names is read under the first; `seen` holds those met so far."""
    for key in group:
        if not prefix and key.startswith("#"):  # MATLAB's store for the contents of cells
            continue
        if not isinstance(group.get(key, getlink=True), h5py.HardLink):
            yield Skipped(prefix + key, "a link")
        elif (node := group[key]).id not in seen:
            seen.add(node.id)
            yield from _items(path, prefix + key, node, seen)


def _items(path: Path, name: str, node: Any, seen: set[Any]) -> Iterator[Item]:
    attributes = set(node.attrs)
    kind = _text(node.attrs["MATLAB_class"]) if "MATLAB_class" in attributes else ""
    if "OCTAVE_NEW_FORMAT" in attributes:
        yield from _octave(path, name, node, seen)
    elif "MATLAB_empty" in attributes:
        yield Skipped(name, "empty")
    elif kind == "char":
        yield Skipped(name, "text")
    elif kind == "function_handle" or (attributes >= OBJECT and isinstance(node, h5py.Dataset)):
        yield Skipped(name, f"a MATLAB {kind} object")
    elif "MATLAB_sparse" in attributes:
        rows = int(np.ravel(node.attrs["MATLAB_sparse"])[0])
        yield _sparse(path, name, rows, node["jc"], node.get("ir"), node.get("data"))
    elif isinstance(node, h5py.Group):
        yield from _members(path, f"{name}/", node, seen)
    elif not isinstance(node, h5py.Dataset) or node.shape is None:
        yield Skipped(name, "empty")
    elif (matlab := bool(kind) or path.suffix.lower() == ".mat") and _holds_references(node):
        contents = (_items(path, name, node.file[cell], set()) for cell in node[()].flat)
        yield from cells(name, node.shape[::-1], contents)  # or one field of a struct array
    else:
        yield from _dataset(path, name, node, matlab)


def _holds_references(dataset: h5py.Dataset) -> bool:
    return h5py.check_ref_dtype(dataset.dtype) is h5py.Reference


def _text(value: Any) -> str:
    value = np.ravel(value)[0]
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _dataset(path: Path, name: str, node: h5py.Dataset, matlab: bool) -> Iterator[Item]:
    if node.dtype.hasobject and h5py.check_string_dtype(node.dtype):
        return iter([Skipped(name, "text")])
    rank, dtype = node.ndim, node.dtype  # an array type adds axes of its own

    def fetch(index: Index) -> np.ndarray:
        return np.asarray(node[index[:rank]])[(slice(None),) * rank + index[rank:]]

    stored = Variable(path, name, node.shape + dtype.shape, dtype.base, fetch)
    return numeric(replace(stored.transposed(), matlab=True) if matlab else stored)


def _sparse(path: Path, name: str, rows: int, starts: Any, row_of: Any, data: Any) -> Item:
    """Compressed columns. MATLAB leaves out `row_of` and `data` where all entries are zero."""
    values = None if data is None else next(_dataset(path, name, data, False))
    if isinstance(values, Skipped):
        return values

    def entries() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        counts = np.diff(np.ravel(starts)).astype(np.int64)
        columns = np.repeat(np.arange(len(counts)), counts)
        if values is None:
            return columns, columns, columns
        used = len(columns)
        return np.ravel(row_of)[:used].astype(np.int64), columns, values.read().ravel()[:used]

    dtype = np.dtype(float) if values is None else values.dtype
    return sparse(path, name, (rows, starts.size - 1), dtype, entries)


def _octave(path: Path, name: str, group: h5py.Group, seen: set[Any]) -> Iterator[Item]:
    """Octave makes a group of each variable, with its "type" and its "value"."""
    kind, value = _text(group["type"][()]), group["value"]
    if "OCTAVE_EMPTY_MATRIX" in {*group.attrs, *value.attrs}:
        yield Skipped(name, "empty")
    elif kind.endswith("struct"):  # each field of a struct array is a cell array
        yield from _members(path, f"{name}/", value, seen)
    elif kind == "cell":
        keys = sorted((key for key in value if key != "dims"), key=lambda key: int(key[1:]))
        shape = tuple(map(int, np.ravel(value["dims"])[::-1]))
        yield from cells(name, shape, (_octave(path, name, value[key], seen) for key in keys))
    elif kind.startswith("sparse"):
        yield _sparse(path, name, int(value["nr"][()]), value["cidx"], value["ridx"], value["data"])
    elif kind.endswith(("matrix", "scalar", "bool")):
        for item in _dataset(path, name, value, True):
            yield item.with_rank(2) if isinstance(item, Variable) else item
    else:
        yield Skipped(name, "text" if kind.endswith("string") else f"an Octave {kind}")
