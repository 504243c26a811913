"""Pilots that an estimator is not shown, so that it can be judged by predicting them."""

import math

import torch
from torch import Tensor

from cecnn.channels import GridPilots

EVERY = 7  # one cell in this many is held out; it shares no factor with the standards' periods
FIRST_CELLS = (3, 5, 1, 6)  # of the successive turns


def held_out(pilots: GridPilots, first: int) -> Tensor:
    """A mask (T, K) of whole cells, the same on all symbols, and never at the end of a band."""
    held = torch.zeros(math.prod(pilots.grid_shape), dtype=torch.bool)
    for lattice in pilots.lattices:
        cells = torch.arange(lattice.present.shape[2])
        chosen = (cells % EVERY == first) & (cells < len(cells) - 1)
        held[lattice.flat_elements(pilots.grid_shape[1])[(lattice.weights != 0) & chosen]] = True
    return held.view(pilots.grid_shape)


def without(pilots: GridPilots, held: Tensor) -> GridPilots:
    return GridPilots.of(pilots.values * ~held).bundled(pilots.cuts)
