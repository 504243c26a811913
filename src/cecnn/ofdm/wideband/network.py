"""The wideband network: one set of weights for any OFDM grid, pilot pattern and array."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import torch
from torch import Tensor

from cecnn.core.errors import InputError, whole_number
from cecnn.core.learned import Learned, export_of
from cecnn.core.model_settings import ModelSettings, Task
from cecnn.core.tensors import squared
from cecnn.ofdm.call import GridObservation
from cecnn.ofdm.estimator import GridEstimate, GridEstimator
from cecnn.ofdm.grid import Panel
from cecnn.ofdm.lattice import Lattice, as_combs
from cecnn.ofdm.lattice_estimator import LatticeEstimator
from cecnn.ofdm.noise.given import WIDEST_RATIO
from cecnn.ofdm.noise.model import Noise
from cecnn.ofdm.wideband.across_subcarriers import STRAY_ERROR, across_subcarriers
from cecnn.ofdm.wideband.across_symbols import SymbolErrors, across_symbols
from cecnn.ofdm.wideband.denoiser import Denoised, Denoiser, Weights
from cecnn.ofdm.wideband.live_antennas import on_live_antennas
from cecnn.ofdm.wideband.passes import clean
from cecnn.ofdm.wideband.slips import on_even_combs

SMALL_GRID = 2**13  # pilot entries; up to here accuracy comes before speed
FALSE_ENERGY = 0.2  # times the root of the pilot entries: what the denoiser leaves of pure noise
FAINT_USER = 3  # over the pilot entries: the share of LS that is kept where no signal shows
SHRUNK_ERROR = 0.3  # of a denoised channel's power: no more counts as error, or it shrinks twice
NO_ERROR = 1e-20  # of the noise: keeps the filters of an empty grid solvable
# The network overrates errors below this share of the noise: on validation channels, by 0.7 dB
# for each decade.
WELL_RATED_ERROR, OVERRATING = 0.15, 0.07

Effort = Literal["quick", "full", "twice"]  # see `Denoiser`


class Wideband(Learned, LatticeEstimator):
    """Denoises the pilots in angle and delay, then fills the grid with the sample's own filters.

    Only the first step is learned. All of it costs O(n log n) in the pilots, and sees only y/σ.
    """

    label = "wideband"
    export = "cecnn.ofdm.wideband.export.compiled"
    weighs_pilots = True

    def __init__(self, stages: int = 4, width: int = 20, head: int = 12) -> None:
        super().__init__()
        self.arguments = {
            "stages": whole_number("model.stages", stages, 2, 32),
            "width": whole_number("model.width", width, 1, 1024),
            "head": whole_number("model.head", head, 1, 1024),
        }
        self.denoiser = Denoiser(stages, width, head)

    def forward(self, z: Tensor, weights: Weights | None, array: Panel, effort: Effort) -> Denoised:
        """z (B, S, P, N) with unit noise -> the same without, and its error's covariance."""

        def to_panel(x: Tensor) -> Tensor:
            return x.unflatten(1, array)

        weights = weights and weights.seen_through(to_panel, lambda x: x.flatten(1, 3))
        if effort == "twice":
            signal, error = self.denoiser.on_two_grids(to_panel(z), weights)
        else:
            signal, error = self.denoiser(to_panel(z), weights, quick=effort == "quick")
        return Denoised(signal.flatten(1, 3), error)

    def native(
        self, array: Any = None, ms: Any = None, pilots: Any = None, *, bs: Any = None
    ) -> GridEstimator:
        """This network compiled to machine code for one array, for DMRS and plain combs."""
        if any(narrowband is not None for narrowband in (bs, ms, pilots)):
            raise InputError("On a grid, each call brings its streams and pilots. Give only array.")
        compiled: GridEstimator = export_of(self).NativeGridEstimator(self, array)
        return compiled

    def _calibrated(
        self, z: Tensor, weights: Weights | None, array: Panel, effort: Effort
    ) -> Denoised:
        signal, error = self(z, weights, array, effort)
        mean = error.detach().diagonal(0, 1, 2).real.mean(1)[:, None, None]
        error = error * (mean / WELL_RATED_ERROR).clamp_max(1) ** OVERRATING
        # Few pilots cannot rule out a weak user, and a decoder can do nothing with zeros.
        faint = (weights.first if weights else z) * min(0.5, FAINT_USER / z[0].numel())
        return Denoised(faint + _credence(signal) * (signal - faint), error)

    def compute(self, observation: GridObservation) -> GridEstimate:
        network = self.ready(observation.y.device)
        return on_live_antennas(
            lambda live: LatticeEstimator.compute(network, live.with_noise()), observation
        )

    def on_lattice(self, observation: GridObservation, lattice: Lattice) -> GridEstimate:
        """The six steps of docs/wideband.md, for the streams of one lattice."""
        y, symbols, subcarriers = observation.y, len(lattice.span), lattice.width
        times = lattice.times - lattice.span.start
        array, sets, streams = observation.array, *lattice.streams.shape
        noise, z = observation.noise[lattice], lattice.gather(y)  # step 1 has measured it
        # 2 to 4. Whiten, denoise in angle and delay, and check the residual.
        denoise = partial(self._calibrated, array=array, effort=_effort(observation, lattice))
        found = clean(on_even_combs(denoise, lattice), as_combs(z), lattice, noise)
        z, levels = found.signal.reshape(z.shape), _symbol_levels(noise, lattice)
        error, gain = _by_stream(found.error.detach().unflatten(0, (-1, sets)), lattice)
        own, trust = error.diagonal(0, 3, 4).real, levels.amin(2, True) / levels
        # 5. Filter along frequency. It must not smooth away what the check gave back.
        typical = (own * trust[:, :, None]).mean(3) * (1 - found.lean).view(-1, sets, 1).square()
        most = SHRUNK_ERROR * squared(z.detach()).mean((2, 3, 4, 5))[..., None] + NO_ERROR
        typical = typical.minimum(most.to(typical))
        h, unexplained = across_subcarriers(lattice, z, typical, subcarriers, trust)
        # 6. Filter along time.
        turning = 2 * gain[..., None] * levels[:, :, None] / (z.shape[2] * z.shape[5])
        sigma, lift = (
            part.view(-1, sets).repeat_interleave(streams, 1)
            for part in (found.sigma, noise.along(found.signal.detach()))
        )
        floor = (STRAY_ERROR * own + turning).flatten(1, 2)
        errors = SymbolErrors(error.flatten(1, 2), floor, lift[..., None])
        h, variance = _along_time(h, times, errors, trust, symbols, sigma[..., None, None])
        power = sigma.square()[:, None, :, None, None]
        parts = variance[:, None, ..., None] * power, unexplained[:, None, :, None] * power
        spread = _on_subcarriers(found.spread, lattice, subcarriers)
        return GridEstimate(h, parts[0].to(y.real.dtype) * spread + parts[1].to(y.real.dtype))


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


