"""The kernels that `wideband` runs in C, their constants, and the memory that they need."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cecnn.native.c_files import shared_kernels
from cecnn.native.constants import Constants, padded
from cecnn.native.fft_plan import long_fft_plan
from cecnn.ofdm import doubts
from cecnn.ofdm.dmrs import SLOT_SYMBOLS
from cecnn.ofdm.grid import BLOCK, Panel
from cecnn.ofdm.noise import blocks, chance, long_channels, low_rank, measurement, projection, spurs
from cecnn.ofdm.wideband import (
    across_subcarriers,
    across_symbols,
    angle_delay,
    band,
    denoiser,
    eigenbases,
    features,
    network,
    passes,
    stage,
)
from cecnn.ofdm.wideband.export.weights import angle_plane, array_sizes, noise_tables, stage_tables

SHARED = (
    "vector denormals strip butterflies layer rough complex_rows products long_fft hermitian eigen"
)
OWN = (
    "memory layout formats angles gather chance runs projection spurs measurement long_channels "
    "tiles stage head prediction edges denoiser passes band across_subcarriers across_symbols "
    "output covariance fill_grid estimate"
)
KERNELS = [
    *shared_kernels(*SHARED.split()),
    *(f"ofdm/wideband/export/{name}.c" for name in OWN.split()),
]

# The tuned constants that C shares with torch, by the module that explains them.
FROM_TORCH = {
    stage: "CARRIED",
    features: "POWER_SPAN POWER_CENTRE EVIDENCE_SPAN EVIDENCE_CENTRE SIZE_SPAN USUAL_PILOTS "
    "LEAST_POWER LEAST_SHARE",
    denoiser: "HIGHEST_SNR FAINT_SNR FAINT_SHARE KEEP_AT_FIRST SMALL_AT_FIRST LARGEST_ERROR",
    eigenbases: "CLEAR_OF_NOISE QUIET_WEIGHT",
    angle_delay: "PADDING",
    across_subcarriers: "STRAY_ERROR ERROR_MARGIN SURPRISE",
    across_symbols: "USUAL_WIDTH USUAL_RATE USUAL_DISTANCE SLOT LEAST_ABRUPT NARROW_ABRUPT "
    "CLEAR_OFFSET PHASE_NOISE",
    network: "FALSE_ENERGY FAINT_USER SHRUNK_ERROR NO_ERROR WELL_RATED_ERROR OVERRATING "
    "WIDEST_RATIO",
    passes: "INTERFERER_SHARE",
    band: "FLOOR_PENALTY HIGHEST_FLOOR DOUBTED_TURN",
    doubts: "EMPTY_ENERGY ENOUGH_PILOTS",
    chance: "DEVIATIONS LEAST_EXCESS LEVEL_SPREAD EDGE_MARGIN",
    projection: "REACH_IN_SYMBOLS LEAST_CHANNEL LEAST_NOISE RUN_WORTH MODE_ROUNDING",
    spurs: "FALSE_ALARM EDGE_POWER LEAST_NOISE_SHARE",
    low_rank: "FLOOR_SCATTER DYNAMIC_RANGE",
    measurement: "FAINT_INTERFERER ROUNDING",
    long_channels: "LASTING FLAT_SHARE FEW_MODES FLAT_TILT LATE_SHARE FAINT_LATE_SHARE NOTABLE "
    "LEAN_TO_LS",
    blocks: "LIFTED_FLOOR",
}
COUNTS_FROM_TORCH = {
    stage: "SUMMARY PER_GROUP NEARBY DELAY_STEPS ANGLE_STEPS",
    band: "FLOORS",
    across_symbols: "WIDTHS RATES FADING_SAMPLES EXTRAPOLATED",
    projection: "RUN OVERLAP SHORTEST_RUN CENTRES TRIAL_BEAMS",
    spurs: "ROUNDS",
    low_rank: "POWER_STEPS",
    measurement: "MOST_INTERFERERS",
    long_channels: "FEWEST_PILOTS",
    blocks: "LOCAL_INTERFERERS",
}

# A network of two stages sees this many tiles of 16 delay bins, and one in TILE_SHARE on top. That
# does not depend on the channel, so neither does the time. A deeper one is chosen for its accuracy,
# which skipping would cost it at a high SNR: it sees all.
LEAST_TILES, TILE_SHARE = 15, 9
FEW_CELLS = 64  # up to here, faint modes get every stage too
# A band is fitted to this many cells. Torch's 12 on a comb are eight times the work, and no better.
FIT_CELLS = 6
SINGLE_SYMBOLS = 4  # more DMRS symbols are averaged in pairs, if they come in pairs
MOST_BLOCKS, MOST_LAYERS = 275, 12  # as in header.h
MOST_SUBCARRIERS = BLOCK * MOST_BLOCKS
LONGEST_PERIOD = 12  # of a comb, in subcarriers
EDGES = 80  # floats after a spectrum, for a margin and the predicted cells of edges.c
DELAY_LAGS = FIT_CELLS * LONGEST_PERIOD  # that a run of nodes may span
SMALL_TABLES = 22_000  # floats, for what has one size in all exports
FILTER_PILOTS, FILTER_REACH = 32, 176  # the most that a window of across_subcarriers.c has


class Capacity(NamedTuple):
    """The largest pattern that the memory has room for."""

    times: int  # instants: single pilot symbols, or adjacent pairs
    symbols: int
    cells: int  # pilots of one layer on one symbol


DMRS = Capacity(4, 8, MOST_SUBCARRIERS // 2)
ANY_COMB = Capacity(SLOT_SYMBOLS, SLOT_SYMBOLS, MOST_SUBCARRIERS)


def program(net: denoiser.Denoiser, array: Panel, room: Capacity) -> tuple[Constants, int]:
    """The constants for KERNELS, and the bytes of their workspace."""
    fft, longest, fft_floats = long_fft_plan(math.ceil(angle_delay.PADDING * room.cells))
    delays = _shapes(across_subcarriers.FORMS, across_subcarriers.SCALES)
    least_tiles = LEAST_TILES if len(net.later) == 1 else longest // 16
    tiles = min(least_tiles + longest // 16 // TILE_SHARE, longest // 16)
    antennas, bins = array.antennas, 16 * tiles
    # An instant's spectra, as one comb or two of half the length; or its row of all subcarriers.
    longest_row = max(2 * _stride(longest // 2 + EDGES), _stride(2 * MOST_SUBCARRIERS + 64) // 2)
    sizes = {
        "PILOT_FLOATS": 2 * antennas * room.symbols * (MOST_SUBCARRIERS + 64 * LONGEST_PERIOD),
        "SET_FLOATS": 2 * antennas * room.times * longest_row + 64,
        "MODE_FLOATS": 2 * array.groups * 2 * room.times * _stride(bins),
        "LARGEST_MATRIX": max(antennas, 2 * room.times),
        "SMALL_MATRIX": max(blocks.LOCAL_INTERFERERS, 2 * FIT_CELLS),
        "BLOCK_SAMPLES": 2 * BLOCK * room.symbols,
        "DELAY_SHAPE_COUNT": delays.shape[1],
    }
    constants: Constants = {
        "WHOLE_STRIPS": 1,  # see strip.c
        **array_sizes(array),
        "MOST_CELLS": room.cells,
        "SINGLE_SYMBOLS": SINGLE_SYMBOLS,
        "MOST_TIMES": room.times,
        "LEAST_TILES": least_tiles,
        "TILE_SHARE": TILE_SHARE,
        "NETWORK_TILES": tiles,
        "FEW_CELLS": FEW_CELLS,
        "FIT_CELLS": FIT_CELLS,
        "DELAY_LAGS": DELAY_LAGS,
        "FILTER_PILOTS": FILTER_PILOTS,
        "FILTER_REACH": FILTER_REACH,
        **sizes,
        **{n: getattr(m, n) for m, names in COUNTS_FROM_TORCH.items() for n in names.split()},
        **{n: float(getattr(m, n)) for m, names in FROM_TORCH.items() for n in names.split()},
        "BAND_CENTRES": np.array([*across_symbols.CENTRES.items()]),
        **fft,
        "DELAY_SHAPES": delays.ravel(),
        **noise_tables(),
        **stage_tables(net),
    }
    rank, largest = min(antennas, blocks.LOCAL_INTERFERERS), sizes["LARGEST_MATRIX"]
    block_floats = 32 * (sizes["BLOCK_SAMPLES"] * (antennas + rank) + antennas * rank)
    block_floats += padded(MOST_BLOCKS) * rank * (2 * antennas + 1)
    floats = fft_floats + max(_network_floats(net, array, room, bins, longest), block_floats)
    floats += sizes["PILOT_FLOATS"] + 4 * sizes["SET_FLOATS"] + 10 * _stride(longest)
    floats += 2 * DELAY_LAGS * delays.shape[1] + FILTER_PILOTS * (
        32 * FILTER_PILOTS + 2 * FILTER_REACH
    )
    floats += 6 * room.cells + 160 * antennas + 18 * math.prod(sorted(array[1:])[1:] * 2)
    floats += 8 * largest * _stride(largest) + SMALL_TABLES
    return constants, 4 * padded(floats)  # memory.c checks it


def _network_floats(
    net: denoiser.Denoiser, array: Panel, room: Capacity, bins: int, longest: int
) -> int:
    head, width = net.first.from_delay.weight.shape
    angles, modes = math.prod(angle_plane(array)), 2 * room.times * array.groups
    rows = (3 + stage.NEARBY) * angles + 2 * width + 2 * head + 7
    return (
        2 * modes * _stride(bins) * (3 * angles + 1)
        + 4 * angles * _stride(bins)
        + rows * _stride(bins)
        + (7 * width + head + 6) * _stride(angles)
        + modes * (padded(angles) + head + 2 * padded(longest // 16))
    )


def _stride(length: int) -> int:
    """As STRIDE in complex_rows.c."""
    return (padded(length) + 32) | 16


def _shapes(forms: band.Forms, scales: Sequence[float]) -> np.ndarray:
    """The scale, centre, width and tail of each form at each scale: (4, whole vectors)."""
    shapes = [
        (scale, scale * (offset + tail), scale * width, scale * tail)
        for scale in scales
        for width, offset, tail in forms
    ]
    return np.array(shapes + shapes[-1:] * (padded(len(shapes)) - len(shapes))).T
