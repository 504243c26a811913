"""Puts a network's constants and kernels together as one C file and its header."""

from pathlib import Path
from string import Template

import numpy as np

from cecnn.core.torch_state import plain_torch
from cecnn.narrowband.export.program import program
from cecnn.narrowband.network import Network
from cecnn.narrowband.pilots import Pilots
from cecnn.native.c_files import Source, kernel, prefix_of, write_source
from cecnn.native.constants import spell


@plain_torch()
def generate(network: Network, bs: int, pilots: Pilots, prefix: str = "net") -> Source:
    kernels, constants, work = program(network, bs, pilots)
    header = Template(kernel("narrowband/export/header.h")).substitute(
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
        *map(kernel, kernels),
    ]
    return Source(header, "\n".join(sections))


def export_c(network: Network, bs: int, pilots: Pilots, path: Path) -> None:
    """Writes `path`, and the header beside it."""
    write_source(generate(network, bs, pilots, prefix_of(path)), path)


def _describe(pilots: Pilots) -> str:
    """Which pilots the transmitter must send."""
    if pilots.matches(Pilots.dft(pilots.ms, pilots.count)):
        size = max(pilots.ms, pilots.count)
        return f"X[u][n] = exp(-2 pi j u n / {size}) / sqrt({pilots.ms})"
    rows = (" ".join(f"{x:.7g}" for x in row) for row in np.asarray(pilots.matrix))
    return "\n * ".join(f"X[{u}] = {row}" for u, row in enumerate(rows))
