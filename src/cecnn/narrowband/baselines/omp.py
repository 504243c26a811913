"""Orthogonal matching pursuit, stopped by a genie."""

from typing import cast

import torch
from torch import Tensor
from torch.nn.functional import pad

from cecnn.core.errors import whole_number
from cecnn.core.source import Channels
from cecnn.core.tensors import squared
from cecnn.narrowband.estimator import Estimator, Observation


class GenieOMP(Estimator):
    """h ≈ (I_U ⊗ D) t, with D an oversampled DFT. Adds atoms until the true error first rises.

    Atoms are never formed. Correlations are FFTs, inner products between atoms come from a table,
    and the least-squares fit is updated through the inverse Cholesky factor of their Gram matrix.
    """

    genie = True
    uses_noise = False
    chunk_entries = 2**14

    def __init__(self, oversampling: int = 4) -> None:
        self.oversampling = whole_number("oversampling", oversampling, 1, 64)

    def compute(self, observation: Observation) -> Tensor:
        y, pilots = observation.y.to(torch.complex128), observation.pilots
        count, bs, _ = y.shape
        grid = self.oversampling * bs
        gram = pilots.gram.to(y)
        energy = gram.diagonal().real
        # Atoms are compared at unit norm; an antenna that sent no pilot has no usable atom.
        balance = torch.where(energy > 0, energy.mean() / energy, 0).float()[:, None]
        overlap = torch.fft.fft(y.new_ones(bs), grid)  # d_iᴴ d_k = overlap[i − k]

        # All state is (samples still running, ...), with the BS axis last.
        running = torch.arange(count, device=y.device)
        true = cast(Channels, observation.truth).h.to(y).mT.contiguous()
        matched = (y @ pilots.matrix.to(y).mH).mT.contiguous()
        result, fit = torch.zeros_like(true), torch.zeros_like(true)
        error = squared(true).sum((1, 2))
        atoms = running.new_empty(count, 0)
        weights, inverse = y.new_empty(count, 0), y.new_empty(count, 0, 0)
        while len(running):
            correlation = torch.fft.fft(matched - gram.T @ fit, grid)
            new = (squared(correlation).float() * balance).flatten(1).max(1, keepdim=True).indices
            cross = overlap[(atoms - new) % grid] * gram[new // grid, atoms // grid]
            projection = (inverse * cross[:, None]).sum(2)
            norm = bs * energy[new // grid]
            remainder = norm - squared(projection).sum(1, keepdim=True)
            scale = remainder.maximum(1e-12 * norm).rsqrt()
            row = -(inverse * projection.conj_physical()[..., None]).sum(1)
            row = pad(row, (0, 1), value=1) * scale
            step = correlation.flatten(1).gather(1, new) * scale
            weights = pad(weights, (0, 1)) + row.conj() * step
            atoms = torch.cat([atoms, new], 1)
            sparse = torch.zeros_like(correlation)
            sparse.flatten(1).scatter_(1, atoms, weights)
            fit = torch.fft.ifft(sparse, norm="forward")[..., :bs]
            previous, error = error, squared(fit - true).sum((1, 2))
            # An atom that the others already span means that Y is fully explained.
            keep = ((error < previous) & (remainder > 1e-9 * norm)[:, 0]).nonzero()[:, 0]
            inverse = torch.cat([pad(inverse[keep], (0, 1)), row[keep, None]], 1)
            running, true, matched, fit, error, atoms, weights = (
                state[keep] for state in (running, true, matched, fit, error, atoms, weights)
            )
            result[running] = fit
        return result.mT
