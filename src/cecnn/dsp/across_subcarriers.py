"""From a denoised lattice to each stream on every subcarrier, by local Wiener filters."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from cecnn.channels.lattice import Lattice
from cecnn.channels.torch_state import lasting
from cecnn.dsp.band import Band, fit_band

FIT_CELLS = 12  # the length of the runs whose covariance the band is fitted to
WINDOW_CELLS, WINDOW_PILOTS = 16, 48  # the most that a filter reads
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
        places = lattice.subcarriers[j, v].numpy()[slot, cell]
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
    )
    return Windows(*(torch.from_numpy(np.ascontiguousarray(part)).to(device) for part in parts))


@lru_cache(maxsize=64)
@lasting()
def _runs(lattice: Lattice, device: torch.device) -> Tensor:
    """The cells of overlapping runs without a gap, (runs, length)."""
    length = lattice.run_length(FIT_CELLS)
    starts = lattice.whole_runs(length)
    starts = starts[:: max(1, min(length // 2, len(starts) // 8))]
    return (starts[:, None] + torch.arange(length)).to(device)


def _delay_bands(lattice: Lattice, z: Tensor, least_floor: Tensor) -> Band:
    runs = _runs(lattice, z.device)
    rough = lattice.despread(z)[..., runs].movedim(4, 2).flatten(3, 5).to(torch.complex128)
    covariance = rough.mT @ rough.conj() / max(1, rough.shape[3])
    band = fit_band(covariance, tuple(range(runs.shape[1])), least_floor, FORMS, SCALES)
    centre, width, tail = (part / lattice.period for part in band[1:4])
    return Band(band.power, centre, width, tail, band.floor)


def across_subcarriers(
    lattice: Lattice, z: Tensor, least_floor: Tensor, subcarriers: int
) -> tuple[Tensor, Tensor]:
    """ĥ_l(k) = E[h_l(k) zᴴ] E[z zᴴ]⁻¹ z over nearby pilots, with each stream's own delay band.

    So one filter interpolates, undoes a cover code, bridges gaps and fades out beyond the pilots.
    z is (B, J, S, V, M, N) and least_floor (B, J, L). Returns ĥ (B, S, J·L, V, K), and the
    variance that the filter leaves unexplained, (B, J·L, K).
    """
    batch, sets, antennas, times, size, cells = z.shape
    if size == 1 and cells == subcarriers and lattice.present.all():
        return z[:, :, :, :, 0].transpose(1, 2), least_floor.new_zeros(batch, sets, cells)
    windows = _windows(lattice, subcarriers, z.device)
    with torch.no_grad():
        band = _delay_bands(lattice, z, least_floor)
        table, codes = band.correlation(windows.lags).flatten(1), windows.codes[..., None]
        covariance = (table[:, windows.among] * (codes * codes.mH)).sum(2)
        cross = (table[:, windows.toward] * codes).transpose(2, 3)  # (B, kinds, P, L, W)
        solved = torch.linalg.solve(covariance, cross.flatten(3))
        total = table[:, windows.among[:, :, 0, :1]].real
        unexplained = total - (cross.conj() * solved.view(cross.shape)).real.sum(2)
        unexplained = unexplained.clamp_min(0)[:, windows.kinds].mean(2)  # (B, J, tiles, L, W)
        filters = solved.to(z.dtype).conj_physical()[:, windows.kinds.flatten()]
    near = z.permute(0, 1, 3, 4, 5, 2).flatten(1, 4).index_select(1, windows.reads.flatten())
    h = near.unflatten(1, filters.shape[1:3]).mT @ filters
    h = h.view(batch, sets, times, -1, antennas, *cross.shape[3:]).permute(0, 4, 1, 5, 2, 3, 6)
    return (
        h.flatten(5).flatten(2, 3)[..., :subcarriers],
        unexplained.transpose(2, 3).flatten(3).flatten(1, 2)[..., :subcarriers],
    )
