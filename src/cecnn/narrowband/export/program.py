"""The kernels that a narrowband network runs in C, and their sizes and weights."""

import math
from typing import NamedTuple

import numpy as np
from torch import Tensor

from cecnn.core.inputs import SMALLEST_NOISE
from cecnn.core.learned import export_of
from cecnn.narrowband.network import Network
from cecnn.narrowband.pilots import Pilots
from cecnn.native.c_files import shared_kernels
from cecnn.native.constants import Constants, padded
from cecnn.native.fft_plan import fft_plan

PIECE = 64  # antennas that change their layout at a time, so as to stay in the cache


class Program(NamedTuple):
    kernels: list[str]  # C files, by their paths in the package, in order
    constants: Constants
    work: int  # floats in the kernels' structs; estimate.c checks it


def program(network: Network, bs: int, pilots: Pilots) -> Program:
    c_program = export_of(network).c_program
    network.check(bs, pilots)
    ms, ms_bins = pilots.ms, network.ms_bins(pilots.ms)
    bins, own = c_program(network, bs, ms)
    fft, fft_work = fft_plan(bs, bins)
    frame = network.frame(pilots)
    root = math.sqrt(frame.gain)  # the kernels scale by σ, and the network wants σ/√ρ
    constants: Constants = {
        "BS": bs,
        "MS": ms,
        "PILOTS": pilots.count,
        "MS_BINS": ms_bins,
        "PIECE": PIECE,
        "SMALLEST_NOISE": SMALLEST_NOISE,
        "ANALYSIS": interleaved_rows(as_array(frame.analysis) * root).T.ravel(),
        "SYNTHESIS": interleaved_rows(as_array(frame.synthesis) / root).ravel(),
    }
    work = 2 * max(ms, pilots.count) * PIECE + 2 * ms_bins * row_floats(bins) + 16
    shared = shared_kernels("vector", "strip", "butterflies", "fft", "layer")
    return Program(
        [*shared, *own.kernels, "narrowband/export/estimate.c"],
        constants | fft | own.constants,
        work + fft_work + own.work,
    )


def as_array(values: Tensor) -> np.ndarray:
    return values.detach().cpu().double().numpy()


def row_floats(bins: int) -> int:
    return padded(bins) + 16


def interleaved_rows(planes: np.ndarray) -> np.ndarray:
    """Rows ordered (part, MS bin), as in torch -> (MS bin, part), as in C."""
    return planes.reshape(2, len(planes) // 2, -1).swapaxes(0, 1).reshape(planes.shape)
