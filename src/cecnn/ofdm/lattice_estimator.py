"""An estimator that works lattice by lattice, and so serves every pilot pattern."""

from abc import abstractmethod

import torch

from cecnn.core.tensors import squared
from cecnn.ofdm.call import GridObservation
from cecnn.ofdm.estimator import GridEstimate, GridEstimator
from cecnn.ofdm.lattice import Lattice
from cecnn.ofdm.tracking import track_phase


class LatticeEstimator(GridEstimator):
    knows_bundles = True

    @abstractmethod
    def on_lattice(self, observation: GridObservation, lattice: Lattice) -> GridEstimate:
        """Ĥ (B, S, J·L, symbols, width) in the lattice's area, and its variance."""

    def compute(self, observation: GridObservation) -> GridEstimate:
        pilots, (first, *others) = observation.pilots, observation.pilots.lattices
        in_order = torch.equal(first.streams.flatten(), torch.arange(pilots.ms))
        if in_order and not others and (len(first.span), first.width) == pilots.grid_shape:
            found = self.on_lattice(
                observation, first
            )  # the output is large, and worth a copy less
        else:
            found = self._assembled(observation)
        return GridEstimate(*track_phase(observation, *found)) if pilots.loose.any() else found

    def _assembled(self, observation: GridObservation) -> GridEstimate:
        """Outside all of a stream's areas, its estimate is zero and its variance is its power."""
        y, pilots = observation.y, observation.pilots
        h = y.new_zeros(*y.shape[:2], *pilots.values.shape)
        variance = y.real.new_zeros(h.shape)
        served = torch.zeros(pilots.values.shape, dtype=torch.bool, device=y.device)
        for lattice in pilots.lattices:
            part, error = self.on_lattice(observation, lattice)
            error, start = error.expand(part.shape), lattice.span.start
            firsts = lattice.first.repeat_interleave(lattice.streams.shape[1]).tolist()
            areas = lattice.streams.flatten().tolist(), lattice.spans.flatten(0, 1).tolist(), firsts
            for number, (stream, (low, high), first) in enumerate(zip(*areas, strict=True)):
                area = stream, slice(low, high), slice(first, first + lattice.width)
                own = ..., number, slice(low - start, high - start), slice(None)
                h[:, :, *area], variance[:, :, *area], served[area] = part[own], error[own], True
        if not served.all():
            power = squared(h.detach()).sum((3, 4), keepdim=True) / served.sum((1, 2), keepdim=True)
            variance = variance.where(served, power)
        return GridEstimate(h, variance)
