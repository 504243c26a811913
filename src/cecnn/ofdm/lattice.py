"""Finds the regular structure in a pilot pattern: who shares elements, and with which codes."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from cecnn.core.errors import InputError
from cecnn.core.torch_state import lasting

LARGEST_CELL = 12  # pilot subcarriers in one period
LEAST_FILLED = 0.25  # the share of a lattice that must hold pilots
TOLERANCE = 2e-3  # of a code's entries, so that rounded pilots pass


@dataclass(frozen=True, eq=False)
class Lattice:
    """J alike sets of L streams. A set shares cells of M subcarriers, which repeat every `period`.

    At V times, z[j, v, m, n] = Σ_l codes[j, v, l, m] · h_l(subcarriers[j, v, m, n]) + noise. A
    cover code in time is undone on the way to z, so its D symbols count as one.
    """

    streams: Tensor  # (J, L)
    symbols: Tensor  # (V, D)
    subcarriers: Tensor  # (J, V, M, N); 0 where absent
    present: Tensor  # (V, M, N): false in gaps
    weights: Tensor  # (J, V, D, M, N): z = Σ_d weights · y
    codes: Tensor  # (J, V, L, M)
    period: int

    @cached_property
    @lasting()
    def times(self) -> Tensor:
        return self.symbols.double().mean(1)

    @cached_property
    @lasting()
    def noise_gain(self) -> Tensor:
        """The mean variance of z's noise over σ², (J,)."""
        return self.weights.abs().square().sum((1, 2, 3, 4)) / self.present.sum()

    @cached_property
    @lasting()
    def decoder(self) -> Tensor:
        """(J, V, L, M): from a cell to the LS estimates of its streams."""
        return torch.linalg.pinv(self.codes.mT)

    def gather(self, y: Tensor) -> Tensor:
        """Y (B, S, T, K) -> z (B, J, S, V, M, N), which is zero in gaps."""
        picked = self._pick(y)
        if not self.present.all():  # whatever stands there, even NaN, is no pilot
            picked = picked.where(self.present[:, None].to(y.device), 0)
        z = picked * self.weights.to(y)
        return (z.sum(4) if z.shape[4] > 1 else z[:, :, :, :, 0]).transpose(1, 2)

    def weigh(self, noise: Tensor) -> Tensor:
        """The elements' variances (B, S or 1, T, K) over σ² -> the weights of `as_combs(z)`."""
        gains = self.weights.abs().square().to(noise)
        variance = (self._pick(noise) * gains).where(gains > 0, 0).sum(4).transpose(1, 2)
        variance = variance / self.noise_gain.to(noise).view(-1, 1, 1, 1, 1)
        return as_combs(variance.reciprocal().where(variance > 0, 0))

    def _pick(self, grid: Tensor) -> Tensor:
        """(B, S, T, K) -> (B, S, J, V, D, M, N)."""
        index = self.symbols[:, :, None, None] * grid.shape[3] + self.subcarriers[:, :, None]
        picked = grid.flatten(2).index_select(2, index.flatten().to(grid.device))
        return picked.unflatten(2, index.shape)

    def despread(self, z: Tensor) -> Tensor:
        """Each stream's LS estimate in each cell: (B, J, S, V, M, N) -> (B, J, S, V, L, N)."""
        if self.codes.shape[3] == 1:
            return z
        return self.decoder.to(z)[:, None] @ z

    def whole_runs(self, length: int) -> Tensor:
        """The first cells of all runs of `length` evenly spaced cells without a gap."""
        steps = self.subcarriers.diff(dim=3) == self.period
        whole = self.present.flatten(0, 1).all(0)
        if length == 1:
            return whole.nonzero()[:, 0]
        linked = steps.flatten(0, 2).all(0) & whole[1:] & whole[:-1]
        return linked.unfold(0, length - 1, 1).all(1).nonzero()[:, 0]

    def run_length(self, most: int) -> int:
        """The longest run, up to `most`, that is common enough to gather statistics over."""
        cells = self.present.shape[2]
        for length in range(min(most, cells), 1, -1):
            if 4 * len(self.whole_runs(length)) >= (cells - length + 1):
                return length
        return 1


def unit_noise(y: Tensor, noise_var: Tensor, lattice: Lattice) -> tuple[Tensor, Tensor]:
    """The lattice's z (B, J, S, V, M, N) over its noise's deviation, and that deviation (B, J)."""
    sigma = (noise_var[:, None] * lattice.noise_gain.to(noise_var)).sqrt()
    return lattice.gather(y) / sigma.to(y.real.dtype)[..., None, None, None, None], sigma


