"""The wideband network: one set of weights for any OFDM grid, pilot pattern and array."""

import math
from dataclasses import dataclass
from typing import Literal

import torch
from torch import Tensor

from cecnn.channels.grid import Panel
from cecnn.channels.lattice import Lattice
from cecnn.dsp.across_subcarriers import across_subcarriers
from cecnn.dsp.across_symbols import across_symbols
from cecnn.dsp.spectrum import squared
from cecnn.errors import whole_number
from cecnn.estimators.grid import GridEstimate, GridEstimator, GridObservation
from cecnn.networks.base import Learned
from cecnn.networks.denoiser import Denoised, Denoiser
from cecnn.networks.settings import ModelSettings, Task

# The denoiser's error lies mostly within the channel's own band. About this share lies outside.
STRAY_ERROR = 0.05
SMALL_GRID = 2**13  # pilot entries; up to here accuracy comes before speed
FALSE_ENERGY = 0.2  # times the root of the pilot entries

Effort = Literal["quick", "full", "twice"]  # see `Denoiser`


class Wideband(Learned, GridEstimator):
    """Denoises the pilots in angle and delay, then fills the grid with the sample's own filters.

    Only the first step is learned. All of it costs O(n log n) in the pilots, and sees only y/σ.
    """

    label = "wideband"

    def __init__(self, stages: int = 4, width: int = 20, head: int = 12) -> None:
        super().__init__()
        self.arguments = {
            "stages": whole_number("model.stages", stages, 2, 32),
            "width": whole_number("model.width", width, 1, 1024),
            "head": whole_number("model.head", head, 1, 1024),
        }
        self.denoiser = Denoiser(stages, width, head)

    def forward(self, z: Tensor, lattice: Lattice, array: Panel, effort: Effort) -> Denoised:
        """z (B, J, S, V, M, N) with unit noise -> the same without, and (B, J, V·M, V·M)."""
        panels = z.flatten(3, 4).flatten(0, 1).unflatten(1, array)
        present = lattice.present.flatten(0, 1).to(z.device)
        if effort == "twice":
            signal, error = self.denoiser.on_two_grids(panels, present)
        else:
            signal, error = self.denoiser(panels, present, quick=effort == "quick")
        return Denoised(signal.reshape(z.shape), error.unflatten(0, z.shape[:2]))

    def compute(self, observation: GridObservation) -> GridEstimate:
        network, lattices = self.ready(observation.y.device), observation.pilots.lattices
        parts = [network._on_lattice(observation, lattice) for lattice in lattices]
        h, variance = (
            parts[0] if len(parts) == 1 else (torch.cat(p, 2) for p in zip(*parts, strict=True))
        )
        order = torch.cat([lattice.streams.flatten() for lattice in lattices]).argsort()
        if (order.diff() < 0).any():
            h, variance = h[:, :, order], variance[:, :, order]
        return GridEstimate(h, variance)

    def _on_lattice(self, observation: GridObservation, lattice: Lattice) -> GridEstimate:
        y, (symbols, subcarriers) = observation.y, observation.pilots.grid_shape
        z, sigma = unit_noise(y, observation.noise_var, lattice)
        small = y.shape[1] * observation.pilots.count <= SMALL_GRID
        effort = "twice" if small else "quick" if len(lattice.times) > 1 else "full"
        z, error = self(z, lattice, observation.array, effort)
        z = z * _credence(z)
        error, noise = _by_stream(_calibrated(error.detach()), lattice)
        stray = STRAY_ERROR * error.diagonal(0, 3, 4).real.mean(3)
        h, variance = across_subcarriers(lattice, z, stray, subcarriers)

        sigma = sigma.repeat_interleave(lattice.codes.shape[2], 1)[..., None, None]
        error, real = error.flatten(1, 2), y.real.dtype
        if len(lattice.times) == symbols:
            h, over_time = h * sigma[:, None].to(real), error.diagonal(0, 2, 3).real
        else:
            # Noise alone turns the phase from one symbol to the next by this much.
            floor = (stray + 2 * noise / (z.shape[2] * z.shape[5])).flatten(1)
            weights, over_time = across_symbols(h.detach(), lattice.times, error, floor, symbols)
            weights = (weights * sigma).to(h.dtype)[:, None]
            with torch.inference_mode(False):  # so that `estimate` can hand it on as it is
                h = weights @ h
        parts = over_time[..., None] * sigma.square(), variance[:, :, None] * sigma.square()
        return GridEstimate(h, (parts[0].to(real) + parts[1].to(real))[:, None])


@dataclass(frozen=True, kw_only=True)
class WidebandSettings(ModelSettings):
    architecture = Wideband
    on_grid = True
    kind: str = "wideband"
    stages: int
    width: int
    head: int

    def build(self, task: Task) -> Wideband:
        return Wideband(self.stages, self.width, self.head)


def unit_noise(y: Tensor, noise_var: Tensor, lattice: Lattice) -> tuple[Tensor, Tensor]:
    """The lattice's z (B, J, S, V, M, N) over its noise's deviation, and that deviation (B, J)."""
    sigma = (noise_var[:, None] * lattice.noise_gain.to(noise_var)).sqrt()
    return lattice.gather(y) / sigma.to(y.real.dtype)[..., None, None, None, None], sigma


def _credence(z: Tensor) -> Tensor:
    """Near 0 for an estimate with no more energy than pure noise would give it, else near 1.

    Without this, a small sample far below the noise would come out worse than zero.
    """
    energy = squared(z.detach()).sum((2, 3, 4, 5), keepdim=True)
    return 1 / (1 + FALSE_ENERGY**2 * math.prod(z.shape[2:]) / energy.square())


def _calibrated(error: Tensor) -> Tensor:
    """The network overrates its smallest errors: on validation channels, by 0.7 dB a decade."""
    mean = error.diagonal(0, 2, 3).real.mean(2)[..., None, None]
    return error * (mean / 0.15).clamp_max(1) ** 0.07


def _by_stream(error: Tensor, lattice: Lattice) -> tuple[Tensor, Tensor]:
    """With the cover code undone: the error's covariance (B, J, L, V, V), and the noise (J, L)."""
    undo = lattice.decoder.to(error.device).transpose(1, 2)  # (J, L, V, M)
    _, _, times, size = undo.shape
    error = error.view(*error.shape[:2], 1, times, size, times, size)
    error = (undo[..., None, None] * error * undo.conj()[:, :, None, None]).sum((4, 6))
    return error, undo.abs().square().sum(3).mean(2)
