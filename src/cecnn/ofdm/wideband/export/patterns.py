"""Recognises the pilot patterns that the C code serves, and describes them as batch.c expects."""

import itertools
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cecnn.core.errors import InputError
from cecnn.ofdm.dmrs import SLOT_SYMBOLS
from cecnn.ofdm.patterns.regular import TOLERANCE
from cecnn.ofdm.pilots import GridPilots
from cecnn.ofdm.wideband.export.program import LONGEST_PERIOD, MOST_LAYERS, MOST_SUBCARRIERS

WHOLE = 0.6  # of the pilots; with fewer in a row, the gaps are a pattern of their own


class Pattern(NamedTuple):
    """The sets of `pilot_set` in memory.c. Each one's sequence holds its first stream's code."""

    numbers: np.ndarray  # int32: K, T, U, the pilot symbols as bits, whether a code spans their
    # pairs, J, and 7 for each set
    sequences: np.ndarray  # (J, V, K) complex64
    ignored: np.ndarray | None  # (K,) uint8: where a set lacks a pilot
    unseen: np.ndarray  # (U, 1, K) bool: far from a stream's pilots


@lru_cache(maxsize=32)
def pattern_of(pilots: GridPilots) -> Pattern:
    """Raises InputError unless the pilots are DMRS or plain combs, with or without gaps."""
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
    ignored, unseen = np.zeros(used.shape[2], bool), np.zeros_like(used[:, :1])
    for kind, support in enumerate(supports):
        streams, places = np.flatnonzero(kinds.ravel() == kind), np.flatnonzero(support)
        for members in _by_time_code(sent[streams], places, bool(paired)):
            layers = streams[members].tolist()
            period, comb = _comb(places, len(layers), len(support))
            numbers += [len(layers), layers[0], layers[-1], period, len(comb), *comb[0, [0, -1]]]
            firsts.append(layers[0])
            ignored[comb[~support[comb]]] = True
            near = np.convolve(support, np.ones(4 * period + 1))[2 * period : -2 * period]
            unseen[layers] = near == 0
    if (ignored & supports.any(0)).any():
        raise _unserved("one stream's gaps hold another one's pilots")
    bits = sum(1 << int(symbol) for symbol in symbols)
    sizes = [*pilots.grid_shape[::-1], pilots.ms, bits, len(firsts) > len(supports), len(firsts)]
    return Pattern(
        np.array(sizes + numbers, np.int32),
        sent[firsts].astype(np.complex64, "C"),
        ignored.view(np.uint8) if ignored.any() else None,
        unseen,
    )


@lru_cache(maxsize=32)
def slips_of(pilots: GridPilots) -> tuple[int, ...]:
    """Where combs skip an empty subcarrier and go on from there, as around the DC of Sionna."""
    with suppress(InputError):
        pattern_of(pilots)
        return ()
    middle = pilots.grid_shape[1] // 2
    empty = np.flatnonzero(~pilots.used.numpy().any(0))
    for cut in empty[abs(empty - middle).argsort()][:LONGEST_PERIOD].tolist():
        with suppress(InputError):
            for part in pilots.values[..., :cut], pilots.values[..., cut:]:
                pattern_of(GridPilots.of(part))
            return (cut,)
    return ()


def _by_time_code(sent: np.ndarray, places: np.ndarray, paired: bool) -> list[list[int]]:
    """Streams (L, V, K) on the same `places`, in sets that a code in frequency tells apart."""
    ratios = sent[:, :, places] / sent[0][:, places]
    in_time, in_frequency = (-1) ** np.arange(sent.shape[1]), np.ones(len(places))
    if abs(ratios - ratios[..., :1]).max() > TOLERANCE:
        period, comb = _comb(places, 2, sent.shape[2])
        in_frequency[places % period == comb[0, 1]] = -1
    sets: dict[int, dict[int, int]] = {}
    for stream, ratio in enumerate(ratios):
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


def _comb(places: np.ndarray, layers: int, width: int) -> tuple[int, np.ndarray]:
    """The period, and the subcarriers (N, M) of the sparsest comb that holds these pilots."""
    combs = []
    for period, size in itertools.product(range(1, LONGEST_PERIOD + 1), range(layers, 3)):
        offsets = np.unique(places % period)
        comb = np.arange(0, width - offsets[-1], period)[:, None] + offsets
        whole = np.all(np.isin(comb, places), 1)
        # Most of the pilots must be in whole cells, and have their neighbours.
        joined = (whole[1:] & whole[:-1]).sum() + 1
        if len(offsets) == size and whole.any() and joined * size > WHOLE * len(places):
            combs.append((comb.size + (~np.isin(places, comb)).sum() * width, size, -period, comb))
    if not combs:
        raise _unserved(f"they are not evenly spaced, at up to {LONGEST_PERIOD} subcarriers")
    *_, period, comb = min(combs, key=lambda one: one[:3])
    return -period, comb


def _unserved(cause: str) -> InputError:
    return InputError(
        f"The C code serves DMRS and plain combs, and not these pilots: {cause}. Cut the grid to "
        "one allocation, or run the model in torch, without native."
    )
