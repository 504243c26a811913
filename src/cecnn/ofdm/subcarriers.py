"""What recorded grids show of their subcarriers: which are empty, and whether they are in order."""

import math

import numpy as np
import torch
from torch import Tensor

# Of a sample's largest entry. An FFT in single precision leaves about 1e-7 where a zero was, and
# no channel fades by 100 dB on all of its antennas at once.
EMPTY = 1e-5
FEWEST_SUBCARRIERS = 8  # to tell a break from the usual change between neighbours
NARROWEST_GUARDS = 8  # pilot spacings; a gap at DC is narrower
VISIBLE_BREAK = 1e-3  # of the power; a smaller one costs an estimate nothing


def empty_elements(h: Tensor) -> Tensor:
    """(B, S, T, K) -> (B, T, K): true where no antenna has more than zero, NaN or rounding error.

    A sample without any finite number is damaged, and has no empty elements.
    """
    size = h.abs()
    peaks = size.nan_to_num(0, 0).amax(1)
    readable = size.isfinite().flatten(1).any(1)[:, None, None]
    return (peaks <= EMPTY * peaks.amax((1, 2), keepdim=True)) & readable


def halves_are_swapped(y: np.ndarray, pilots: np.ndarray | None = None) -> bool:
    """Whether the band's edges lie in the middle of y (B, S, T, K), and its two ends join up.

    Without pilots (U, T, K), y holds channels or LS estimates, and zeros in its gaps.
    """
    sent = np.array([y.any((0, 1))], float) if pilots is None else pilots
    rows, places = _along_frequency(y, sent)
    size = y.shape[3]
    upper = int(np.searchsorted(places, size // 2))
    if min(upper, len(places) - upper) < FEWEST_SUBCARRIERS // 2 or not len(rows):
        return False
    step = np.median(np.diff(places))
    lag = max(1, round((places[0] + size - places[-1]) / step))
    if lag >= min(upper, len(places) - upper, NARROWEST_GUARDS):
        return False  # the ends have guards
    halves = np.split(rows, [upper], axis=1)
    usual = np.mean([np.mean(abs(half[:, lag:] - half[:, :-lag]) ** 2) for half in halves])
    ends, middle = (np.mean(abs(rows[:, k] - rows[:, k - 1]) ** 2) for k in (0, upper))
    chance = 1.3 + 6 / math.sqrt(len(rows))  # noise alone keeps two such means within this ratio
    guarded = places[upper] - places[upper - 1] >= NARROWEST_GUARDS * step and middle >= usual
    # A delay turns the phase across a gap at DC by more than usual, and that is no break.
    slope = np.angle((rows[:, 1:] * rows[:, :-1].conj()).sum(1)) / step
    bridged = rows[:, upper - 1] * np.exp(1j * slope * (places[upper] - places[upper - 1]))
    jump = min(middle, np.mean(abs(rows[:, upper] - bridged) ** 2))
    broken = jump > max(chance * ends, chance * usual, VISIBLE_BREAK)
    return bool(ends <= max(2 * usual, VISIBLE_BREAK) and (guarded or broken))


def _along_frequency(y: np.ndarray, pilots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """LS estimates (rows, N) of unit power on the first stream's fullest symbol, and their places.

    They are those with one value of the cover code, so that neighbours see the same channel.
    """
    symbol = np.count_nonzero(pilots[0], axis=1).argmax()
    sent = pilots[:, symbol]
    # In either order DC is left out: receivers often have a spike there.
    places = np.setdiff1d(np.flatnonzero(sent[0]), [0, y.shape[3] // 2])
    codes = sent[:, places] / sent[0, places]
    places = places[np.isclose(codes, codes[:, :1], atol=0.01).all(0)]
    rows = (y[:, :, symbol][..., places] / sent[0, places]).reshape(len(y) * y.shape[1], -1)
    rows = rows[np.isfinite(rows).all(1) & rows.any(1)]
    return rows / np.linalg.norm(rows, axis=1, keepdims=True) * math.sqrt(len(places)), places


def coherence(y: np.ndarray, pilots: np.ndarray) -> float:
    """How far y (B, S, T, K) gathers in few delays and Dopplers once the pilots are undone.

    It is 1 for a flat channel without noise, and near 0 for the random phases of wrong pilots.
    """
    shares = []
    for sent in pilots:
        z = torch.from_numpy(np.nan_to_num(y.astype(complex), posinf=0, neginf=0) * sent.conj())
        found, most = (torch.fft.fft2(part).abs().pow(4).sum() for part in (z, z.abs()))
        power = z.abs().square().flatten(2)
        chance = sent.size * (2 * power.sum(2).square() - power.square().sum(2)).sum()
        shares.append(float(((found - chance) / (most - chance)).nan_to_num().clamp(0, 1)))
    return float(np.mean(shares))
