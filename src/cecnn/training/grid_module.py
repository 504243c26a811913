"""The LightningModule around the wideband network."""

import torch
from torch import Tensor

from cecnn.core.tensors import squared
from cecnn.evaluation.scores import squared_errors
from cecnn.ofdm.grid import as_panel
from cecnn.ofdm.pilots import GridPilots
from cecnn.ofdm.wideband.network import Wideband, unit_noise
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
        clean, losses, errors = pilots.transmit(batch.h), [], []
        for lattice in pilots.lattices:
            z, truth = (unit_noise(y, batch.noise_var, lattice)[0] for y in (batch.y, clean))
            estimate, covariance = self.network(z, lattice, array, "quick")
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
