"""`ls` and `wiener` as a receiver would run them: synchronised, and set up for this recording."""

import warnings
from collections.abc import Callable, Iterable
from functools import cache, partial
from typing import NamedTuple

import torch
from torch import Tensor

from cecnn.channels import GridPilots
from cecnn.core.errors import EstimateWarning
from cecnn.estimators import GridEstimator, LinearLS
from cecnn.inspection.capture import Capture, Predict
from cecnn.inspection.tiled_wiener import TiledWiener
from cecnn.ofdm.grid import BLOCK, phasors
from cecnn.ofdm.patterns.regions import linked_streams, whole_grid

REACHES = 1 / 256, 1 / 64, 1 / 16, 1 / 4  # of the window, to either side of the mean delay
STRETCHES = 0.5, 2  # of both sides, and then of each
DOPPLERS = 0, 0.002, 0.006, 0.02, 0.06  # turns per symbol

Score = Callable[[Predict], float]  # on the trial part of a capture; lower is better


class Window(NamedTuple):
    """The bounds of `DelayWindow`, around each stream's mean delay and frequency offset."""

    start: float = -REACHES[2]
    stop: float = REACHES[2]
    doppler: float = DOPPLERS[2]


class Baseline(NamedTuple):
    window: Window | None = None  # None: least squares
    timing: bool = True  # whether it removes the mean delay
    frequency: bool = True  # and the frequency offset, which is harmful if that is phase noise

    def predict(self, capture: Capture, pilots: GridPilots) -> Tensor:
        """Ĥ = r · estimate(y / r), with each stream's r = exp(j2π(offset·t − delay·k))."""
        symbols, size = pilots.grid_shape
        y, turns = capture.y.where(pilots.used, 0), torch.empty_like(capture.found.h[:, :1])
        for group in linked_streams(whole_grid(pilots.values.numpy()).pilots):
            delay, offset = _common_offsets(capture, streams := group.tolist())
            turn = phasors(offset * self.frequency, symbols)[:, None, :, None]
            turn = turn * phasors(-delay * self.timing, size)[:, None, None]
            y = y.where(~pilots.values[streams].any(0), y * turn.conj())
            turns[:, :, streams] = turn[:, :, None]
        noise = capture.noise[:, pilots.used.any(0).nonzero()[:, 0] // BLOCK].mean(1)
        estimator: GridEstimator = TiledWiener(*self.window) if self.window else LinearLS()
        with warnings.catch_warnings(action="ignore", category=EstimateWarning):
            return estimator.estimate(y, noise[..., None, None], pilots) * turns

    def for_pilots(self, trial: Capture, score: Score) -> "Baseline":
        """With the settings that score best, chosen one after the other."""
        best = _chooser(trial, score)
        if not self.window:
            return best([self, self._replace(timing=False)])._along_time(trial, best)
        found = best(self._within(start=-reach, stop=reach) for reach in REACHES)
        for sides in (("start", "stop"), ("start",), ("stop",)):
            ends = {side: getattr(found.window, side) for side in sides}
            others = ({side: end * by for side, end in ends.items()} for by in STRETCHES)
            fitting = (one for one in others if max(map(abs, one.values())) <= 0.5)
            found = best([found, *(found._within(**one) for one in fitting)])
        return found._along_time(trial, best)

    def for_data(self, trial: Capture, score: Score) -> "Baseline":
        """The same for the settings along time alone, which matter most between the pilots."""
        return self._along_time(trial, _chooser(trial, score))

    def _along_time(self, trial: Capture, best: "Choose") -> "Baseline":
        if ((trial.pilots.values != 0).any(2).sum(1) == 1).all():  # no stream shows a change
            return self._within(doppler=0)
        found = best(self._within(doppler=value) for value in DOPPLERS)
        return best([found, found._replace(frequency=not found.frequency)])

    def _within(self, **bounds: float) -> "Baseline":
        return self._replace(window=self.window and self.window._replace(**bounds))


Choose = Callable[[Iterable[Baseline]], Baseline]


def _chooser(trial: Capture, score: Score) -> Choose:
    return partial(min, key=cache(lambda one: score(partial(one.predict, trial))))


def _common_offsets(capture: Capture, streams: list[int]) -> tuple[Tensor, Tensor]:
    """The delay and frequency offset (B,) of streams that share pilots: means by their power."""
    power, found = capture.signal.mean(1)[:, streams], capture.found
    delay, offset = (
        ((values * power).nansum(1) / (power * values.isfinite()).sum(1)).nan_to_num(0)
        for values in (found.delay[:, streams], found.frequency_offset[:, streams])
    )
    return delay, offset
