"""NumPy's .npy and .npz. Nothing is ever unpickled."""

import math
import zipfile
from collections.abc import Iterator
from functools import cache, partial
from pathlib import Path
from typing import IO

import numpy as np

from cecnn.storage.readers.assembly import numeric
from cecnn.storage.variable import Index, Item, Variable

UNNAMED = "array"  # the name of a .npy file's only array


def read_npy(path: Path) -> Iterator[Item]:
    with path.open("rb") as file:
        shape, dtype, column_major = _header(file, path.stat().st_size)

    def fetch(index: Index) -> np.ndarray:
        # Mapped anew for each piece, so that the pages already read do not stay resident.
        return np.asarray(np.load(path, mmap_mode="r", allow_pickle=False)[index])

    return numeric(Variable(path, UNNAMED, shape, dtype, fetch, column_major))


def read_npz(path: Path, archive: zipfile.ZipFile) -> Iterator[Item]:
    @cache
    def whole(member: str) -> np.ndarray:
        with archive.open(member) as file:
            return np.lib.format.read_array(file, allow_pickle=False)

    def fetch(member: str, index: Index) -> np.ndarray:
        return whole(member)[index]

    for entry in archive.infolist():
        if entry.filename.endswith(".npy"):
            with archive.open(entry) as file:
                shape, dtype, column_major = _header(file, entry.file_size)
            name, member = entry.filename.removesuffix(".npy"), partial(fetch, entry.filename)
            yield from numeric(Variable(path, name, shape, dtype, member, column_major))


def _header(file: IO[bytes], size: int) -> tuple[tuple[int, ...], np.dtype, bool]:
    old = np.lib.format.read_magic(file) == (1, 0)
    read = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
    shape, column_major, dtype = read(file)
    needed, held = math.prod(shape) * dtype.itemsize, size - file.tell()
    if not dtype.hasobject and not (min(shape, default=0) >= 0 and needed <= held):
        raise ValueError(f"its header promises {needed:,} bytes of data, and it holds {held:,}")
    return shape, dtype, column_major
