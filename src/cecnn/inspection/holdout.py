"""Scores an estimator without a true channel: it predicts pilots that it was not shown."""

import torch
from torch import Tensor

from cecnn.channels import GridPilots
from cecnn.core.tensors import squared
from cecnn.evaluation.held_out import FIRST_CELLS, held_out, without
from cecnn.inspection.capture import Capture, Predict
from cecnn.inspection.intervals import by_unit
from cecnn.ofdm.grid import BLOCK

ENOUGH_ENTRIES, ENOUGH_ELEMENTS = 20_000, 200  # there are further turns while fewer were held out


class HoldOut:
    """The turns of a capture. The blocks of subcarriers that have one of `spurs` are not scored."""

    def __init__(self, capture: Capture, spurs: list[int], entries: int = ENOUGH_ENTRIES) -> None:
        y, pilots = capture.y, capture.pilots
        calm = ~torch.isin(torch.arange(y.shape[3]) // BLOCK, torch.tensor(spurs).long() // BLOCK)
        self.capture, self.turns = capture, list[tuple[GridPilots, Tensor]]()
        self.counts = torch.zeros(y.shape[3])
        for first in FIRST_CELLS:
            so_far, held = self.counts.sum(), held_out(pilots, first)
            if so_far > ENOUGH_ELEMENTS or so_far * len(y) * y.shape[1] > entries:
                break
            if held.any():
                scored = held & calm if (held & calm).any() else held
                self.turns.append((without(pilots, held), scored))
                self.counts += scored.sum(0)

    def errors(self, predict: Predict) -> Tensor:
        """The mean of |y − Σ ĥx|² over the held-out pilots, by unit."""
        y, total = self.capture.y, torch.zeros(())
        for rest, scored in self.turns:
            error = squared(self.capture.pilots.transmit(predict(rest)) - y)
            total = total + error.where(scored, 0).mean(1).sum(1)
        return by_unit(total, self.counts)

    def noise(self) -> Tensor:
        """On the same pilots and units."""
        blocks = torch.arange(len(self.counts)) // BLOCK
        return by_unit(self.capture.noise.mean(2)[:, blocks] * self.counts, self.counts)
