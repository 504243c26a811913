"""Puts the wideband network's constants and kernels together as one C file and its header."""

from string import Template

from cecnn.core.errors import InputError
from cecnn.core.learned import no_c_code
from cecnn.core.torch_state import plain_torch
from cecnn.native.c_files import Source, kernel
from cecnn.native.constants import spell
from cecnn.ofdm.grid import Panel, as_panel
from cecnn.ofdm.wideband.export.program import DMRS, KERNELS, Capacity, program
from cecnn.ofdm.wideband.network import Wideband

MOST_ANTENNAS = 64  # the report's covariances cost O(S³) for each block


def target_array(array: object, name: str = "array") -> Panel:
    """The array to compile for, checked. `name` is what the user calls it."""
    if array is None:
        raise InputError(
            f"C code for a grid serves one array. Give {name} as groups, rows and columns, such as "
            "2,1,2 for two cross-polarised columns, or S,1,1 for S antennas of unknown geometry."
        )
    panel = as_panel(array, name=name)
    if panel.antennas > MOST_ANTENNAS:
        raise InputError(
            f"{name} has {panel.antennas} antennas, and C code serves up to {MOST_ANTENNAS}. "
            "Estimate a part of the array at a time, or run the model in torch."
        )
    return panel


@plain_torch()
def generate(network: Wideband, array: Panel, prefix: str = "net", room: Capacity = DMRS) -> Source:
    if type(network) is not Wideband:  # a subclass may compute something else
        raise no_c_code(network)
    constants, work = program(network.denoiser, array, room)
    header = Template(kernel("ofdm/wideband/export/header.h")).substitute(
        array._asdict(),
        prefix=prefix,
        PREFIX=prefix.upper(),
        bs=array.antennas,
        times=room.times,
        work=work,
    )
    names = (
        f"#define PUBLIC(name) {prefix}_##name\n#define PUBLIC_MACRO(name) {prefix.upper()}_##name"
    )
    return Source(header, "\n".join([header, names, spell(constants), *map(kernel, KERNELS)]))
