"""The LightningModule around the wideband network."""

from functools import partial

import torch
from torch import Tensor

from cecnn.core.tensors import squared
from cecnn.evaluation.scores import squared_errors
from cecnn.ofdm.channels.interference import Interfered
from cecnn.ofdm.grid import as_panel
from cecnn.ofdm.lattice import as_combs, unit_noise
from cecnn.ofdm.pilots import GridPilots
from cecnn.ofdm.wideband.network import Wideband
from cecnn.ofdm.wideband.rounds import clean, gaps_of
from cecnn.training.data import ChannelDataModule
from cecnn.training.module import LearningModule
from cecnn.training.stream import Batch

VARIANCE_WEIGHT = 0.05  # enough to train its output, too little to cost the estimate accuracy


class GridModule(LearningModule):
    """Trains on the error at the pilots, which is all that the weights decide.

    A sample's loss is the logarithm of its relative error, so that all SNRs count alike. Above 1
    it grows linearly, which makes an estimate that is worse than zero expensive.
    """

    network: Wideband

    def __init__(self, network: Wideband, data: ChannelDataModule) -> None:
        super().__init__(network, data.recipe, 10 ** (data.snr_range[1] / 10))
        self.scenario, self.sources = data.scenario, data.sources

    def errors(self, batch: Batch) -> Tensor:
        pilots, source = self.scenario.pilots, self.scenario.source
        h = self.network.estimate(batch.y, batch.noise_var, pilots, source.array)
        return squared_errors(h, batch.h, source.known)

    def objective(self, batch: Batch) -> tuple[Tensor, Tensor]:
        source, given = self.sources[batch.turn or 0]
        pilots, array = GridPilots.of(given), as_panel(source.array, source.bs)
        noiseless, losses, errors = pilots.transmit(batch.h), [], []
        for lattice in pilots.lattices:
            z, truth = (unit_noise(y, batch.noise_var, lattice)[0] for y in (batch.y, noiseless))
            denoise, combs = partial(self.network, effort="quick"), as_combs(z)
            if isinstance(source, Interfered):
                signal, error, *_ = clean(denoise, combs, lattice, array, None, False)
            else:
                signal, error = denoise(combs, gaps_of(combs, lattice), array)
            estimate, covariance = signal.reshape(z.shape), error.unflatten(0, z.shape[:2])
            missed = (estimate - truth) * lattice.present.to(z.device)
            error, power = (squared(part).flatten(2).sum(2) for part in (missed, truth))
            relative = error / power.clamp_min(1e-3)
            misfit = _misfit(covariance, missed.detach(), lattice.present)
            loss = relative.clamp(1e-12, 1).log() + (relative - 1).relu()
            losses.append(loss + VARIANCE_WEIGHT * misfit)
            errors.append(relative)
        return torch.cat(losses, 1).mean(), torch.cat(errors, 1).mean(1)


def _misfit(covariance: Tensor, missed: Tensor, present: Tensor) -> Tensor:
    """The Gaussian negative log-likelihood, per entry, of errors (B, J, S, V, M, N): (B, J)."""
    rows = missed.flatten(3, 4).transpose(2, 3).flatten(3)
    size = rows.shape[2]
    found = rows @ rows.mH * (size / (missed.shape[2] * int(present.sum())))
    load = 1e-4 * torch.eye(size, device=rows.device)
    factor = torch.linalg.cholesky(covariance + load)
    fit = torch.cholesky_solve(found + load, factor).diagonal(0, 2, 3).real
    return (fit + 2 * factor.diagonal(0, 2, 3).real.log()).mean(2)
