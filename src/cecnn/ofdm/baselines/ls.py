"""Least squares at the pilots, with linear interpolation."""

import numpy as np
import torch
from torch import Tensor

from cecnn.ofdm.call import GridObservation
from cecnn.ofdm.estimator import GridEstimate, GridEstimator
from cecnn.ofdm.lattice import Lattice


def _interpolate(values: Tensor, nodes: Tensor, count: int, squared: bool = False) -> Tensor:
    """Values (..., nodes) at 0 to count − 1. `squared` carries variances of independent errors."""
    if len(nodes) == 1:
        return values.expand(*values.shape[:-1], count)
    places, known = np.arange(count), nodes.numpy()
    left = (np.searchsorted(known, places, "right") - 1).clip(0, len(known) - 2)
    share = ((places - known[left]) / (known[left + 1] - known[left])).clip(-1, 2)
    weights = torch.from_numpy(np.stack([1 - share, share]) ** (1 + squared)).to(values)
    return values[..., left] * weights[0] + values[..., left + 1] * weights[1]


class LinearLS(GridEstimator):
    """ĥ = y/x at the pilots, then straight lines along frequency, and then along time.

    A cover code is undone over its own elements, which gives the channel at their centre. Beyond
    the outer pilots a line goes on for one pilot spacing, and is then held. The variance counts
    the noise alone.
    """

    uses_noise = False

    def compute(self, observation: GridObservation) -> GridEstimate:
        y, pilots = observation.y, observation.pilots
        h = y.new_empty(*y.shape[:2], pilots.ms, *pilots.grid_shape)
        gain = observation.noise_var.new_empty(h.shape[2:])
        for lattice in pilots.lattices:
            z = lattice.gather(y)
            noise = lattice.weights.abs().square().sum(2)
            if lattice.codes.shape[2] > 1:
                z = lattice.despread(z)
                noise = lattice.decoder.abs().square() @ noise
            for j, streams in enumerate(lattice.streams):
                h[:, :, streams] = _spread(z[:, j], lattice, j, pilots.grid_shape)
                gain[streams] = _spread(noise[j], lattice, j, pilots.grid_shape, True).to(gain)
        return GridEstimate(h, observation.noise_var.view(-1, 1, 1, 1, 1) * gain)


def _spread(
    values: Tensor, lattice: Lattice, j: int, shape: tuple[int, int], squared: bool = False
) -> Tensor:
    """(..., V, L, N) of streams, or (..., V, M, N) of one stream's pilots -> (..., L, T, K)."""
    symbols = []
    for v, (places, present) in enumerate(
        zip(lattice.subcarriers[j], lattice.present, strict=True)
    ):
        row = values[..., v, :, :]
        if lattice.codes.shape[2] > 1:
            whole = present.all(0)
            row, nodes = row[..., whole], places[:, whole].double().mean(0)
        else:
            row, nodes = row.mT[..., present.T].unsqueeze(-2), places.T[present.T].double()
        symbols.append(_interpolate(row, nodes, shape[1], squared))
    return _interpolate(torch.stack(symbols, -1), lattice.times, shape[0], squared).mT
