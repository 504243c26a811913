"""How strong the noise is at each pilot, leaving its directions aside."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from cecnn.ofdm.noise.chance import INDEPENDENT, clearly_above, mean_power

NEIGHBOURS = 7  # cells in the running median that finds noisy blocks
MEDIAN_WORTH = 0.64 * INDEPENDENT  # a median scatters as a mean of 2/π as many values does
LOWER_QUARTILE = -0.67  # in standard deviations


class Levels(NamedTuple):
    """Variances. Each is that of the next line, except where the power is clearly above it."""

    pilot: Tensor  # (B, P, N)
    run: Tensor  # (B, 1, N): of neighbouring cells
    floor: Tensor  # (B,)


def levels(power: Tensor, seen: Tensor, terms: int, least: Tensor) -> Levels:
    """From `power` (B, P, N), a mean of `terms` values where `seen` (P, N). `least` is (B,)."""
    rows, cells = power.shape[1:]
    least = least.view(-1, 1, 1)
    typical = power.where(seen, torch.nan).nanmedian(2, keepdim=True).values.nan_to_num(0)
    power = power.where(seen, typical)
    quietest = typical.amin(1, keepdim=True).maximum(least * mean_power(terms, 0))
    comb = _raised(quietest, typical, MEDIAN_WORTH * terms * cells / 2) / quietest
    power = power / comb
    cell, reach = power.mean(1, keepdim=True), min(NEIGHBOURS // 2, cells - 1)
    run = pad(cell, (reach, reach), "reflect").unfold(2, 2 * reach + 1, 1).median(3).values
    run, worth = run / mean_power(terms * rows, 0), MEDIAN_WORTH * NEIGHBOURS * terms * rows
    low = run.kthvalue(1 + cells // 4, keepdim=True).values / mean_power(worth, LOWER_QUARTILE)
    quiet = (run <= low * mean_power(worth)) & (cell <= low * mean_power(terms * rows))
    floor = (cell * quiet).sum(2, keepdim=True) / quiet.sum(2, keepdim=True)
    floor = floor.where(quiet.any(2, keepdim=True), low).maximum(least)
    run = _raised(floor, run, worth)
    pilot = _raised(_raised(run, cell, INDEPENDENT * terms * rows), power, terms)
    return Levels(pilot * comb, run, floor.flatten())


def _raised(level: Tensor, power: Tensor, terms: float) -> Tensor:
    return power.where(power > level * clearly_above(terms), level)
