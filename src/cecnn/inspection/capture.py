"""Some samples of a recording, and what `analyse` makes of them."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from torch import Tensor

from cecnn.channels import GridPilots
from cecnn.core.errors import EstimateWarning, InputError
from cecnn.core.tensors import squared
from cecnn.estimators import Analysis, GridEstimator
from cecnn.ofdm.constellation import Payload
from cecnn.ofdm.grid import BLOCK, Panel

# A search tries its candidates on so many subcarriers and pilot entries, so its cost is bounded.
TRIAL_BAND, TRIAL_ENTRIES = 396, 2**15

Predict = Callable[[GridPilots], Tensor]  # Ĥ (B, S, U, T, K) of a capture, from these pilots


@dataclass(frozen=True)
class Capture:
    """Samples of one pilot pattern. `judge` is the estimator whose analysis counts."""

    y: Tensor  # (B, S, T, K), with unit mean power on each sample's pilots
    noise_var: Tensor | None  # (B, S or 1, T or 1, K or 1)
    pilots: GridPilots
    array: Panel | None
    judge: GridEstimator
    numbers: Tensor  # (B,): the file's own, of each sample
    columns: Tensor  # (B,): in a file of LS estimates, the stream that each sample is; else 0
    spacing: float | None = None  # Hz
    data: Payload | None = None
    sent: Tensor | None = None  # (B, U, T, K): the data symbols, and zero where unknown

    def call(self, method: Any, pilots: GridPilots | None = None, **keywords: Any) -> Any:
        """`estimate` or `analyse`. Only the whole capture, with all its pilots, gives warnings."""
        with warnings.catch_warnings(action="ignore", category=EstimateWarning):
            return method(self.y, self.noise_var, pilots or self.pilots, self.array, **keywords)

    @cached_property
    def found(self) -> Analysis:
        return self.judge.analyse(self.y, self.noise_var, self.pilots, self.array)

    @cached_property
    def signal(self) -> Tensor:
        """The power that the estimate gives each stream's pilots, (B, S, U)."""
        sent = squared(self.pilots.values).to(self.y.real)
        return (squared(self.found.h) * sent).sum((3, 4)) / (sent > 0).sum((1, 2))

    @cached_property
    def noise(self) -> Tensor:
        """The power of noise plus interference, (B, blocks, S)."""
        return self.found.covariance.diagonal(0, 2, 3).real

    def changed(self, **fields: Any) -> "Capture":
        """A variant to try out. It is analysed at once, without warnings."""
        variant = replace(self, **fields)
        with warnings.catch_warnings(action="ignore", category=EstimateWarning):
            _ = variant.found
        return variant

    @cached_property
    def trial(self) -> "Capture":
        """A part of bounded size, with samples from all over and the middle of the band."""
        band, pilots = _middle(self.pilots)
        count = max(1, TRIAL_ENTRIES // (self.y.shape[1] * pilots.count))
        rows = slice(None, None, -(-len(self.y) // count))
        if rows.step == 1 and pilots is self.pilots:
            return self
        return self.part(rows, band, pilots).changed()

    def part(self, rows: slice, band: slice, pilots: GridPilots) -> "Capture":
        """These samples on this band, which has these pilots."""

        def cut(values: Tensor) -> Tensor:
            return values[rows, ..., band] if values.shape[-1] > 1 else values[rows]

        return replace(
            self,
            y=cut(self.y),
            noise_var=None if self.noise_var is None else cut(self.noise_var),
            pilots=pilots,
            numbers=self.numbers[rows],
            columns=self.columns[rows],
            data=self.data and self.data._replace(where=cut(self.data.where)),
            sent=None if self.sent is None else cut(self.sent),
        )


def cuts_within(pilots: GridPilots, band: slice) -> tuple[int, ...]:
    """Where bundles start, counted from the start of this band."""
    return tuple(cut - band.start for cut in pilots.cuts if band.start < cut < band.stop)


def _middle(pilots: GridPilots) -> tuple[slice, GridPilots]:
    """The whole band, if it is narrow or its middle lacks a stream."""
    size = pilots.grid_shape[1]
    start = (size - TRIAL_BAND) // 2 // BLOCK * BLOCK
    band = slice(start, start + TRIAL_BAND)
    if start > 0 and pilots.values[..., band].flatten(1).any(1).all():
        with suppress(InputError):
            part = GridPilots(pilots.values[..., band]).bundled(cuts_within(pilots, band))
            _ = part.lattices
            return band, part
    return slice(0, size), pilots
