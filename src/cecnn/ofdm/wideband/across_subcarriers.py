"""From a denoised lattice to each stream on every subcarrier, by local Wiener filters."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import torch
from numpy.lib.stride_tricks import sliding_window_view
from torch import Tensor

from cecnn.core.torch_state import lasting
from cecnn.ofdm.lattice import Lattice
from cecnn.ofdm.wideband.band import Band, fit_band

# The denoiser's error lies mostly within the channel's own band. About this share lies outside.
STRAY_ERROR = 0.05
ERROR_MARGIN = 1.5  # a floor of this many times that error counts half as noise
FIT_NODES = 12  # the length of the runs whose covariance the band is fitted to
WINDOW_CELLS, WINDOW_PILOTS = 16, 48  # the most that a filter reads
CHECKED_TILES = 3  # of each symbol, on which the pilots are checked against the bands
SURPRISE = 2  # they may be this much less predictable, since the band's edges hold more error
# Delays trail off after the first path, which moves the centre to lower frequencies. The last two
# forms are for files with the other sign convention.
FORMS = (
    *((1, 0, 0), (1, -0.2, 0), (1, -0.38, 0), (0.5, 0, 0.05), (0.25, 0, 0.12), (0.05, 0, 0.12)),
    *((1, 0.3, 0), (0.25, 0, -0.12)),
)
SCALES = (0.9, 0.7, 0.5, 0.35, 0.24, 0.15, 0.09, 0.05, 0.025, 0.01, 0.003, 0.001)  # of the range


class Windows(NamedTuple):
    """Each tile of W subcarriers reads its P nearest pilots. Tiles of one kind share a filter."""

    reads: Tensor  # (J, V, tiles, P): places in a flattened z
    kinds: Tensor  # (J, V, tiles)
    lags: Tensor  # all that occur
    among: Tensor  # (kinds, L, P, P): places in the streams' flattened r(lags)
    toward: Tensor  # (kinds, L, P, W)
    codes: Tensor  # (kinds, L, P)
    sets: Tensor  # (kinds,): whose streams it serves


@lru_cache(maxsize=64)
@lasting()
def _windows(lattice: Lattice, subcarriers: int, device: torch.device) -> Windows:
    sets, times, size, cells = lattice.subcarriers.shape
    streams, present = lattice.codes.shape[2], lattice.present.numpy()
    counts = present.sum((1, 2))
    length = min(counts.min(), WINDOW_CELLS * size, WINDOW_PILOTS)
    width = lattice.period * max(1, length // (2 * size))
    width = subcarriers if length == counts.max() else min(width, subcarriers)
    starts = np.arange(0, subcarriers, width)
    reads, traits = [], []
    for j, v in np.ndindex(sets, times):
        cell, slot = present[v].T.nonzero()  # in order of frequency
        places = lattice.places[j, v].numpy()[slot, cell]
        first = (np.searchsorted(places, starts + width / 2) - length // 2).clip(
            0, counts[v] - length
        )
        near = first[:, None] + np.arange(length)
        reads.append(((j * times + v) * size + slot[near]) * cells + cell[near])
        codes = lattice.codes[j, v].numpy().round(9)[:, slot[near]].transpose(1, 0, 2)
        lags = places[near] - starts[:, None]
        traits.append(
            np.column_stack([np.full(len(starts), j), lags, codes.reshape(len(starts), -1)])
        )
    unique, kinds = np.unique(np.concatenate(traits).view(float), axis=0, return_inverse=True)
    owner, offsets, codes = np.split(unique.view(complex), [1, 1 + length], 1)
    targets = np.concatenate([offsets.real, np.tile(np.arange(width), (len(unique), 1))], 1)
    lags, index = np.unique(offsets.real[:, :, None] - targets[:, None], return_inverse=True)
    stream = owner.real.astype(int) * streams + np.arange(streams)
    index = index.reshape(len(unique), 1, length, -1) + stream[..., None, None] * len(lags)
    parts = (
        np.reshape(reads, (sets, times, -1, length)),
        kinds.reshape(sets, times, -1),
        lags,
        *np.split(index, [length], 3),
        codes.reshape(-1, streams, length),
        owner.real.astype(int)[:, 0],
    )
    return Windows(*(torch.from_numpy(np.ascontiguousarray(part)).to(device) for part in parts))


@lru_cache(maxsize=64)
@lasting()
def _runs(lattice: Lattice, device: torch.device) -> tuple[Tensor, np.ndarray]:
    """Runs of neighbouring nodes with one geometry: the longest that is common, if any is.

    A node is a pilot, or a whole cell where streams share it. Returns the runs' places in the
    flattened (V, nodes), and their subcarriers from the first on.
    """
    places, present = lattice.places[0].numpy(), lattice.present.numpy()
    if lattice.codes.shape[2] > 1:
        places, present = places[:, :1], np.all(present, 1, keepdims=True)
    places, size = places.flatten(), present[0].size
    symbols = [v * size + np.flatnonzero(held) for v, held in enumerate(present)]
    symbols = [nodes[places[nodes].argsort()] for nodes in symbols]
    longest = min(FIT_NODES, max(map(len, symbols)))
    for length in (*range(longest, FIT_NODES // 2 - 1, -1), longest):
        runs = np.concatenate([sliding_window_view(n, length) for n in symbols if len(n) >= length])
        shapes = places[runs] - places[runs[:, :1]]
        kinds, counts = np.unique(shapes, axis=0, return_counts=True)
        best = np.lexsort((kinds[:, -1], -counts))[0]
        if 4 * counts[best] >= len(runs):
            break
    runs = runs[(shapes == kinds[best]).all(1)]
    count = len(runs) // max(1, min(length // 2, len(runs) // 8))
    runs = runs[np.linspace(0, len(runs) - 1, count).round().astype(int)]  # with both edges
    return torch.from_numpy(runs.copy()).to(device), kinds[best]


def _delay_bands(lattice: Lattice, z: Tensor, least_floor: Tensor) -> Band:
    runs, places = _runs(lattice, z.device)
    nodes = lattice.despread(z).transpose(3, 4) if lattice.codes.shape[2] > 1 else z[:, :, :, None]
    seen = nodes.flatten(4).transpose(2, 3).to(torch.complex128)
    seen = seen.gather(4, runs.flatten().expand(*seen.shape[:4], -1))
    seen = seen.view(*seen.shape[:3], -1, len(places))
    covariance = (seen.mH @ seen).mT / seen.shape[3]
    step = int(np.diff(places).min()) if len(places) > 1 else 1  # delays are known modulo 1/step
    band = fit_band(covariance, tuple((places / step).tolist()), least_floor, FORMS, SCALES)
    return Band(
        band.power, band.centre / step, band.width / step, band.tail / step, band.floor, step
    )


def _missed_power(covariance: Tensor, near: Tensor, kinds: Tensor, trust: Tensor | None) -> Tensor:
    """(B, J): how much worse the pilots (B, J, V, tiles, P, S) predict each other than C says.

    Streams that share a cover code are fitted one by one. Together they may leave out delays that
    hold power, and a filter that is not told so amplifies it.
    """
    some = slice(None, None, max(1, kinds.shape[2] // CHECKED_TILES))
    inverse = torch.linalg.inv(covariance)[:, kinds[:, :, some]]
    z = near[:, :, :, some].to(inverse)
    surprise = (z.conj() * (inverse @ z)).real.mean((3, 4, 5))
    expected = 1 / inverse.diagonal(0, 4, 5).real.mean((2, 3, 4))
    return expected * ((surprise * (1 if trust is None else trust)).mean(2) - SURPRISE).clamp_min(0)


def across_subcarriers(
    lattice: Lattice, z: Tensor, error: Tensor, subcarriers: int, trust: Tensor | None = None
) -> tuple[Tensor, Tensor]:
    """ĥ_l(k) = E[h_l(k) zᴴ] E[z zᴴ]⁻¹ z over nearby pilots, with each stream's own delay band.

    So one filter interpolates, undoes a cover code, bridges gaps and fades out beyond the pilots.
    z is (B, J, S, V, M, N), its mean `error` (B, J, L), and the `trust` in each symbol (B, J, V).
    Returns ĥ (B, S, J·L, V, K), and the variance that the filter leaves unexplained, (B, J·L, K).
    """
    batch, sets, antennas, times, size, cells = z.shape
    if size == 1 and cells == subcarriers and lattice.present.all():
        return z[:, :, :, :, 0].transpose(1, 2), error.new_zeros(batch, sets, cells)
    windows = _windows(lattice, subcarriers, z.device)
    near = z.permute(0, 1, 3, 4, 5, 2).flatten(1, 4).index_select(1, windows.reads.flatten())
    near = near.unflatten(1, windows.reads.shape)
    with torch.no_grad():
        fitted = z if trust is None else z * trust[:, :, None, :, None, None].sqrt()
        band = _delay_bands(lattice, fitted, STRAY_ERROR * error)
        # As far as the denoiser's error explains the floor, it is noise, and no channel to keep.
        noise = band.floor / (1 + (band.floor / error / ERROR_MARGIN) ** 4)
        band = band._replace(floor=band.floor - noise)
        table, codes = band.correlation(windows.lags).flatten(1), windows.codes[..., None]
        covariance = (table[:, windows.among] * (codes * codes.mH)).sum(2)
        covariance.diagonal(0, 2, 3).add_(noise.sum(2)[:, windows.sets, None])
        if lattice.codes.shape[2] > 1:
            missed = _missed_power(covariance, near, windows.kinds, trust)
            covariance.diagonal(0, 2, 3).add_(missed[:, windows.sets, None])
        cross = (table[:, windows.toward] * codes).transpose(2, 3)  # (B, kinds, P, L, W)
        solved = torch.linalg.solve(covariance, cross.flatten(3))
        total = table[:, windows.among[:, :, 0, :1]].real
        unexplained = total - (cross.conj() * solved.view(cross.shape)).real.sum(2)
        unexplained = unexplained.clamp_min(0)[:, windows.kinds].mean(2)  # (B, J, tiles, L, W)
        filters = solved.to(z.dtype).conj_physical()[:, windows.kinds.flatten()]
    h = near.flatten(1, 3).mT @ filters
    h = h.view(batch, sets, times, -1, antennas, *cross.shape[3:]).permute(0, 4, 1, 5, 2, 3, 6)
    return (
        h.flatten(5).flatten(2, 3)[..., :subcarriers],
        unexplained.transpose(2, 3).flatten(3).flatten(1, 2)[..., :subcarriers],
    )