def _effort(observation: GridObservation, lattice: Lattice) -> Effort:
    if observation.y.shape[1] * observation.pilots.count <= SMALL_GRID:
        return "twice"
    return "quick" if len(lattice.times) > 1 else "full"


def _symbol_levels(noise: Noise, lattice: Lattice) -> Tensor:
    """(B, J, V): each pilot symbol's noise over the floor. A blank one's is huge."""
    levels = noise.combs.where(noise.weights.any((1, 3)), WIDEST_RATIO)
    return levels.view(-1, len(lattice.streams), *lattice.present.shape[:2]).mean(3)


def _along_time(
    h: Tensor, times: Tensor, errors: SymbolErrors, trust: Tensor, symbols: int, sigma: Tensor
) -> tuple[Tensor, Tensor]:
    """h (B, S, U, V, K) -> σ·ĥ (B, S, U, T, K), and the variance (B, U, T) over σ²."""
    inside = (times >= 0) & (times < symbols)
    if torch.equal(times[inside], torch.arange(symbols).to(times)) and (trust == 1).all():
        rows = slice(int((times < 0).sum()), int((times < symbols).sum()))
        variance = errors.covariance.diagonal(0, 2, 3).real[..., rows]
        return h[:, :, :, rows] * sigma[:, None].to(h.real), variance
    weights, variance = across_symbols(h.detach(), times, errors, symbols)
    weights = (weights * sigma).to(h.dtype)[:, None]
    with torch.inference_mode(False):  # so that `estimate` can hand it on as it is
        return weights @ h, variance


def _on_subcarriers(spread: Tensor, lattice: Lattice, subcarriers: int) -> Tensor | float:
    """(B·J, S, N) -> (B, S, U, 1, K), from each subcarrier's nearest cell."""
    if (spread == 1).all():  # white noise: all are one
        return 1
    sets, streams = lattice.streams.shape
    starts = lattice.places[0].amax((0, 1)).cummax(0).values
    cells = torch.searchsorted(starts, torch.arange(subcarriers)).clamp_max(len(starts) - 1)
    spread = spread[..., cells.to(spread.device)].unflatten(0, (-1, sets))
    return spread.repeat_interleave(streams, 1).transpose(1, 2)[:, :, :, None]


def _credence(z: Tensor) -> Tensor:
    """Near 0 for an estimate with no more energy than pure noise would give it, else near 1.

    Without this, a small sample far below the noise would come out worse than zero.
    """
    energy = squared(z.detach()).sum((1, 2, 3), keepdim=True)
    return 1 / (1 + FALSE_ENERGY**2 * math.prod(z.shape[1:]) / energy.square())


def _by_stream(error: Tensor, lattice: Lattice) -> tuple[Tensor, Tensor]:
    """With the cover code undone: the error's covariance (B, J, L, V, V), and the noise (J, L)."""
    undo = lattice.decoder.to(error.device).transpose(1, 2)  # (J, L, V, M)
    _, _, times, size = undo.shape
    error = error.view(*error.shape[:2], 1, times, size, times, size)
    error = (undo[..., None, None] * error * undo.conj()[:, :, None, None]).sum((4, 6))
    return error, undo.abs().square().sum(3).mean(2)
