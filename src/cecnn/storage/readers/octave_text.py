"""Octave's default format: "# key: value" lines, each set followed by its numbers as text."""

import math
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from cecnn.storage.readers.assembly import cells, matlab_array, sparse
from cecnn.storage.readers.parts import as_complex
from cecnn.storage.variable import Item, Skipped

START = re.compile(rb"# name: (.*)\n# type: (?:global )?(.*)\n")
KEY = re.compile(rb"# (\w+): (.*)\n?")
STRING_ROW = re.compile(rb"(?:# elements: \d+)?\s*# length: (\d+)\n")
PUNCTUATION = bytes.maketrans(b"(,)", b"   ")

Shape = tuple[int, ...]


def is_octave_text(head: bytes) -> bool:
    text = head.removeprefix(b"\xef\xbb\xbf").replace(b"\r\n", b"\n").lstrip()
    return text.startswith(b"#") and bool(START.search(text))


def read_octave_text(path: Path) -> Iterator[Item]:
    parser = _Parser(path)
    while START.search(parser.text, parser.position):
        yield from parser.variable()


class _Parser:
    def __init__(self, path: Path) -> None:
        self.path, self.position = path, 0
        self.text = path.read_bytes().replace(b"\r\n", b"\n")

    def variable(self, prefix: str = "", name: str = "") -> list[Item]:
        """The next variable, under `name` or else its own, with all that it contains."""
        start = START.search(self.text, self.position)
        if not start:
            raise ValueError(f"it ends inside {name or prefix.rstrip('/')}")
        name, kind = name or prefix + start[1].decode(), start[2].decode()
        self.position = start.end()
        if kind.endswith("string"):
            while row := STRING_ROW.match(self.text, self.position):  # it may look like a header
                self.position = row.end() + int(row[1])
            return [Skipped(name, "text")]

        following = START.search(self.text, self.position)
        block = self.text[self.position : following.start() if following else None]
        keys = {key.decode(): value.decode() for key, value in KEY.findall(block)}
        members = [
            item for _ in range(int(keys.get("length", 0))) for item in self.variable(f"{name}/")
        ]
        if kind.endswith("struct"):  # each field of a struct array is a cell array
            return members
        if not kind.endswith(("matrix", "scalar", "bool", "cell")):
            return [Skipped(name, f"an Octave {kind}")]

        words = KEY.sub(b"", block).translate(PUNCTUATION).replace(b"NA", b"NaN").strip()
        shape, numbers = _shape(keys, np.fromstring(words, sep=" "))
        if kind == "cell":
            contents = [self.variable(name=name) for _ in range(math.prod(shape))]
            return list(cells(name, shape, contents))
        return [self._array(name, kind, keys, shape, numbers)]

    def _array(
        self, name: str, kind: str, keys: dict[str, str], shape: Shape, numbers: np.ndarray
    ) -> Item:
        count, indices = math.prod(shape), 0
        if "nnz" in keys:
            count, indices = int(keys["nnz"]), 2
        elif "diagonal" in kind or "permutation" in kind:
            count = min(shape)
        width = indices + 1 + ("complex" in kind)
        if len(numbers) != count * width:
            raise ValueError(f"{name} needs {count * width:,} numbers, and has {len(numbers):,}")
        table = numbers.reshape(count, width)
        parts = table[:, indices:].T.astype(np.float32 if "float" in kind else np.float64)
        values = as_complex(*parts) if "complex" in kind else parts[0]

        if "nnz" in keys:
            rows, columns = table[:, :2].T.astype(int) - 1
        elif "diagonal" in kind:
            rows = columns = np.arange(count)
        elif "permutation" in kind:
            order, places = values.astype(int) - 1, np.arange(count)
            rows, columns = (order, places) if keys["orient"] == "c" else (places, order)
            values = np.ones(count)
        else:  # a matrix is written row by row, and an array with "ndims" column-major
            dense = values.reshape(shape, order="F" if "ndims" in keys else "C")
            return matlab_array(self.path, name, dense)
        entries = rows, columns, values
        return sparse(self.path, name, (shape[0], shape[1]), values.dtype, lambda: entries)


def _shape(keys: dict[str, str], numbers: np.ndarray) -> tuple[Shape, np.ndarray]:
    """The shape, and the numbers that follow it."""
    if "ndims" in keys:
        rank = int(keys["ndims"])
        return tuple(map(int, numbers[:rank])), numbers[rank:]
    side = keys.get("size", 1)
    return (int(keys.get("rows", side)), int(keys.get("columns", side))), numbers
