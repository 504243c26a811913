"""MATLAB's formats up to v7, through SciPy. v7.3 is HDF5."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np
from scipy.io import loadmat, whosmat
from scipy.io.matlab import MatlabFunction, MatlabOpaque, varmats_from_mat
from scipy.sparse import issparse

from cecnn.storage.readers.assembly import cells, matlab_array, numeric, sparse
from cecnn.storage.variable import Item, Skipped


def read_mat(path: Path) -> Iterator[Item]:
    with path.open("rb") as file:
        try:
            contents = loadmat(file)
        except (OSError, MemoryError):  # it is cut short, or too large
            raise
        except Exception:  # SciPy gives up on the whole file for one variable
            contents = dict(_one_by_one(file))
    for name, value in contents.items():
        if not name.startswith("__"):
            yield from _items(path, name, value)


def _one_by_one(file: IO[bytes]) -> Iterator[tuple[str, Any]]:
    for name, part in varmats_from_mat(file):
        try:
            yield name, loadmat(part)[name]
        except MemoryError:
            raise
        except Exception:
            ((_, shape, kind),) = whosmat(part)
            hidden = 0 if kind == "logical" else math.prod(shape)
            yield name, Skipped(name, f"an unreadable {kind} array", hidden)


def _items(path: Path, name: str, value: Any) -> Iterator[Item]:
    if isinstance(value, Skipped):
        yield value
    elif issparse(value):

        def entries() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            if value.format == "csc":
                value.check_format()  # SciPy's compiled code trusts the indices
            matrix = value.tocoo()
            return matrix.row, matrix.col, matrix.data

        yield sparse(path, name, value.shape, np.result_type(value.dtype, np.uint8), entries)
    elif isinstance(value, MatlabOpaque | MatlabFunction) or not isinstance(value, np.ndarray):
        yield Skipped(_object_name(name, value), "a MATLAB object")
    elif value.dtype.names and value.size == 1:  # its fields are named as in a v7.3 file
        for field in value.dtype.names:
            yield from _items(path, f"{name}/{field}", value[field].item())
    elif value.dtype.names:
        for field in value.dtype.names:
            yield from _items(path, f"{name}/{field}", value[field])
    elif value.dtype.hasobject:
        yield from cells(name, value.shape, (_items(path, name, v) for v in value.ravel("F")))
    else:
        yield from numeric(matlab_array(path, name, value))


def _object_name(name: str, value: Any) -> str:
    """SciPy files a string, table or other object under "None", with its name inside."""
    if name == "None" and isinstance(value, MatlabOpaque) and isinstance(value[0][0], bytes):
        return value[0][0].decode(errors="replace")
    return name
