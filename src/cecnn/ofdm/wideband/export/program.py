"""The kernels that `wideband` runs in C, their constants, and the memory that they need."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cecnn.native.c_files import shared_kernels
from cecnn.native.constants import Constants, padded
from cecnn.native.fft_plan import long_fft_plan
from cecnn.ofdm.dmrs import SLOT_SYMBOLS
from cecnn.ofdm.grid import BLOCK, Panel
from cecnn.ofdm.noise import chance
from cecnn.ofdm.wideband import (
    across_subcarriers,
    angle_delay,
    band,
    denoiser,
    eigenbases,
    features,
    network,
    stage,
)
from cecnn.ofdm.wideband.export.weights import angle_plane, angle_tables, stage_tables

SHARED = "vector strip butterflies layer rough complex_rows long_fft hermitian"
OWN = (
    "memory layout tiles stage head edges denoiser noise clean spurs band across_subcarriers "
    "across_symbols covariance estimate"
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
    across_subcarriers: "STRAY_ERROR",
    network: "FALSE_ENERGY WELL_RATED_ERROR OVERRATING",
    band: "FLOOR_PENALTY HIGHEST_FLOOR CHANCE_TURN CHANCE_POWER DOUBTED_TURN",
    chance: "LEAST_EXCESS",
}

# A network of two stages sees this many tiles of 16 delay bins, and one in TILE_SHARE on top. That
# does not depend on the channel, so neither does the time. A deeper one is chosen for its accuracy,
# which skipping would cost it at a high SNR: it sees all.
LEAST_TILES, TILE_SHARE = 15, 8
FEW_CELLS = 64  # up to here, faint modes get every stage too
FIT_NODES = 6  # torch fits a band to 12, for eight times the work and no better an NMSE
DOPPLER_FORMS = ((1, 0, 0), (1, 0.2, 0), (1, -0.2, 0), (1, 0.35, 0), (1, -0.35, 0))
DOPPLER_SCALES = tuple(0.8**step for step in range(32))
# Of the C's own survey of the noise, and its filter along time.
OWN_CONSTANTS = {
    **{"FIT_TRUST": 0.25, "WIDEST_BAND": 0.9, "CLEAR_TURN": 6.0, "CLEAR_CHANGE": 8.0},
    **{"STEEPNESS": 4.0, "DEVIATIONS": 4.8, "PAST_THE_TOP": 1.1, "UNKNOWN_FLOOR": 1e-4},
    **{"LEAN_TO_LS": 1e-3, "LEAST_EXPLAINED": 0.03},
}
MOST_BLOCKS, MOST_LAYERS = 275, 12  # as in header.h
MOST_SUBCARRIERS = BLOCK * MOST_BLOCKS
LONGEST_PERIOD = 12  # of a comb, in subcarriers
EDGES = 80  # floats after a spectrum, for a margin and the predicted cells of edges.c
DELAY_LAGS = FIT_NODES // 2 * LONGEST_PERIOD  # that a run of nodes may span
FILTER_PILOTS, FILTER_REACH = 32, 160  # the most that a window of across_subcarriers.c has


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
    dopplers = _shapes(DOPPLER_FORMS, DOPPLER_SCALES)
    least_tiles = LEAST_TILES if len(net.later) == 1 else longest // 16
    tiles = min(least_tiles + longest // 16 // TILE_SHARE, longest // 16)
    antennas, bins = array.antennas, 16 * tiles
    # An instant's spectra, as one comb or two of half the length; or its row of all subcarriers.
    longest_row = max(2 * _stride(longest // 2 + EDGES), _stride(2 * MOST_SUBCARRIERS + 64) // 2)
    sizes = {
        "PILOT_FLOATS": 2 * antennas * room.symbols * (MOST_SUBCARRIERS + 64 * LONGEST_PERIOD),
        "SET_FLOATS": 2 * antennas * room.times * longest_row + 64,
        "MODE_FLOATS": 2 * array.groups * 2 * room.times * _stride(bins),
        "LARGEST_MATRIX": max(antennas, 2 * room.times, FIT_NODES),
        "DELAY_SHAPE_COUNT": delays.shape[1],
        "DOPPLER_SHAPE_COUNT": dopplers.shape[1],
    }
    constants: Constants = {
        "WHOLE_STRIPS": 1,  # see strip.c
        "ANTENNAS": antennas,
        "GROUPS": array.groups,
        "MOST_TIMES": room.times,
        "LEAST_TILES": least_tiles,
        "TILE_SHARE": TILE_SHARE,
        "NETWORK_TILES": tiles,
        "FEW_CELLS": FEW_CELLS,
        "FIT_NODES": FIT_NODES,
        "DELAY_LAGS": DELAY_LAGS,
        "FLOORS": band.FLOORS,
        "FILTER_PILOTS": FILTER_PILOTS,
        "FILTER_REACH": FILTER_REACH,
        **sizes,
        **{name: getattr(stage, name) for name in ("SUMMARY", "PER_GROUP", "NEARBY")},
        "DELAY_STEPS": stage.DELAY_STEPS,
        "ANGLE_STEPS": stage.ANGLE_STEPS,
        **{n: float(getattr(m, n)) for m, names in FROM_TORCH.items() for n in names.split()},
        **OWN_CONSTANTS,
        **fft,
        "DELAY_SHAPES": delays.ravel(),
        "DOPPLER_SHAPES": dopplers.ravel(),
        **angle_tables(array),
        **stage_tables(net),
    }
    floats = fft_floats + _network_floats(net, array, room, bins, longest)
    floats += 2 * DELAY_LAGS * delays.shape[1] + 4 * SLOT_SYMBOLS * dopplers.shape[1]
    floats += sizes["PILOT_FLOATS"] + 4 * sizes["SET_FLOATS"] + 4 * _stride(longest)
    floats += 32 * (3 * sizes["LARGEST_MATRIX"] ** 2 + FILTER_PILOTS**2)
    floats += 2 * FILTER_PILOTS * FILTER_REACH + (2 * padded(MOST_BLOCKS) + 8) * antennas * (
        antennas + 1
    )
    return constants, 4 * padded(floats) + 4096  # with room for alignment; memory.c checks it


def _network_floats(
    net: denoiser.Denoiser, array: Panel, room: Capacity, bins: int, longest: int
) -> int:
    head, width = net.first.from_delay.weight.shape
    angles, modes = math.prod(angle_plane(array)), 2 * room.times * array.groups
    rows = (3 + stage.NEARBY) * angles + 2 * width + 2 * head + 7
    return (
        2 * modes * _stride(bins) * (3 * angles + 1)
        + 4 * array.rows * array.columns * _stride(longest)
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
