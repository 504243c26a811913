"""The LightningModule around the wideband network."""

from functools import partial

import torch
from torch import Tensor

from cecnn.core.tensors import squared
from cecnn.evaluation.scores import errors_of
from cecnn.ofdm.channels.interference import Interfered
from cecnn.ofdm.grid import as_panel
from cecnn.ofdm.lattice import Lattice, as_combs, unit_noise
from cecnn.ofdm.noise.measurement import measure
from cecnn.ofdm.pilots import GridPilots
from cecnn.ofdm.wideband.denoiser import Weights
from cecnn.ofdm.wideband.network import Wideband
from cecnn.ofdm.wideband.passes import clean
from cecnn.ofdm.wideband.slips import on_even_combs
from cecnn.recording.pairs import halves, unbiased
from cecnn.recording.source import Recording
from cecnn.training import rehearsal
from cecnn.training.data import ChannelDataModule
from cecnn.training.module import LearningModule
from cecnn.training.stream import Batch

VARIANCE_WEIGHT = 0.05  # enough to train its output, too little to cost the estimate accuracy


class GridModule(LearningModule):
    """Trains on the error at the pilots, which is all that the weights decide."""

    network: Wideband

    def __init__(self, network: Wideband, data: ChannelDataModule) -> None:
        super().__init__(network, data.recipe, 10 ** (data.snr_range[1] / 10))
        self.scenario, self.sources = data.scenario, data.sources

    def errors(self, batch: Batch) -> Tensor:
        pilots, source = batch.pilots or self.scenario.pilots, self.scenario.source
        h = self.network.estimate(batch.y, batch.noise_var, pilots, source.array)
        return errors_of(h, batch.h, pilots, source)

    def objective(self, batch: Batch) -> tuple[Tensor, Tensor]:
        source, given = self.sources[batch.turn or 0]
        pilots, array = GridPilots.of(given), as_panel(source.array, source.bs)
        aim = batch.h if isinstance(source, Recording) else pilots.transmit(batch.h)
        parts = []
        for lattice in pilots.lattices:
            z, sigma = unit_noise(batch.y, batch.noise_var, lattice)
            truth = unit_noise(aim, batch.noise_var, lattice)[0]
            denoise = on_even_combs(partial(self.network, array=array, effort="quick"), lattice)
            combs = as_combs(z)
            if isinstance(source, Interfered):
                noise = measure(batch.y, lattice, batch.noise_var, None)
                found = clean(denoise, as_combs(lattice.gather(batch.y)), lattice, noise)
                level = (found.sigma / sigma.flatten()).float().view(-1, 1, 1)
                signal, error = found.signal * level[..., None], found.error * level.square()
            else:
                signal, error = denoise(combs, _gaps(combs, lattice))
            estimate, covariance = signal.reshape(z.shape), error.unflatten(0, z.shape[:2])
            if isinstance(source, Recording):
                own = source.noise_var / batch.noise_var[::2]
                parts.append(_without_truth(estimate, covariance, truth, lattice, z, own))
            else:
                parts.append(_with_truth(estimate, covariance, truth, lattice))
        losses, errors = (torch.cat(part, 1) for part in zip(*parts, strict=True))
        weight = rehearsal.WEIGHT if isinstance(source, rehearsal.Rehearsed) else 1
        return weight * losses.mean(), errors.mean(1)


def _gaps(z: Tensor, lattice: Lattice) -> Weights | None:
    present = lattice.present.flatten(0, 1).to(z.device)
    return Weights.of_pilots(z, present.to(z.real).expand(z.shape))


def _with_truth(
    estimate: Tensor, covariance: Tensor, truth: Tensor, lattice: Lattice
) -> tuple[Tensor, Tensor]:
    """The losses and the relative errors (B, J) of an estimate (B, J, S, V, M, N).

    A sample's loss is the logarithm of its relative error, so that all SNRs count alike. Above 1
    it grows linearly, which makes an estimate that is worse than zero expensive.
    """
    missed = (estimate - truth) * lattice.present.to(truth.device)
    error, power = (squared(part).flatten(2).sum(2) for part in (missed, truth))
    relative = error / power.clamp_min(1e-3)
    loss = relative.clamp(1e-12, 1).log() + (relative - 1).relu()
    found = _moment(missed.detach(), missed.detach(), lattice.present)
    return loss + VARIANCE_WEIGHT * _misfit(covariance, found), relative


def _without_truth(
    estimate: Tensor, covariance: Tensor, target: Tensor, lattice: Lattice, z: Tensor, own: Tensor
) -> tuple[Tensor, Tensor]:
    """As `_with_truth`, for pairs of rows z, of whose noise the share `own` is the recording's.

    One sample's error may be negative, so it has no logarithm. Over the batch's expected error,
    it has about that gradient. The error's covariance is too noisy to fit, but for a good
    estimator it equals the Jacobian (Tweedie), which the response to the probe shows.
    """
    present = lattice.present.to(z.device)
    distances = squared((estimate - target)[..., present]).flatten(2).mean(2)
    each = zip(distances.unbind(1), target[..., present].unbind(1), strict=True)
    error = torch.stack([unbiased(*one, own) for one in each], 1)
    (middle, probe), response = halves(z), halves(estimate.detach() * present)[1]
    slope = _moment(response, probe, present) / (1 - own).view(-1, 1, 1, 1)
    values, vectors = torch.linalg.eigh((slope + slope.mH) / 2)
    found = (vectors * values.clamp_min(0)[..., None, :]) @ vectors.mH
    expected = covariance.detach().diagonal(0, 2, 3).real.mean()
    loss = error / expected + VARIANCE_WEIGHT * _misfit(halves(covariance)[0], found)
    power = squared(middle[..., present]).mean() - own.mean()
    return loss, error / power.clamp_min(1e-3)


def _moment(first: Tensor, second: Tensor, present: Tensor) -> Tensor:
    """Over the P combs of (B, J, S, V, M, N), averaged over antennas and cells: (B, J, P, P)."""
    rows, others = (part.flatten(3, 4).transpose(2, 3).flatten(3) for part in (first, second))
    return rows @ others.mH * (rows.shape[2] / (first.shape[2] * int(present.sum())))


def _misfit(covariance: Tensor, found: Tensor) -> Tensor:
    """The Gaussian negative log-likelihood per entry, (B, J), of errors with this moment."""
    load = 1e-4 * torch.eye(found.shape[2], device=found.device)
    factor = torch.linalg.cholesky(covariance + load)
    fit = torch.cholesky_solve(found + load, factor).diagonal(0, 2, 3).real
    return (fit + 2 * factor.diagonal(0, 2, 3).real.log()).mean(2)
