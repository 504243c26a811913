"""5G's DMRS for CP-OFDM, as TS 38.211 defines it: the sequence, and the ports' cover codes."""

from collections.abc import Sequence

import numpy as np

from cecnn.core.errors import InputError, whole_number
from cecnn.ofdm.grid import BLOCK

SLOT_SYMBOLS = 14
EXTENDED_SYMBOLS, EXTENDED_SPACING = 12, 60e3  # the extended cyclic prefix has one numerology
LAST_SLOT, LAST_IDENTITY = 639, 65535  # a frame has 640 slots at 960 kHz
LAST_BLOCK = 2199 + 274  # the largest offset of a carrier from point A, and its last block
REGISTER, DISCARDED = 31, 1600  # the Gold sequence's bits of state, and N_c


def gold_sequence(start: int, length: int) -> np.ndarray:
    """c(0) to c(length − 1) of section 5.2.1, for c_init = `start`."""
    first, second, bits = 1, start, []
    for _ in range(DISCARDED + length):
        bits.append((first ^ second) & 1)
        first = first >> 1 | ((first ^ first >> 3) & 1) << REGISTER - 1
        taps = second ^ second >> 1 ^ second >> 2 ^ second >> 3
        second = second >> 1 | (taps & 1) << REGISTER - 1
    return np.array(bits[DISCARDED:])


def sequences(
    type: int,
    symbols: Sequence[int],
    subcarriers: int,
    slot: int | None,
    n_id: int | Sequence[int] | None,
    n_scid: int | None,
    first_block: int | None,
    extended_prefix: bool,
) -> np.ndarray:
    """r of section 6.4.1.1.1.1 on each symbol and subcarrier. What is None counts as 0."""
    slot = whole_number("slot", slot or 0, 0, LAST_SLOT)
    n_scid = whole_number("n_scid", n_scid or 0, 0, 1)
    first = BLOCK * whole_number("first_block", first_block or 0, 0, LAST_BLOCK)
    pair = np.ravel(0 if n_id is None else n_id).tolist()
    if len(pair) not in (1, 2):
        raise InputError(f"n_id is {n_id!r}. Give one identity, or those for n_scid 0 and 1.")
    identity = whole_number("n_id", pair[n_scid % len(pair)], 0, LAST_IDENTITY)
    place = first + np.arange(subcarriers)
    index = place // 2 if type == 1 else place // 6 * 2 + place % 2
    rows = []
    for symbol in symbols:
        time = (EXTENDED_SYMBOLS if extended_prefix else SLOT_SYMBOLS) * slot + symbol + 1
        start = (2**17 * time * (2 * identity + 1) + 2 * identity + n_scid) % 2**REGISTER
        signs = 1 - 2 * gold_sequence(start, 2 * int(index.max()) + 2)
        rows.append(signs[2 * index] + 1j * signs[2 * index + 1])
    return np.array(rows) / np.sqrt(2)


def cover_codes(type: int, ports: Sequence[int], subcarriers: int, later: np.ndarray) -> np.ndarray:
    """±1 where a port sends, (U, T, K), as in 6.4.1.1.3. `later` (T,) marks a pair's second."""
    port, place, groups = np.array(ports)[:, None, None], np.arange(subcarriers), type + 1
    group, second = (place % 2, place // 2 % 2) if type == 1 else (place // 2 % 3, place % 2)
    signs = (-1) ** (port % 2 * second + port // (2 * groups) * later[:, None])
    return signs * (group == port // 2 % groups)
