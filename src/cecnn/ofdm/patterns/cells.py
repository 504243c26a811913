"""The last resort for pilots without any period: least squares in the smallest cells that do."""

from dataclasses import replace

import numpy as np
import torch

from cecnn.core.errors import InputError
from cecnn.ofdm.lattice import Lattice
from cecnn.ofdm.patterns.region import Region

WORST_CONDITION = 4  # of a cell's pilots; LS then amplifies the noise by up to 6.5 dB
WIDEST_CELL = 8  # pilot subcarriers for each stream
LEAST_SOLVED = 0.75  # of the pilot subcarriers; the others are bridged like gaps

Cell = np.ndarray  # its subcarriers


def solved_lattices(region: Region, subcarriers: int) -> list[Lattice]:
    """One for each stream, with a pilot at each cell's centre, as if the cells were evenly spaced.

    The channel counts as constant within a cell. `subcarriers` is the width of the whole grid.
    """
    symbols = np.flatnonzero(region.pilots.any((0, 2)))
    for length in sorted({min(2**n, len(symbols)) for n in range(len(symbols).bit_length() + 1)}):
        starts = np.minimum(np.arange(0, len(symbols), length), len(symbols) - length)
        runs = symbols[starts[:, None] + np.arange(length)]
        cells = [_cells(region.pilots[:, run]) for run in runs]
        solved = np.zeros(region.pilots.shape[1:], bool)
        for run, found in zip(runs, cells, strict=True):
            solved[np.ix_(run, np.concatenate([*found, np.empty(0, int)]))] = True
        used = region.pilots.any(0)
        if solved[used].mean() >= LEAST_SOLVED:
            kept = [number for number, found in enumerate(cells) if found]
            return _lattices(region, runs[kept], [cells[number] for number in kept], subcarriers)
    times, places = np.nonzero(used & ~solved)
    raise InputError(
        f"Streams {region.streams.tolist()} send alike on symbols {_listed(times)} and subcarriers "
        f"{_listed(places + region.first)} (all counted from 0), so no cover code tells them apart "
        "there. Give them different sequences or elements, or set those pilots to zero."
    )


def _listed(numbers: np.ndarray) -> str:
    values = np.unique(numbers).tolist()
    return str(values) if len(values) <= 8 else f"{values[0]}, {values[1]}, ... {values[-1]}"


def _cells(pilots: np.ndarray) -> list[Cell]:
    """Runs of subcarriers, each just long enough to tell the streams (L, D, K) apart."""
    places, cells, start = np.flatnonzero(pilots.any((0, 1))), [], 0
    sizes = np.linalg.norm(pilots, axis=(1, 2), keepdims=True)
    unit = pilots[..., places] / np.where(sizes > 0, sizes, 1)
    grams = np.einsum("adk,bdk->kab", unit, unit.conj())
    while start < len(places):
        values = np.linalg.eigvalsh(grams[start : start + WIDEST_CELL * len(pilots)].cumsum(0))
        enough = np.flatnonzero(values[:, 0] * WORST_CONDITION**2 > values[:, -1])
        count = int(enough[0]) + 1 if len(enough) else 1
        cells += [places[start : start + count]] * bool(len(enough))
        start += count
    return cells


def _lattices(
    region: Region, runs: np.ndarray, cells: list[list[Cell]], subcarriers: int
) -> list[Lattice]:
    streams, count = len(region.streams), max(map(len, cells))
    most = runs.shape[1] * max(len(cell) for found in cells for cell in found)
    weights = np.zeros((streams, len(runs), most, 1, count), complex)
    elements = np.zeros(weights.shape[1:], int)
    centres, present = np.zeros((2, len(runs), 1, count), int)
    for v, (run, found) in enumerate(zip(runs, cells, strict=True)):
        for n, cell in enumerate(found):
            t, k = np.nonzero(region.pilots[:, run[:, None], cell].any(0))
            weights[:, v, : len(t), 0, n] = np.linalg.pinv(region.pilots[:, run[t], cell[k]].T)
            flat = run[t] * subcarriers + region.first + cell[k]
            elements[v, :, 0, n] = np.resize(flat, most)  # the padding has no weight
            centres[v, 0, n], present[v, 0, n] = round(cell.mean()), 1
    period = max(1, round(np.ptp(centres[present > 0]) / max(1, count - 1)))
    ones = np.ones((len(runs), 1, 1), complex)
    return [
        replace(
            region.of([u]).lattice(runs, centres, present > 0, weights[u], ones, period),
            elements=torch.from_numpy(elements[None]),
        )
        for u in range(streams)
    ]