def as_combs(z: Tensor) -> Tensor:
    """(B, J, S, V, M, N) -> (B·J, S, P, N): each set as a sample, on P = V·M combs."""
    return z.flatten(3, 4).flatten(0, 1)


def sharing_streams(used: np.ndarray) -> list[list[int]]:
    """The streams, sorted into sets that send on the same elements. `used` is (U, T, K) bool."""
    sets = defaultdict(list)
    for stream, elements in enumerate(used):
        if not elements.any():
            raise InputError(
                f"Stream {stream} (counted from 0) sends no pilot. Leave it out of pilots."
            )
        sets[elements.tobytes()].append(stream)
    if (used[[streams[0] for streams in sets.values()]].sum(0) > 1).any():
        raise InputError(
            "Some streams share only a part of their pilot elements. Give them the same elements "
            "and a cover code, or elements of their own."
        )
    return list(sets.values())


def find_lattices(pilots: np.ndarray) -> list[Lattice]:
    """The lattices of pilots (U, T, K). Alike ones are stacked, so that they share their work."""
    alike = defaultdict(list)
    for streams in sharing_streams(pilots != 0):
        for one in _separate(pilots[streams], np.array(streams)):
            shared = (
                one.symbols,
                (one.subcarriers - one.subcarriers.max()) * one.present,
                one.present,
            )
            key = one.period, one.codes.shape, *((t.shape, t.numpy().tobytes()) for t in shared)
            alike[key].append(one)
    stacked = ("streams", "subcarriers", "weights", "codes")
    return [
        replace(each[0], **{name: torch.cat([vars(one)[name] for one in each]) for name in stacked})  # type: ignore[arg-type]
        for each in alike.values()
    ]


def _separate(pilots: np.ndarray, streams: np.ndarray) -> list[Lattice]:
    """Tells streams on the same elements apart, with the shortest code in time that does it."""
    symbols = np.flatnonzero(pilots[0].any(1))
    for length in range(1, len(symbols) + 1 if len(streams) > 1 else 2):
        if len(symbols) % length == 0:
            runs = symbols.reshape(-1, length)
            found = [
                _lattice(pilots[members][:, runs], streams[members], runs)
                for members in _time_codes(pilots[:, runs])
            ]
            if found and all(found):
                return [lattice for lattice in found if lattice]
    if len(streams) > 1:
        raise InputError(
            f"Streams {streams.tolist()} share their pilot elements, but no cover code tells them "
            f"apart. Use one sequence with orthogonal codes over up to {LARGEST_CELL} subcarriers "
            "or over the symbols, as 5G does, or give each stream elements of its own."
        )
    raise InputError(
        f"The pilots of stream {streams[0]} are too irregular. They must fill at least "
        f"{LEAST_FILLED:.0%} of a comb, with the same spacing and band on each of their symbols. "
        "Estimate each band, or each kind of symbol, in a call of its own."
    )


def _time_codes(pilots: np.ndarray) -> list[list[int]]:
    """Sorts streams (L, V, D, K) by their code over D. Empty unless the codes are orthogonal."""
    used = pilots[0] != 0
    if (used != used[:, :1]).any():
        return []
    along_time = pilots.transpose(0, 2, 1, 3)[:, :, used[:, 0]]
    along_time = along_time / np.linalg.norm(along_time, axis=1, keepdims=True)
    overlap = abs(np.einsum("adn,bdn->abn", along_time.conj(), along_time))
    same = overlap.min(2) > 1 - TOLERANCE
    if not (same | (overlap.max(2) < TOLERANCE)).all():
        return []
    return [np.flatnonzero(row).tolist() for row in np.unique(same, axis=0)[::-1]]


def _lattice(pilots: np.ndarray, streams: np.ndarray, symbols: np.ndarray) -> Lattice | None:
    """For streams (L, V, D, K) with one code in time: the shortest period that is well filled."""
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
    parts = streams[None], symbols, subcarriers[None], present, picked[None], cell[None]
    return Lattice(*map(torch.from_numpy, parts), period)  # type: ignore[call-arg, arg-type]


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


def _without_slips(places: np.ndarray, step: int) -> np.ndarray:
    """A comb may slip at DC, or add a pilot at the band's edge. This evens out a few such steps."""
    steps = np.diff(places)
    if (steps % step != 0).sum() > 3:
        return places
    return places[0] + np.concatenate([[0], np.cumsum(np.maximum(steps // step, 1) * step)])
