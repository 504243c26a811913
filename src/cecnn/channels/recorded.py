"""Channels that someone else simulated or measured."""

import copy
from collections.abc import Iterator
from typing import Any

import torch
from torch import Tensor

from cecnn.core.errors import InputError, one_of, whole_number
from cecnn.core.seeds import seeded
from cecnn.core.source import MAX_BS, MAX_MS, Channels, ChannelSource
from cecnn.core.tensors import as_tensor
from cecnn.core.torch_state import lasting, plain_torch
from cecnn.ofdm.grid import as_panel
from cecnn.ofdm.subcarriers import empty_elements

HELD_OUT = 0.1  # the share of the samples for validation, and again for testing


class RecordedChannels(ChannelSource):
    """A finite set of channels, (B, S, U) or (B, S, U, T, K), brought to unit mean power per entry.

    normalize   "sample" scales each channel; "dataset" scales all by one factor, so that weak
                channels keep their lower SNR
    split_seed  fixes the disjoint 80/10/10 split into "train", "val" and "test"
    array       on a grid: the antennas' groups, rows and columns, if known

    All-zero channels (blocked users) are left out and counted in `dropped`. On a grid, elements
    that are zero, NaN or mere rounding error throughout are gaps, and count neither for the power
    nor for scores.
    """

    size: int

    @lasting()
    def __init__(
        self, h: Any, normalize: str = "sample", split_seed: int = 0, array: Any = None
    ) -> None:
        one_of("channel.normalize", normalize, ("sample", "dataset"))
        self.split_seed = whole_number("channel.split_seed", split_seed, 0, 2**63 - 1)
        h = as_tensor(h, "h").detach()
        if h.ndim not in (3, 5) or not len(h):
            raise InputError(
                f"The channels have shape {tuple(h.shape)}. Pass (samples, S, U[, T, K])."
            )
        self.bs = whole_number("The length of the bs axis", h.shape[1], 1, MAX_BS)
        self.ms = whole_number("The length of the ms axis", h.shape[2], 1, MAX_MS)
        filled = 1.0
        if h.ndim == 5:
            self.grid_shape, panel = tuple(h.shape[3:]), as_panel(array, self.bs, "antennas.array")
            self.array = None if array is None else panel
            empty = [empty_elements(part.flatten(1, 2)).all(0) for part in h.split(self.block)]
            gaps = torch.stack(empty).all(0)
            if h[..., gaps].any():
                h = h.masked_fill(gaps, 0)
            self.known = ~gaps.cpu()
            filled = float(self.known.double().mean()) or 1
        step = self.block
        power = (
            torch.cat([_double(p).abs().square().flatten(1).mean(1) for p in h.split(step)])
            / filled
        )
        if not power.isfinite().all():
            bad = power.isfinite().logical_not().nonzero()[:, 0]
            raise InputError(
                f"Sample {int(bad[0])} (counted from 0) holds NaN or infinity; {len(bad)} of "
                f"{len(h)} samples do. Remove or repair them."
            )
        kept = power.nonzero()[:, 0]
        if not len(kept):
            raise InputError("Every channel is all zero. Check the variable and how it was saved.")
        self.size, self.dropped = len(kept), len(h) - len(kept)
        scale = (power if normalize == "sample" else power[kept].mean().expand(len(h))).rsqrt()
        self.h = h.new_empty(self.size, *h.shape[1:], dtype=torch.complex64)
        self._ms_covariance = h.new_zeros(self.ms, self.ms, dtype=torch.complex128)
        for rows, target in zip(kept.split(step), self.h.split(step), strict=True):
            part = _double(h[rows]) * scale[rows].view(-1, *[1] * (h.ndim - 1))
            target.copy_(part)
            vectors = part.movedim(2, -1).flatten(0, -2)
            self._ms_covariance += vectors.T @ vectors.conj()
        self._ms_covariance /= self.h.numel() // self.ms
        self._rows = torch.arange(self.size)

    @lasting()
    def split(self, name: str) -> "RecordedChannels":
        if self.size < 3:
            raise InputError(
                f"{self.size} usable channels cannot be split for training, validation and "
                "testing. Supply more, or evaluate only estimators that fit nothing."
            )
        held = max(1, round(HELD_OUT * self.size))
        order = self._rows[torch.randperm(self.size, generator=seeded(self.split_seed, "split"))]
        parts = {"test": order[:held], "val": order[held : 2 * held], "train": order[2 * held :]}
        part = copy.copy(self)
        part._rows = parts[one_of("The split", name, tuple(parts))]
        part.size = len(part._rows)
        return part

    def draw(self, count: int, generator: torch.Generator) -> Channels:
        picks = torch.randint(self.size, (count,), generator=generator, device=generator.device)
        return self._take(self._rows[picks.cpu()])

    @plain_torch()
    def blocks(self, count: int, *key: object) -> Iterator[Channels]:
        # Shuffled, because files are often sorted, and a prefix should stand for the whole.
        order = self._rows[torch.randperm(self.size, generator=seeded(self.split_seed, "order"))]
        return map(self._take, order[:count].split(self.block))

    def _take(self, rows: Tensor) -> Channels:
        return Channels(self.h[rows], self._ms_covariance.expand(len(rows), -1, -1))


def _double(h: Tensor) -> Tensor:
    return h.to(torch.complex128)
