"""Finds the lattices of a region whose pilots are regular as a whole."""

from collections.abc import Iterator

import numpy as np

from cecnn.ofdm.grid import MAX_STREAMS
from cecnn.ofdm.lattice import Lattice
from cecnn.ofdm.patterns.region import Region

LARGEST_CELL = 12  # pilot subcarriers in one period
LEAST_FILLED = 0.25  # the share of a lattice that must hold pilots
TOLERANCE = 2e-3  # of a code's entries, so that rounded pilots pass


def regular_lattices(region: Region) -> list[Lattice]:
    """With the shortest code in time that tells its streams apart. Empty if it is not regular."""
    used = region.pilots != 0
    symbols = np.flatnonzero(used[0].any(1))
    if (used != used[0]).any():
        return []
    for length in range(1, min(len(symbols), MAX_STREAMS) + 1 if len(used) > 1 else 2):
        if len(symbols) % length == 0:
            runs = symbols.reshape(-1, length)
            found = [_lattice(region.of(m), runs) for m in _time_codes(region.pilots[:, runs])]
            if found and all(found):
                return [lattice for lattice in found if lattice]
    return []


def _time_codes(pilots: np.ndarray) -> list[list[int]]:
    """Sorts streams (L, V, D, K) by their code over D. Empty unless the codes are orthogonal."""
    used = pilots[0] != 0
    if used.shape[1] == 1:
        return [list(range(len(pilots)))]
    if (used != used[:, :1]).any():
        return []
    along_time = pilots.transpose(0, 2, 1, 3)[:, :, used[:, 0]]
    along_time = along_time / np.linalg.norm(along_time, axis=1, keepdims=True)
    overlap = abs(np.einsum("adn,bdn->abn", along_time.conj(), along_time))
    same = overlap.min(2) > 1 - TOLERANCE
    if not (same | (overlap.max(2) < TOLERANCE)).all():
        return []
    return [np.flatnonzero(row).tolist() for row in np.unique(same, axis=0)[::-1]]


def _lattice(region: Region, symbols: np.ndarray) -> Lattice | None:
    """For streams with one code over symbols (V, D): the shortest period that is well filled."""
    pilots = region.pilots[:, symbols]
    energy = (abs(pilots[0]) ** 2).sum(1, keepdims=True)
    weights = pilots[0].conj() / np.where(energy > 0, energy, 1)
    codes = (pilots * weights).sum(2)
    places = [np.flatnonzero(row) for row in energy[:, 0]]
    found = list(_candidates(places, codes))
    best = max((present.mean() for _, _, present, _ in found), default=0)
    if best < LEAST_FILLED:
        return None
    period, subcarriers, present, cell = next(f for f in found if f[2].mean() >= 0.7 * best)
    picked = np.take_along_axis(weights, subcarriers.reshape(len(symbols), 1, -1), 2)
    picked = picked.reshape(*symbols.shape, *present.shape[1:]) * present[:, None]
    return region.lattice(symbols, subcarriers, present, picked, cell, period)


def _candidates(
    places: list[np.ndarray], codes: np.ndarray
) -> Iterator[tuple[int, np.ndarray, np.ndarray, np.ndarray]]:
    """Each period that fits, with its subcarriers, their presence and the cell's codes."""
    steps = np.concatenate([np.diff(row) for row in places])
    step = int(np.bincount(steps).argmax()) if len(steps) else 1
    even = [_without_slips(row, step) for row in places]
    first = min(row[0] for row in even)
    for period in range(1, LARGEST_CELL * step + 1):
        offsets = [np.unique((row - first) % period) for row in even]
        size = len(offsets[0])
        if not len(codes) <= size <= LARGEST_CELL or any(len(o) != size for o in offsets):
            continue
        if len(codes) > 1 and max(len(codes), 4) < size > len(even[0]) / 2:
            continue  # so long a code must be seen twice, or any two sequences would pass
        cells = max(row[-1] - first for row in even) // period + 1
        subcarriers = np.zeros((len(places), size, cells), int)
        present = np.zeros(subcarriers.shape, bool)
        cell = np.zeros((len(places), len(codes), size), complex)
        repeats = True
        for time, (true, row) in enumerate(zip(places, even, strict=True)):
            number, offset = np.divmod(row - first, period)
            slot = np.searchsorted(offsets[time], offset)
            subcarriers[time, slot, number], present[time, slot, number] = true, True
            cell[time][:, slot] = sent = codes[:, time, true]
            repeats &= np.allclose(cell[time][:, slot], sent, TOLERANCE, TOLERANCE)
        anywhere = present.any(0)
        # A symbol that lacks much of what others have would spoil the interpolation in time.
        lacking = (anywhere & ~present).sum((1, 2)).max() > max(size, 0.2 * anywhere.sum())
        unit = cell / np.linalg.norm(cell, axis=2, keepdims=True)
        if repeats and not lacking and np.linalg.cond(unit).max() < 3:
            yield period, subcarriers, present, cell
            if present.all():  # no longer period can do better
                return


def _without_slips(places: np.ndarray, step: int) -> np.ndarray:
    """A comb may slip at DC, or add a pilot at the band's edge. This evens out a few such steps."""
    steps = np.diff(places)
    if (steps % step != 0).sum() > 3:
        return places
    return places[0] + np.concatenate([[0], np.cumsum(np.maximum(steps // step, 1) * step)])
