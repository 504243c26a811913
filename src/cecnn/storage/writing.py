"""Writes .npy, .npz, .mat and .h5 files piece by piece, and atomically."""

import errno
import math
import os
import tempfile
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import h5py
import numpy as np
from scipy.io import savemat

from cecnn.core.atomic import atomic
from cecnn.core.errors import InputError
from cecnn.storage.reading import CONTAINERS
from cecnn.storage.variable import Index

# MATLAB's v5 format is built in memory. Larger files become v7.3, which can be streamed.
LARGEST_V5 = 2**27

Specs = Mapping[str, tuple[tuple[int, ...], np.dtype]]
Write = Callable[[str, Index, np.ndarray], None]


def container(path: Path) -> str:
    if path.suffix.lower() not in CONTAINERS:
        raise InputError(f"Cannot write {path}. End its name in one of {', '.join(CONTAINERS)}.")
    return CONTAINERS[path.suffix.lower()]


def spare_inputs(output: Path, inputs: Iterable[Path | str | None]) -> None:
    """Refuses an -o that is one of the inputs, under any name."""
    for path in (Path(name) for name in inputs if name):
        if path.exists() and output.exists() and output.samefile(path):
            raise InputError(f"-o would overwrite the input {path}. Choose another name.")


@contextmanager
def create_variables(path: Path, specs: Specs) -> Iterator[Write]:
    """Yields write(name, index, values) for arrays of the given shapes and dtypes."""
    kind = container(path)
    if kind == "npy" and len(specs) > 1:
        raise InputError(f"{path} can hold one array, not {len(specs)}. Use .npz, .mat or .h5.")
    size = sum(math.prod(shape) * dtype.itemsize for shape, dtype in specs.values())
    writer = {"npy": _npy, "npz": _npz, "h5": _hdf5, "mat": _v5 if size <= LARGEST_V5 else _v73}
    try:
        with atomic(path) as partial, writer[kind](partial, specs) as write:
            yield write
    except OSError as error:
        if error.errno == errno.ENOMEM:
            raise MemoryError from None
        reason = os.strerror(error.errno) if error.errno else error
        raise InputError(f"Cannot write {path}: {reason}. Choose another place.") from None


def _npy_files(paths: Mapping[str, Path], specs: Specs) -> Write:
    for name, (shape, dtype) in specs.items():
        np.lib.format.open_memmap(paths[name], "w+", dtype, shape)
        if hasattr(os, "posix_fallocate"):  # a full disk would kill a write to mapped memory
            with paths[name].open("rb+") as file:
                os.posix_fallocate(file.fileno(), 0, paths[name].stat().st_size)

    def write(name: str, index: Index, values: np.ndarray) -> None:
        np.lib.format.open_memmap(paths[name], "r+")[index] = values

    return write


@contextmanager
def _npy(path: Path, specs: Specs) -> Iterator[Write]:
    yield _npy_files(dict.fromkeys(specs, path), specs)


@contextmanager
def _npz(path: Path, specs: Specs) -> Iterator[Write]:
    with tempfile.TemporaryDirectory(prefix=".", suffix=".partial", dir=path.parent) as folder:
        members = {name: Path(folder, f"{name}.npy") for name in specs}
        yield _npy_files(members, specs)
        with zipfile.ZipFile(path, "w") as archive:
            for member in members.values():
                os.utime(member, (4e8, 4e8))  # a fixed date, so that equal data give equal bytes
                archive.write(member, member.name)


@contextmanager
def _hdf5(path: Path, specs: Specs) -> Iterator[Write]:
    with h5py.File(path, "w") as file:
        for name, (shape, dtype) in specs.items():
            file.create_dataset(name, shape, dtype)
        yield lambda name, index, values: file[name].__setitem__(index, values)


@contextmanager
def _v5(path: Path, specs: Specs) -> Iterator[Write]:
    arrays = {name: np.zeros(shape, dtype) for name, (shape, dtype) in specs.items()}
    yield lambda name, index, values: arrays[name].__setitem__(index, values)
    with path.open("wb") as file:
        savemat(file, arrays, oned_as="column")


@contextmanager
def _v73(path: Path, specs: Specs) -> Iterator[Write]:
    """HDF5 as MATLAB writes it: a text header, reversed axes, at least two, and a compound type."""

    def write(name: str, index: Index, values: np.ndarray) -> None:
        dataset = file[name]
        stored = np.ascontiguousarray(values.T, specs[name][1]).view(dataset.dtype)
        dataset[(index + (slice(None),) * (dataset.ndim - len(index)))[::-1]] = stored

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, (shape, dtype) in specs.items():
            real = np.empty(0, dtype).real.dtype
            stored = np.dtype([("real", real), ("imag", real)]) if dtype.kind == "c" else dtype
            dataset = file.create_dataset(name, (shape + (1,) * (2 - len(shape)))[::-1], stored)
            matlab_class = {"float32": "single", "float64": "double"}.get(real.name, real.name)
            dataset.attrs["MATLAB_class"] = np.bytes_(matlab_class)
        yield write
    with path.open("rb+") as raw:
        text = b"MATLAB 7.3 MAT-file, Created by: cecnn HDF5 schema 1.00 ."
        raw.write(text.ljust(116) + bytes(8) + b"\x00\x02IM")
