"""The noise of a whole grid: one measurement for each lattice, and what they share."""

import torch
from torch import Tensor

from cecnn.ofdm.grid import Panel
from cecnn.ofdm.lattice import Lattice, as_combs
from cecnn.ofdm.noise.given import known_noise
from cecnn.ofdm.noise.measurement import measure
from cecnn.ofdm.noise.model import Noise
from cecnn.ofdm.noise.projection import SHORTEST_RUN
from cecnn.ofdm.pilots import GridPilots

GridNoise = dict[Lattice, Noise]


def measure_grid(
    y: Tensor, pilots: GridPilots, array: Panel, given: Tensor | None, uneven: Tensor | None
) -> GridNoise:
    """From Y (B, S, T, K). A floor σ² (B,) may be `given`, times `uneven` (B, S or 1, T, K)."""
    return {
        lattice: _along_the_array(y, lattice, array)
        if given is None and lattice.present.sum() < SHORTEST_RUN <= array.columns
        else measure(y, lattice, given, uneven)
        for lattice in pilots.lattices
    }


def known_grid(y: Tensor, pilots: GridPilots, given: Tensor) -> GridNoise:
    """White noise of σ² (B,), without a measurement."""
    return {one: known_noise(as_combs(one.gather(y)), one, given, None) for one in pilots.lattices}


def _along_the_array(y: Tensor, lattice: Lattice, array: Panel) -> Noise:
    """With few pilots, a row of antennas takes the place of the subcarriers, and angle of delay."""
    z = as_combs(lattice.gather(y))
    rows = z[:, :, lattice.present.flatten(0, 1)].mT.reshape(len(z), -1, 1, array.columns)
    found = measure(rows, GridPilots.of(torch.ones(1, *rows.shape[2:])).lattices[0], None, None)
    return known_noise(z, lattice, None, None)._replace(
        floor=found.floor, ambiguous=found.ambiguous, caution=found.caution
    )


def by_sample(noise: GridNoise, field: str) -> Tensor:
    """A field of all sets of all lattices, (B, sets, ...)."""
    parts = (getattr(one, field).unflatten(0, (-1, len(of.streams))) for of, one in noise.items())
    return torch.cat([*parts], 1)


def floors(noise: GridNoise) -> Tensor:
    """σ² of an element of Y, as each set shows it: (B, sets)."""
    found = by_sample(noise, "floor")
    return found / torch.cat([lattice.noise_gain for lattice in noise]).to(found)


def mean_covariance(noise: GridNoise, noise_var: Tensor) -> Tensor:
    """Over the whole band, in units of σ² (B,): (B, S, S)."""
    shapes = [one.covariance().unflatten(0, (len(noise_var), -1)) for one in noise.values()]
    return (torch.cat(shapes, 1) * (floors(noise) / noise_var[:, None])[..., None, None]).mean(1)
