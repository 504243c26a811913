"""Puts a network's constants and kernels together as one C file and its header."""

import re
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import NamedTuple

import numpy as np

from cecnn.channels import Pilots
from cecnn.channels.torch_state import plain_torch
from cecnn.errors import InputError
from cecnn.native.constants import spell
from cecnn.native.programs import program
from cecnn.networks import Network
from cecnn.storage.atomic import atomic

SIGNATURE = b"Written by cecnn export"  # in the first line of kernels/header.h


class Source(NamedTuple):
    header: str
    code: str  # starts with the header's text, so that no file name appears in it


def kernel(name: str) -> str:
    return (files("cecnn.native") / "kernels" / name).read_text("ascii")


def prefix_of(path: Path) -> str:
    """The file's stem, made a C identifier."""
    stem = re.sub(r"[^A-Za-z0-9_]+", "_", path.stem).strip("_")
    return stem if stem[:1].isalpha() else f"net_{stem}".rstrip("_")


@plain_torch()
def generate(network: Network, bs: int, pilots: Pilots, prefix: str = "net") -> Source:
    kernels, constants, work = program(network, bs, pilots)
    header = Template(kernel("header.h")).substitute(
        prefix=prefix,
        PREFIX=prefix.upper(),
        description=_describe(pilots),
        bs=bs,
        ms=pilots.ms,
        count=pilots.count,
        work=work,
    )
    sections = [
        header,
        f"#define ENTRY_POINT {prefix}_estimate\n#define WORK_FLOATS {work}",
        spell(constants),
        *(kernel(f"{name}.c") for name in kernels),
    ]
    return Source(header, "\n".join(sections))


def export_c(network: Network, bs: int, pilots: Pilots, path: Path) -> None:
    """Writes `path`, and the header beside it."""
    source = generate(network, bs, pilots, prefix_of(path))
    header = path.with_suffix(".h")
    if header.is_file() and (text := header.read_bytes()) and SIGNATURE not in text:
        raise InputError(
            f"{header} exists, and cecnn did not write it. Move it, or choose another name for -o."
        )
    with atomic(path) as new_code, atomic(header) as new_header:
        new_code.write_text(source.code, "ascii")
        new_header.write_text(source.header, "ascii")


def _describe(pilots: Pilots) -> str:
    """Which pilots the transmitter must send."""
    if pilots.matches(Pilots.dft(pilots.ms, pilots.count)):
        size = max(pilots.ms, pilots.count)
        return f"X[u][n] = exp(-2 pi j u n / {size}) / sqrt({pilots.ms})"
    rows = (" ".join(f"{x:.7g}" for x in row) for row in np.asarray(pilots.matrix))
    return "\n * ".join(f"X[{u}] = {row}" for u, row in enumerate(rows))
