"""What the gridded and the structured estimator share: a posterior over P draws of δ."""

from abc import abstractmethod
from typing import Self, cast

import torch
from torch import Tensor

from cecnn.core.errors import InputError, whole_number
from cecnn.core.method import not_fitted
from cecnn.core.seeds import seeded
from cecnn.core.source import ChannelSource
from cecnn.core.split import power, real_form
from cecnn.core.torch_state import lasting
from cecnn.narrowband.baselines.ms_modes import ms_modes
from cecnn.narrowband.estimator import Estimator, Observation, missing_delta
from cecnn.narrowband.pilots import Pilots

GROUP_ENTRIES = 2**17  # samples × grid points × entries handled at once; fits the cache
NEGLIGIBLE = -20.0  # a log-weight this far below the best one is lost in float32


class SampledPrior(Estimator):
    """ĥ = Σ_i softmax_i(log p(y | δ_i)) · W_δi y, for priors C_T,i ⊗ (T V_i Λ_i V_iᵀ Tᴴ).

    T is one unitary matrix and V_i is real. No SU×SU filter is formed: in the eigenbases of both
    sides, a filter is a gain for each entry.
    """

    needs_delta = True
    chunk_entries = 2**13

    ms_covariance: Tensor  # (P, U, U)
    bs_power: Tensor  # (P, S): Λ
    bs_vectors: Tensor | None = None  # (P, S, S): V; None stands for the identity

    def __init__(self, points: int | None = None) -> None:
        """`points` is P; the default is 16·S."""
        self.points = None if points is None else whole_number("points", points, 1, 10**6)
        self._pilots: Pilots | None = None

    @abstractmethod
    def set_grid(self, bs_column: Tensor, ms_covariance: Tensor) -> None:
        """Sets the attributes above from the covariances of the P draws."""

    @abstractmethod
    def to_basis(self, y: Tensor) -> Tensor:
        """Tᴴ Y along the BS axis of (B, S, N)."""

    @abstractmethod
    def from_basis(self, h: Tensor) -> Tensor:
        """T H along the BS axis of (B, S, U)."""

    @lasting()
    def fit(self, source: ChannelSource, seed: int = 0) -> Self:
        if source.spreads is None:
            raise missing_delta(type(self).__name__)
        self.check(source.bs, Pilots.dft(source.ms))
        grid = source.draw(self.points or 16 * source.bs, seeded(seed, "grid"))
        self.set_grid(cast(Tensor, grid.bs_column), grid.ms_covariance)
        self.shape, self._pilots = (source.bs, source.ms), None
        return self

    def check_memory(self, name: str, bs: int, bytes_per_point: int) -> None:
        points, most = self.points or 16 * bs, 2**31 // bytes_per_point
        if points > most:
            raise InputError(
                f"{name} would need over 2 GB for {points:,} grid points at this array size. "
                f"Set baselines.{name}.points={most} or less, or leave {name} out of estimators."
            )

    @lasting()
    def _prepare(self, pilots: Pilots) -> None:
        if self.shape is None:
            raise not_fitted(self)
        if pilots is not self._pilots:
            modes = ms_modes(self.ms_covariance, pilots)
            self._analysis = real_form(modes.analysis.mT).float()  # (P, 2n, 2N)
            self._synthesis = real_form(modes.synthesis.mT).mT.float().contiguous()  # (P, 2n, 2U)
            self._ms_power, self._pilots = modes.power.float(), pilots

    def compute(self, observation: Observation) -> Tensor:
        self._prepare(observation.pilots)
        y = self.to_basis(observation.y.to(torch.complex64))
        planes = torch.view_as_real(y).permute(3, 2, 0, 1).flatten(0, 1).contiguous()  # (2N, B, S)
        noise = observation.noise_var.float()
        noise = (noise[:1] if observation.one_noise_level else noise)[:, None]
        # A running softmax: the sums are rescaled whenever a better grid point turns up.
        best = planes.new_full((len(y),), -torch.inf)
        total = torch.zeros_like(best)
        h = planes.new_zeros(2 * observation.pilots.ms, *planes.shape[1:])
        step = max(1, GROUP_ENTRIES // y.numel())
        for start in range(0, len(self.bs_power), step):
            group = slice(start, start + step)
            modes, gain, score = self._analyse(planes, noise, group)
            leader = best.maximum(score.amax(0))
            decay, best, score = (best - leader).exp(), leader, score - leader
            rows = (score > NEGLIGIBLE).any(0).nonzero()[:, 0]
            weight = score[:, rows].clamp_min(NEGLIGIBLE - 10).exp()
            gain = (gain if len(noise) == 1 else gain[:, :, rows]) * weight[:, None, :, None]
            part = self._synthesise(modes.index_select(3, rows).mul_(gain[:, None]), group)
            total.mul_(decay).index_add_(0, rows, weight.sum(0))
            h.mul_(decay[:, None]).index_add_(1, rows, part)
        real, imag = (h / total[:, None]).unflatten(0, (2, -1))
        return self.from_basis(torch.complex(real, imag).permute(1, 2, 0))

    def _analyse(self, planes: Tensor, noise: Tensor, group: slice) -> tuple[Tensor, ...]:
        """Coordinates (G, 2, n, B, S), gains (G, n, B or 1, S) and log-likelihoods (G, B)."""
        _, count, bs = planes.shape
        analysis = self._analysis[group].to(planes)
        modes = (analysis.flatten(0, 1) @ planes.flatten(1)).view(len(analysis), -1, bs)
        if self.bs_vectors is not None:
            modes = modes @ self.bs_vectors[group].to(planes)
        modes = modes.view(len(analysis), 2, -1, count, bs)
        bs_power = self.bs_power[group, None, None].to(planes)
        precision = (
            self._ms_power[group, :, None, None].to(planes) * bs_power + noise
        ).reciprocal_()
        misfit = power(modes.transpose(0, 1)).mul_(precision).sum(3).sum(1)
        return modes, bs_power * precision, precision.log().sum((1, 3)) - misfit

    def _synthesise(self, modes: Tensor, group: slice) -> Tensor:
        """Sums filtered coordinates (G, 2, n, B, S) over the group: (2U, B, S)."""
        count, bs = modes.shape[3:]
        if self.bs_vectors is not None:
            modes = modes.flatten(1, 3) @ self.bs_vectors[group].to(modes).mT
        synthesis = self._synthesis[group].to(modes).flatten(0, 1).T
        return (synthesis @ modes.view(synthesis.shape[1], count * bs)).view(
            len(synthesis), count, bs
        )
