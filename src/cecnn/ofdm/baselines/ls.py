"""Least squares at the pilots, with linear interpolation."""

import numpy as np
import torch
from torch import Tensor

from cecnn.ofdm.call import GridObservation
from cecnn.ofdm.estimator import GridEstimate
from cecnn.ofdm.lattice import Lattice
from cecnn.ofdm.lattice_estimator import LatticeEstimator


def _interpolate(values: Tensor, nodes: Tensor, count: int, squared: bool = False) -> Tensor:
    """Values (..., nodes) at 0 to count − 1. `squared` carries variances of independent errors."""
    if len(nodes) == 1:
        return values.expand(*values.shape[:-1], count)
    places, known = np.arange(count), nodes.numpy()
    left = (np.searchsorted(known, places, "right") - 1).clip(0, len(known) - 2)
    share = ((places - known[left]) / (known[left + 1] - known[left])).clip(-1, 2)
    weights = torch.from_numpy(np.stack([1 - share, share]) ** (1 + squared)).to(values)
    return values[..., left] * weights[0] + values[..., left + 1] * weights[1]


def _in_time(times: Tensor, symbols: int) -> Tensor:
    """The weights (T, V) of the pilot symbols. A lone pair counts as one, at its middle."""
    gaps = np.diff(times.numpy(), prepend=-np.inf, append=np.inf)
    paired = (gaps[1:-1] == 1) & (gaps[:-2] > 1) & (gaps[2:] > 1) & (len(times) < symbols)
    groups = torch.from_numpy(np.cumsum([0, *~paired]))
    means = torch.nn.functional.one_hot(groups).double()
    means /= means.sum(0)
    return _interpolate(means, times @ means, symbols).T


class LinearLS(LatticeEstimator):
    """ĥ = y/x at the pilots, then straight lines along frequency, and then along time.

    A cover code is undone over its own elements, which gives the channel at their centre. Two
    adjacent pilot symbols are averaged. Beyond the outer pilots a line goes on for one pilot
    spacing, and is then held. The variance counts the noise alone.
    """

    uses_noise = False

    def on_lattice(self, observation: GridObservation, lattice: Lattice) -> GridEstimate:
        z, noise = lattice.gather(observation.y), lattice.weights.abs().square().sum(2)
        if lattice.codes.shape[2] > 1:
            z, noise = lattice.despread(z), lattice.decoder.abs().square() @ noise
        weights = _in_time(lattice.times - lattice.span.start, len(lattice.span))
        sets = range(len(lattice.streams))
        h = torch.cat([_in_frequency(z[:, j], lattice, j) for j in sets], 2)
        gain = weights.square() @ torch.cat(
            [_in_frequency(noise[j], lattice, j, True) for j in sets]
        )
        variance = observation.noise_var.view(-1, 1, 1, 1, 1) * gain.to(observation.noise_var)
        return GridEstimate(weights.to(h) @ h, variance)


def _in_frequency(values: Tensor, lattice: Lattice, j: int, squared: bool = False) -> Tensor:
    """(..., V, L, N) of streams, or (..., V, M, N) of one stream's pilots -> (..., L, V, K)."""
    symbols = []
    for v, (places, present) in enumerate(zip(lattice.places[j], lattice.present, strict=True)):
        row = values[..., v, :, :]
        if lattice.codes.shape[2] > 1:
            whole = present.all(0)
            row, nodes = row[..., whole], places[:, whole].double().mean(0)
        else:
            row, nodes = row.mT[..., present.T].unsqueeze(-2), places.T[present.T].double()
        symbols.append(_interpolate(row, nodes, lattice.width, squared))
    return torch.stack(symbols, -2)
