"""The factors and roots of unity for fft.c, long_fft.c and butterflies.c in kernels/."""

import math

import numpy as np

from cecnn.native.constants import Constants, padded, parts

LONGEST_COLUMN, MOST_PASSES = 256, 5
LARGEST_RADIX = 31  # with a larger prime factor, Bluestein's method is faster
STRIP = 8


def column_plan(name: str, size: int) -> Constants:
    radices = _radices(size)
    roots = _roots(np.arange(size), size)
    return {
        name: size,
        f"{name}_RADICES": (*radices, *[1] * (MOST_PASSES - len(radices))),
        f"{name}_ROOTS": np.stack([roots.real, roots.imag], 1),
    }


def fft_plan(bs: int, bins: int) -> tuple[Constants, int]:
    """For the DFT of `bs` values padded to `bins`: its constants, and the floats in `fft_work`."""
    constants: Constants = {"BINS": bins}
    points, sides, work = bins, _sides(bs, bins), 0
    if sides is None:
        points = min(n for k in range(4, 16) for n in (2 << k, 3 << k) if n >= 2 * bins - 1)
        sides, work = _sides(points, points), 2 * (padded(points) + 16)
        constants |= _chirps(bins, points)
    assert sides is not None
    tall, wide = sides
    twiddles = _roots(np.outer(np.arange(tall), np.arange(wide)), points) / math.sqrt(points)
    constants |= column_plan("TALL", tall) | column_plan("WIDE", wide)
    constants["TWIDDLES"] = parts(twiddles)
    return constants, work + 2 * padded(tall) * padded(wide)


def long_fft_plan(least: int) -> tuple[Constants, int, int]:
    """For DFTs up to this length: the constants, the longest DFT, and `fft_memory`'s floats."""
    odd_parts = (1, 3, 5, 9, 15)  # so that, from 64 on, each exceeds the last by a quarter at most
    every = sorted(16 * odd << twos for odd in odd_parts for twos in range(least.bit_length()))
    longest = next(length for length in every if length >= least)
    lengths = tuple(length for length in every if length <= longest)
    constants: Constants = {
        "FFT_LENGTHS": lengths,
        "FFT_POINTS": sum(lengths),
        "LONGEST_FFT": longest,
    }
    constants |= column_plan("THREE", 3) | column_plan("FIVE", 5) | column_plan("SIXTEEN", 16)
    return constants, longest, 11 * sum(lengths) // 4 + 2 * longest


def _roots(turns: np.ndarray, size: int) -> np.ndarray:
    return np.exp(-2j * np.pi * (turns % size) / size).round(15)


def _radices(size: int) -> list[int]:
    radices = []
    for radix in (8, 4, 2, *range(3, size + 1, 2)):
        while size % radix == 0:
            radices.append(radix)
            size //= radix
    return radices


def _sides(given: int, points: int) -> tuple[int, int] | None:
    """The cheapest matrix of `points` entries in which the given values fill whole rows."""

    def cost(sides: tuple[int, int]) -> int:
        """Vector operations, roughly."""
        strips = [-(-side // STRIP) for side in sides]
        tall, wide = (n * sum(4 + (r if r % 2 else r // 2) for r in _radices(n)) for n in sides)
        return strips[1] * tall + strips[0] * wide + 128 * strips[0] * strips[1] + max(sides)

    if max(_radices(points), default=1) > LARGEST_RADIX:
        return None
    choices = [(points // wide, wide) for wide in range(1, given + 1) if given % wide == 0]
    return min((s for s in choices if max(s) <= LONGEST_COLUMN), key=cost, default=None)


def _chirps(bins: int, points: int) -> Constants:
    """With c[n] = exp(−jπn²/bins), the DFT of x is c · ((c · x) ∗ c̄)."""
    lags = np.arange(1 - bins, bins)
    response = np.zeros(points, complex)
    response[lags] = _roots(lags**2, 2 * bins).conj()
    return {
        "CHIRP": parts(_roots(np.arange(bins) ** 2, 2 * bins)),
        "CHIRP_FILTER": parts(np.fft.fft(response) / math.sqrt(bins)),
    }
