"""Recognises the pilot patterns that the C code serves, and describes them as batch.c expects."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cecnn.core.errors import InputError
from cecnn.ofdm.dmrs import SLOT_SYMBOLS
from cecnn.ofdm.patterns.regular import TOLERANCE
from cecnn.ofdm.pilots import GridPilots
from cecnn.ofdm.wideband.export.program import LONGEST_PERIOD, MOST_LAYERS, MOST_SUBCARRIERS


class Pattern(NamedTuple):
    """The sets of `pilot_set` in memory.c. Each one's sequence holds its first stream's code."""

    numbers: np.ndarray  # int32: K, T, U, the pilot symbols as bits, J, and 7 for each set
    sequences: np.ndarray  # (J, V, K) complex64


@lru_cache(maxsize=32)
def pattern_of(pilots: GridPilots) -> Pattern:
    """Raises InputError unless the pilots are DMRS or plain combs over the whole grid."""
    if np.greater(pilots.values.shape, (MOST_LAYERS, SLOT_SYMBOLS, MOST_SUBCARRIERS)).any():
        raise _unserved(
            f"their shape {tuple(pilots.values.shape)} exceeds {MOST_LAYERS} streams, "
            f"{SLOT_SYMBOLS} symbols or {MOST_SUBCARRIERS:,} subcarriers"
        )
    symbols = np.flatnonzero(pilots.used.numpy().any(1))
    sent = pilots.values.numpy()[:, symbols]
    used = sent != 0
    if (used != used[:, :1]).any() or not used.any((1, 2)).all():
        raise _unserved("some stream does not use the same subcarriers on all pilot symbols")
    supports, kinds = np.unique(used[:, 0], axis=0, return_inverse=True)
    if (supports.sum(0) > 1).any():
        raise _unserved("some streams share only a part of their pilot elements")
    gaps = np.diff(symbols)
    paired = len(symbols) % 2 == 0 and (gaps[::2] == 1).all() and (gaps[1::2] > 1).all()
    numbers, firsts = [], []
    for kind, support in enumerate(supports):
        streams, places = np.flatnonzero(kinds.ravel() == kind), np.flatnonzero(support)
        for members in _by_time_code(sent[streams][:, :, places], bool(paired)):
            layers = streams[members].tolist()
            numbers += [len(layers), layers[0], layers[-1], *_cells(places, len(layers), support)]
            firsts.append(layers[0])
    bits = sum(1 << int(symbol) for symbol in symbols)
    sizes = [*pilots.grid_shape[::-1], pilots.ms, bits, len(firsts)]
    return Pattern(np.array(sizes + numbers, np.int32), sent[firsts].astype(np.complex64, "C"))


def _by_time_code(sent: np.ndarray, paired: bool) -> list[list[int]]:
    """Streams (L, V, pilots) on the same elements, in sets that a code in frequency tells apart."""
    in_time, in_frequency = ((-1) ** np.arange(size) for size in sent.shape[1:])
    sets: dict[int, dict[int, int]] = {}
    for stream, ratio in enumerate(sent / sent[0]):
        codes = [
            (t, f)
            for t in range(1 + paired)
            for f in range(2)
            if abs(ratio - np.outer(in_time**t, in_frequency**f)).max() < TOLERANCE
        ]
        if not codes or codes[0][1] in sets.setdefault(codes[0][0], {}):
            raise _unserved("streams share their elements without one of 5G's cover codes")
        sets[codes[0][0]][codes[0][1]] = stream
    return [list(members.values()) for members in sets.values()]


def _cells(places: np.ndarray, layers: int, support: np.ndarray) -> list[int]:
    """The period, the number of cells, and the first cell's first and last pilot."""
    for size in range(layers, 3):
        cells, rest = divmod(len(places), size)
        period = int(places[size] - places[0]) if cells > 1 else min(len(support), LONGEST_PERIOD)
        if rest or (places[size:] - places[:-size] != period).any():
            continue
        if period > LONGEST_PERIOD:
            raise _unserved(f"they repeat only after more than {LONGEST_PERIOD} subcarriers")
        if places[size - 1] >= period or (cells + 1) * period <= len(support):
            raise _unserved("some stream's pilots cover only a part of the band")
        return [period, cells, int(places[0]), int(places[size - 1])]
    raise _unserved("they have gaps, such as one at DC, or are not evenly spaced")


def _unserved(cause: str) -> InputError:
    return InputError(
        f"The C code serves DMRS and plain combs, and not these pilots: {cause}. Cut the grid to "
        "one allocation, or run the model in torch, without native."
    )
