"""Opens .npy, .npz, .mat, .h5 and Octave files as named arrays. Nothing is ever unpickled."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import h5py

from cecnn.core.errors import InputError
from cecnn.storage.readers import advice
from cecnn.storage.readers.hdf5 import read_hdf5
from cecnn.storage.readers.mat import read_mat
from cecnn.storage.readers.npy import read_npy, read_npz
from cecnn.storage.readers.octave_text import is_octave_text, read_octave_text
from cecnn.storage.readers.parts import joined
from cecnn.storage.variable import Item, Variables, readable

CONTAINERS = {".npy": "npy", ".npz": "npz", ".mat": "mat", ".h5": "h5", ".hdf5": "h5"}


@contextmanager
def open_variables(path: Path, masks: bool = False) -> Iterator[Variables]:
    """The file's numeric arrays. Those of .npy, .npz and HDF5 files can be read piece by piece."""
    if not path.is_file():
        raise InputError(f"There is no file {path}. Check the path.")
    with ExitStack() as stack:
        with readable(path):
            items = list(_items(path, stack))
        variables = Variables(path, [*items, *joined(items)])
        variables = variables.with_masks() if masks else variables
        if not variables:
            raise variables.refusal("holds no numeric array", "Save the data as a plain array")
        yield variables


def _items(path: Path, stack: ExitStack) -> Iterator[Item]:
    kind = CONTAINERS.get(path.suffix.lower())
    with path.open("rb") as file:
        head = file.read(1024)
    if not head:
        raise ValueError("it is empty")
    if is_octave_text(head):  # what Octave's save writes, whatever the extension
        return read_octave_text(path)
    if kind == "npy":
        return read_npy(path)
    if kind == "npz":
        return read_npz(path, stack)
    if kind == "h5" or h5py.is_hdf5(path):
        return read_hdf5(path, stack.enter_context(h5py.File(path, "r")))
    if kind is None:
        raise InputError(
            f"{path} {advice.unknown_extension(path, head)}. cecnn reads {', '.join(CONTAINERS)}."
        )
    if problem := advice.foreign_mat(head):
        raise InputError(f"{path} {problem}")
    return read_mat(path)
