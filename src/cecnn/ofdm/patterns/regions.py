"""Cuts any pilot pattern into lattices, as one would by hand.

A region that is not regular is simplified by the first of these that applies, again and again:
set aside the few pilots that break the rule; cut it in frequency; cut it in time.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import torch

from cecnn.core.errors import InputError
from cecnn.ofdm.grid import BLOCK
from cecnn.ofdm.lattice import Lattice
from cecnn.ofdm.patterns.cells import solved_lattices
from cecnn.ofdm.patterns.region import Region
from cecnn.ofdm.patterns.regular import regular_lattices

WIDE_GAP = 5  # pilot spacings; from here on, a gap ends a band
WELL_FILLED = 0.5  # a lattice with less does better in parts, if wide gaps divide it
FEW = 0.25  # of a region's pilot subcarriers
MOST_TIMES = 14  # pilot symbols in a lattice: the most that the network was trained on


def find_lattices(pilots: np.ndarray, cuts: Sequence[int] = ()) -> list[Lattice]:
    """For pilots (U, T, K), with no lattice across the subcarriers `cuts`.

    Alike lattices are stacked, so that they share their work.
    """
    whole, alike = whole_grid(pilots), defaultdict(list)
    for start, stop in itertools.pairwise([0, *cuts, pilots.shape[2]]):
        for long in _lattices(whole.band(start, stop), pilots.shape[2]):
            for one in _in_short_runs(long):
                shared = one.symbols, (one.places - one.places.max()) * one.present, one.present
                sizes = one.period, one.width, one.span, one.weights.shape, one.codes.shape
                solved = None if one.elements is None else id(one)
                alike[*sizes, solved, *(t.numpy().tobytes() for t in shared)].append(one)
    stacked = ("streams", "subcarriers", "weights", "codes", "first", "spans")
    return [
        replace(each[0], **{name: torch.cat([vars(one)[name] for one in each]) for name in stacked})  # type: ignore[arg-type]
        for each in alike.values()
    ]


def whole_grid(pilots: np.ndarray) -> Region:
    if len(silent := np.flatnonzero(~pilots.any((1, 2)))):
        raise InputError(
            f"Stream {silent[0]} (counted from 0) sends no pilot. Leave it out of pilots."
        )
    return Region(
        pilots, np.arange(len(pilots)), 0, np.tile([0, pilots.shape[1]], (len(pilots), 1))
    )


def linked_streams(pilots: np.ndarray) -> list[np.ndarray]:
    """The streams that send any pilot, in groups that share no element with each other."""
    used = np.packbits(pilots.reshape(len(pilots), -1) != 0, axis=1)
    linked = np.array([(used & one).any(1) for one in used])
    for _ in range(len(linked).bit_length()):
        linked = linked @ linked
    return [np.flatnonzero(row) for row in np.unique(linked, axis=0)[::-1] if row.any()]


def _lattices(whole: Region, subcarriers: int) -> Iterator[Lattice]:
    for region in map(whole.of, linked_streams(whole.pilots)):
        found = regular_lattices(region)
        if found and (found[0].present.double().mean() >= WELL_FILLED or not _band_cut(region)):
            yield from found
        elif parts := _core(region) or _long_cut(region) or _band_cut(region) or _time_cut(region):
            for part in parts:
                yield from _lattices(part, subcarriers)
        else:
            yield from solved_lattices(region, subcarriers)


def _core(region: Region) -> list[Region]:
    """Without thin symbols, pilots off their comb, or a few tones on which streams send alike."""
    used = region.pilots != 0
    for kept in (_full_symbols, _on_the_comb, _separable_tones):
        left = used & kept(region.pilots)
        if (left != used).any() and left.any((1, 2)).all():
            return [region.only(left)]
    return []


def _full_symbols(pilots: np.ndarray) -> np.ndarray:
    """A symbol is thin beside one that spans its band with twice the pilots."""
    used = np.asarray(pilots.any(0))
    counts, low, high = used.sum(1), used.argmax(1), used.shape[1] - used[:, ::-1].argmax(1)
    spans = (low - BLOCK < low[:, None]) & (high + BLOCK > high[:, None])
    return ~np.any(spans & (counts >= 2 * counts[:, None]), 1, keepdims=True)


def _on_the_comb(pilots: np.ndarray) -> np.ndarray:
    """Pilots at a place in the block that few other blocks of their symbol use, are extras."""
    used = pilots.any(0)
    residues = np.arange(used.shape[1]) % BLOCK
    counts = used.astype(int) @ (residues[:, None] == np.arange(BLOCK))
    usual, rare = counts >= counts.max(1, keepdims=True) - 1, counts < FEW * counts.max(1)[:, None]
    return ~(rare & (usual | rare).all(1, keepdims=True))[:, residues]


def _separable_tones(pilots: np.ndarray) -> np.ndarray:
    """Of streams with a code in time, and with the same elements."""
    used = pilots != 0
    if len(pilots) == 1 or (used != used[0]).any():
        return used
    ranks = np.linalg.matrix_rank(pilots[:, used[0].any(1)].transpose(2, 0, 1), rtol=0.01)
    counts = used[0].sum(0)
    odd = (ranks > 0) & ((ranks < ranks.max()) | ((counts < counts.max()) & (ranks.max() > 1)))
    band = np.convolve(odd, np.ones(BLOCK)).max() >= BLOCK  # which is better cut off than bridged
    return ~(odd & (odd.sum() < FEW * (ranks > 0).sum()) & ~band)


def _band_cut(region: Region) -> list[Region]:
    """At the most central place where a stream's band begins or ends on some symbol."""
    used = (region.pilots != 0).reshape(-1, region.pilots.shape[2])
    places, edges = np.flatnonzero(used.any(0)), set()
    for row in {row.tobytes(): row for row in used[used.any(1)]}.values():
        own = np.flatnonzero(row)
        spacing = max(np.quantile(np.diff(own), 0.75) if len(own) > 1 else BLOCK, 1)
        for band in np.split(own, 1 + np.flatnonzero(np.diff(own) > WIDE_GAP * spacing + BLOCK)):
            # A staggered comb begins a little later on every other symbol, and that is no edge.
            if band[0] - spacing > places[0]:
                edges.add(np.searchsorted(places, band[0]))
            if band[-1] + spacing < places[-1]:
                edges.add(np.searchsorted(places, band[-1]) + 1)
    if not edges:
        return []
    edge = min(sorted(edges), key=lambda edge: abs(edge - len(places) / 2))
    between = np.arange(places[edge - 1], places[edge]) + 1
    on_block = between[(between + region.first) % BLOCK == 0]
    choices = on_block if len(on_block) else between
    cut = int(choices[len(choices) // 2])
    return [region.band(0, cut), region.band(cut, used.shape[1])]


def _long_cut(region: Region) -> list[Region]:
    """Halves many slots, whose bands may differ, before their edges cut the band to shreds."""
    times = np.flatnonzero(region.pilots.any((0, 2)))
    if len(times) <= MOST_TIMES:
        return []
    middle = np.arange(len(times) // 4, len(times) - len(times) // 4)
    changes = (region.pilots[:, times[middle]] != 0) != (region.pilots[:, times[middle - 1]] != 0)
    ranks = -abs(middle - len(times) / 2), middle % 2 == 0, np.diff(times)[middle - 1]
    return _halves(region, times, middle[np.lexsort((*ranks, changes.any((0, 2))))[-1]])


def _time_cut(region: Region) -> list[Region]:
    """Where the streams that send change."""
    times = np.flatnonzero(region.pilots.any((0, 2)))
    changes = np.flatnonzero(np.diff(region.pilots[:, times].any(2)).any(0))
    return _halves(region, times, changes[0] + 1) if len(changes) else []


def _halves(region: Region, times: np.ndarray, later: int) -> list[Region]:
    """A stream that sends in only one of them keeps its whole span there."""
    cut = (times[later - 1] + times[later] + 1) // 2
    early = np.arange(region.pilots.shape[1])[:, None] < cut
    parts = [region.only(early), region.only(~early)]
    both = np.c_[parts[0].pilots.any((1, 2)) & parts[1].pilots.any((1, 2))]
    spans = region.spans.clip(None, cut), region.spans.clip(cut, None)
    return [
        part._replace(spans=np.where(both, own, region.spans))
        for part, own in zip(parts, spans, strict=True)
    ]


def _in_short_runs(lattice: Lattice) -> Iterator[Lattice]:
    """Runs of up to MOST_TIMES pilot symbols. They overlap, so that none has to extrapolate."""
    count = len(lattice.symbols)
    if count <= MOST_TIMES:
        yield lattice
        return
    runs = -(-(count - 2) // (MOST_TIMES - 2))
    starts = [number * (count - 2) // runs for number in range(runs + 1)]
    cuts = [int(lattice.times[n : n + 2].mean().ceil()) for n in starts[1:-1]]
    limits = itertools.pairwise([lattice.span.start, *cuts, lattice.span.stop])
    for (start, stop), (low, high) in zip(itertools.pairwise(starts), limits, strict=True):
        rows = slice(start, stop + 2)
        sliced = {
            name: vars(lattice)[name] for name in ("subcarriers", "weights", "codes", "elements")
        }
        yield replace(
            lattice,
            symbols=lattice.symbols[rows],
            present=lattice.present[rows],
            spans=lattice.spans.clamp(low, high),
            **{name: part[:, rows] for name, part in sliced.items() if part is not None},
        )
