"""Reads kernels, and writes an export as a C file with its header."""

import re
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

from cecnn.core.atomic import atomic
from cecnn.core.errors import InputError

SIGNATURE = b"Written by cecnn export"  # in the first line of every header


class Source(NamedTuple):
    header: str
    code: str  # starts with the header's text, so that no file name appears in it


def kernel(path: str) -> str:
    """The text of a C file, by its path inside the package."""
    return (files("cecnn") / path).read_text("ascii")


def shared_kernels(*names: str) -> list[str]:
    return [f"native/kernels/{name}.c" for name in names]


def prefix_of(path: Path) -> str:
    """The file's stem, made a C identifier."""
    stem = re.sub(r"[^A-Za-z0-9_]+", "_", path.stem).strip("_")
    return stem if stem[:1].isalpha() else f"net_{stem}".rstrip("_")


def write_source(source: Source, path: Path) -> None:
    """Writes `path`, and the header beside it."""
    header = path.with_suffix(".h")
    if header.is_file() and (text := header.read_bytes()) and SIGNATURE not in text:
        raise InputError(
            f"{header} exists, and cecnn did not write it. Move it, or choose another name for -o."
        )
    with atomic(path) as new_code, atomic(header) as new_header:
        new_code.write_text(source.code, "ascii")
        new_header.write_text(source.header, "ascii")
