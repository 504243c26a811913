"""Opens .npy, .npz, .mat and .h5 files as named arrays. Nothing is ever unpickled."""

import math
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import IO, Any

import h5py
import numpy as np
from scipy.io import loadmat

from cecnn.errors import InputError

CONTAINERS = {".npy": "npy", ".npz": "npz", ".mat": "mat", ".h5": "h5", ".hdf5": "h5"}
UNNAMED = "array"  # the name of a .npy file's only array
BEST_COMPRESSION = 2000  # deflate stays near 1,000 even on zeros

Index = tuple[slice, ...]


@dataclass(frozen=True)
class Variable:
    """A numeric array in a file, with its axes in the order in which its maker sees them."""

    path: Path
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    fetch: Callable[[Index], np.ndarray]
    column_major: bool = False

    def check_size(self) -> None:
        """HDF5 lets a small file declare any shape, and would fill it with zeros."""
        claimed, held = math.prod(self.shape) * self.dtype.itemsize, self.path.stat().st_size
        if claimed > BEST_COMPRESSION * held + 2**26:
            raise InputError(
                f"{self.path} claims that {self} takes {claimed:,} bytes, but holds {held:,}. "
                "It is damaged or unfinished; save it again."
            )

    def read(self, index: Index | None = None) -> np.ndarray:
        """A copy in native byte order; all of the array unless `index` has a slice per axis."""
        self.check_size()
        with _readable(self.path):
            values = self.fetch((slice(None),) * len(self.shape) if index is None else index)
            return np.array(values, self.dtype.newbyteorder("="))

    def __str__(self) -> str:
        shape = "×".join(map(str, self.shape)) or "scalar"
        return f"{self.name} ({shape} {self.dtype.name})"


def container(path: Path) -> str:
    if path.suffix.lower() not in CONTAINERS:
        raise InputError(
            f"{path} has no known extension. Use {', '.join(CONTAINERS)}; "
            "save a torch tensor with numpy.save(FILE, tensor.numpy())."
        )
    return CONTAINERS[path.suffix.lower()]


@contextmanager
def open_variables(path: Path) -> Iterator[dict[str, Variable]]:
    """The file's numeric arrays. Those of .npy, .h5 and v7.3 files can be read piece by piece."""
    if not path.is_file():
        raise InputError(f"There is no file {path}. Check the path.")
    kind = container(path)
    with ExitStack() as stack:
        with _readable(path):
            if not path.stat().st_size:
                raise ValueError("it is empty")
            if kind == "npy":
                found = list(_npy(path))
            elif kind == "npz":
                found = list(_npz(path, stack.enter_context(zipfile.ZipFile(path))))
            elif kind == "h5" or h5py.is_hdf5(path):
                found = _hdf5(path, stack.enter_context(h5py.File(path, "r")))
            else:
                with path.open("rb") as file:
                    found = [v for item in loadmat(file).items() for v in _matlab(path, *item)]
        variables = {variable.name: variable for variable in found if variable.dtype.kind in "iufc"}
        if not variables:
            raise InputError(
                f"{path} holds no numeric array (text, cell arrays and pickled objects are not "
                "read). Save the data as a plain array."
            )
        yield variables


@contextmanager
def _readable(path: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except Exception as error:  # each library has its own types for a damaged file
        reason = " ".join(str(error).split())[:150] or type(error).__name__
        raise InputError(
            f"Cannot read {path} as a {path.suffix} file: {reason}. "
            "Check its type, or copy or save it again."
        ) from None


def _header(file: IO[bytes], size: int) -> tuple[tuple[int, ...], np.dtype, bool]:
    old = np.lib.format.read_magic(file) == (1, 0)
    read = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
    shape, column_major, dtype = read(file)
    needed, held = math.prod(shape) * dtype.itemsize, size - file.tell()
    if not dtype.hasobject and not (min(shape, default=0) >= 0 and needed <= held):
        raise ValueError(f"its header promises {needed:,} bytes of data, and it holds {held:,}")
    return shape, dtype, column_major


def _npy(path: Path) -> Iterator[Variable]:
    with path.open("rb") as file:
        shape, dtype, column_major = _header(file, path.stat().st_size)

    def fetch(index: Index) -> np.ndarray:
        # Mapped anew for each piece, so that the pages already read do not stay resident.
        return np.asarray(np.load(path, mmap_mode="r", allow_pickle=False)[index])

    yield Variable(path, UNNAMED, shape, dtype, fetch, column_major)


def _npz(path: Path, archive: zipfile.ZipFile) -> Iterator[Variable]:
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
            name = entry.filename.removesuffix(".npy")
            yield Variable(path, name, shape, dtype, partial(fetch, entry.filename), column_major)


def _matlab(path: Path, name: str, value: Any) -> Iterator[Variable]:
    if not isinstance(value, np.ndarray) or name.startswith("__"):
        return
    if value.dtype.names is None:
        yield Variable(path, name, value.shape, value.dtype, value.__getitem__, True)
    elif value.size == 1:  # a struct; its fields are named as in a v7.3 file
        for field in value.dtype.names:
            yield from _matlab(path, f"{name}/{field}", value[field].item())


def _hdf5(path: Path, file: h5py.File) -> list[Variable]:
    variables = []

    def visit(name: str, node: Any) -> None:
        if not isinstance(node, h5py.Dataset) or name.startswith("#") or node.shape is None:
            return
        matlab_class = node.attrs.get("MATLAB_class")
        if matlab_class in (b"char", "char") or "MATLAB_empty" in node.attrs:
            return
        reverse = matlab_class is not None or container(path) == "mat"  # MATLAB is column-major
        parts = _complex_parts(node.dtype)
        dtype = np.result_type(node.dtype[0], np.complex64) if parts else node.dtype

        def fetch(index: Index) -> np.ndarray:
            stored = np.asarray(node[index[::-1] if reverse else index])
            values = np.empty(stored.shape, dtype) if parts else stored
            if parts:
                values.real, values.imag = stored[parts[0]], stored[parts[1]]
            return values.T if reverse else values

        shape = node.shape[::-1] if reverse else node.shape
        variables.append(Variable(path, name, shape, dtype, fetch, reverse))

    file.visititems(visit)
    return variables


def _complex_parts(dtype: np.dtype) -> tuple[str, str] | None:
    names = {name.lower(): name for name in dtype.names or ()}
    for real, imag in (("real", "imag"), ("re", "im"), ("r", "i")):
        if set(names) == {real, imag}:
            return names[real], names[imag]
    return None
