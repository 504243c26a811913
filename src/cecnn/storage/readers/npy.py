"""NumPy's .npy and .npz. Nothing is ever unpickled."""

import math
import shutil
import struct
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import cache, partial
from pathlib import Path
from typing import IO

import numpy as np

from cecnn.storage.readers.assembly import numeric
from cecnn.storage.variable import Index, Item, Variable

UNNAMED = "array"  # the name of a .npy file's only array
LARGEST_LOADED = 2**20  # bytes of an array in a .npz; a larger one is read in pieces
LOCAL_HEADER = struct.Struct("<26xHH")  # of a zip entry: then follow a name and a note so long


def read_npy(path: Path) -> Iterator[Item]:
    with path.open("rb") as file:
        shape, dtype, column_major = _header(file, path.stat().st_size)

    def fetch(index: Index) -> np.ndarray:
        # Mapped anew for each piece, so that the pages already read do not stay resident.
        return np.asarray(np.load(path, mmap_mode="r", allow_pickle=False)[index])

    return numeric(Variable(path, UNNAMED, shape, dtype, fetch, column_major))


def read_npz(path: Path, stack: ExitStack) -> Iterator[Item]:
    archive = stack.enter_context(zipfile.ZipFile(path))

    @cache
    def opened(entry: zipfile.ZipInfo) -> Callable[[], np.ndarray]:
        with archive.open(entry) as member:
            if entry.file_size > LARGEST_LOADED:
                return _mapped(path, entry, member, stack)
            values = np.lib.format.read_array(member, allow_pickle=False)
        return lambda: values

    def fetch(entry: zipfile.ZipInfo, index: Index) -> np.ndarray:
        return np.asarray(opened(entry)()[index])

    for entry in archive.infolist():
        if entry.filename.endswith(".npy"):
            with archive.open(entry) as file:
                shape, dtype, column_major = _header(file, entry.file_size)
            name, member = entry.filename.removesuffix(".npy"), partial(fetch, entry)
            yield from numeric(Variable(path, name, shape, dtype, member, column_major))


def _mapped(
    path: Path, entry: zipfile.ZipInfo, member: IO[bytes], stack: ExitStack
) -> Callable[[], np.ndarray]:
    """Maps an array where it lies in the archive, or a temporary copy if it is compressed."""
    shape, dtype, column_major = _header(member, entry.file_size)
    file: IO[bytes]
    if entry.compress_type == zipfile.ZIP_STORED:
        file = stack.enter_context(path.open("rb"))
        file.seek(entry.header_offset)
        skipped = sum(LOCAL_HEADER.unpack(file.read(LOCAL_HEADER.size)))
        offset = file.tell() + skipped + member.tell()
        while member.read(LARGEST_LOADED):  # zipfile compares the checksum at the end
            pass
    else:
        file, offset = stack.enter_context(tempfile.TemporaryFile()), 0  # noqa: SIM115
        shutil.copyfileobj(member, file)
        file.flush()
    return lambda: np.memmap(file, dtype, "r", offset, shape, "F" if column_major else "C")


def _header(file: IO[bytes], size: int) -> tuple[tuple[int, ...], np.dtype, bool]:
    old = np.lib.format.read_magic(file) == (1, 0)
    read = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
    shape, column_major, dtype = read(file)
    needed, held = math.prod(shape) * dtype.itemsize, size - file.tell()
    if not dtype.hasobject and not (min(shape, default=0) >= 0 and needed <= held):
        raise ValueError(f"its header promises {needed:,} bytes of data, and it holds {held:,}")
    return shape, dtype, column_major
