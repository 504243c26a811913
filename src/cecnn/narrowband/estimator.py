"""The one interface of classical and learned estimators."""

import warnings
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from cecnn.core.allocator import reuse_freed_memory
from cecnn.core.errors import EstimateWarning, InputError
from cecnn.core.inputs import as_complex, noise_floor, noise_variances
from cecnn.core.method import Method
from cecnn.core.source import MAX_BS, Channels
from cecnn.core.tensors import as_tensor
from cecnn.core.torch_state import plain_torch
from cecnn.narrowband.noise.blind import Noise, blind_noise
from cecnn.narrowband.pilots import Pilots
from cecnn.narrowband.shapes import REAL, TRANSPOSED, looks_transposed
from cecnn.narrowband.spectrum import least_squares, to_angles


@dataclass(frozen=True)
class Observation:
    """A checked chunk of samples.

    y          (B, S, N) complex64 or complex128; the caller's memory, so never write to it
    noise_var  (B,) float64, positive
    truth      the channels behind y; None unless the estimator declares `genie`
    """

    y: Tensor
    noise_var: Tensor
    pilots: Pilots
    truth: Channels | None = None

    @property
    def one_noise_level(self) -> bool:
        """Whether all samples share σ², up to rounding, so that they can share a filter."""
        return bool(self.noise_var.max() < self.noise_var.min() * (1 + 1e-7))

    def noisy_spectrum(self) -> tuple[Tensor, Tensor]:
        """For orthogonal pilots: z = Q Xᴴ y / ρ = Q h + noise, (B, S, U), and σ²/ρ, (B, 1, 1)."""
        z = to_angles(least_squares(self.y, self.pilots))
        return z, (self.noise_var / self.pilots.gain).to(z.real.dtype)[:, None, None]


class Estimator(Method):
    """Estimates H from Y = H X′ + Z. A subclass writes `compute`, and `fit` if it has a prior."""

    @abstractmethod
    def compute(self, observation: Observation) -> Tensor:
        """Ĥ, (B, S, U)."""

    def revise(self, h: Tensor, observation: Observation, spare: int) -> None:
        """May change a whole call's estimates in place, given all its samples at once.

        σ² was measured on `spare` entries of each sample, or given if that is 0.
        """

    def check(self, bs: int, pilots: Pilots) -> None:
        if self.shape not in (None, (bs, pilots.ms)):
            raise InputError(
                "This estimator was made for antennas.bs={} and antennas.ms={}, ".format(
                    *self.shape
                )
                + f"but got {bs}×{pilots.ms}. Use that array, make an estimator for this one, "
                'or use "universal".'
            )

    def chunk_size(self, bs: int, columns: int) -> int:
        return max(1, self.chunk_entries // (bs * columns))

    def default_pilots(self, count: int) -> Pilots:
        return Pilots.dft(count if self.shape is None else self.shape[1], count)

    @plain_torch()
    def estimate(
        self, Y: Any, noise_var: Any = None, pilots: Any = None, *, truth: Channels | None = None
    ) -> Any:
        """Ĥ (..., S, U) from Y (..., S, N), in Y's array library, precision and device.

        noise_var  σ² per complex entry: a number, one per sample, or None to estimate it from Y
        pilots     the U×N matrix X′; by default the model's own, or else DFT pilots
        truth      the `Channels` behind Y, for genie-aided estimators

        Warns with `EstimateWarning` if Y's shape is doubtful, or its noise cannot be estimated.
        """
        given = as_tensor(Y, "Y").detach()
        y = _observations(given)
        *batch, bs, count = y.shape
        assumed = pilots is None and self.shape is None
        pilots = self._resolve_pilots(pilots, count)
        self.check(bs, pilots)
        y = y.reshape(-1, bs, count)
        variance = None if noise_var is None else noise_variances(noise_var, batch, y.device)
        truth = self._checked_truth(truth, (len(y), bs, pilots.ms))
        h = y.new_empty(len(y), bs, pilots.ms)
        if len(y):
            reuse_freed_memory()
            with torch.inference_mode():
                doubts = [self._fill(h, y, variance, pilots, truth)]
                if not given.is_complex():
                    doubts = [REAL, *doubts]
                elif assumed and looks_transposed(y, bool(batch)):
                    doubts = [TRANSPOSED, *doubts]
            for doubt in filter(None, doubts):
                warnings.warn(doubt, EstimateWarning, stacklevel=3)  # past the decorator
        h = h.reshape(*batch, bs, pilots.ms)
        return h if isinstance(Y, Tensor) else h.numpy()

    def _fill(
        self, h: Tensor, y: Tensor, variance: Tensor | None, pilots: Pilots, truth: Channels | None
    ) -> str | None:
        """Writes the estimates into h, chunk by chunk. Returns any doubt about the noise."""
        step = self.chunk_size(y.shape[1], max(pilots.count, pilots.ms))
        chunks = [slice(start, start + step) for start in range(0, len(y), step)]
        floor = torch.cat([noise_floor(y[rows], rows.start) for rows in chunks])
        if variance is None:
            noise = blind_noise(y, pilots, floor, examine=self.uses_noise)
        else:
            noise = Noise(variance.maximum(floor))
        for rows in chunks:
            known = None if truth is None else truth[rows]
            part = self.compute(Observation(y[rows], noise.variance[rows], pilots, known))
            if part.shape != h[rows].shape:
                raise InputError(
                    f"{type(self).__name__}.compute returned shape {tuple(part.shape)}. "
                    f"It must return (B, S, U) = {tuple(h[rows].shape)}."
                )
            h[rows] = part
            if noise.trust is not None:
                trust = noise.trust[rows, None, None].to(h.real)
                h[rows] = trust * h[rows] + (1 - trust) * least_squares(y[rows], pilots)
        if noise.trust is None:
            self.revise(h, Observation(y, noise.variance, pilots), noise.spare)
        return noise.warning

    def _resolve_pilots(self, given: Any, count: int) -> Pilots:
        if given is None:
            given = self.default_pilots(count)
        pilots = given if isinstance(given, Pilots) else Pilots(given)
        if pilots.count != count:
            raise InputError(
                f"The last axis of Y has length {count}, but the pilots are "
                f"{pilots.ms}×{pilots.count} (U×N). Pass Y as (..., S, N), with its own pilots."
            )
        return pilots

    def _checked_truth(self, truth: Channels | None, shape: tuple[int, ...]) -> Channels | None:
        if not self.genie:
            return None
        name = type(self).__name__
        if not isinstance(truth, Channels) or truth.h.shape != shape:
            raise InputError(f"{name} is genie-aided. Pass truth=, the Channels of shape {shape}.")
        if self.needs_delta and truth.bs_column is None:
            raise missing_delta(name)
        return truth


def missing_delta(name: str) -> InputError:
    return InputError(
        f"{name} needs the channel model's parameters δ, and a channel file has none. "
        "Leave it out, or use channel=scm; lmmse and gmm learn their prior from a file."
    )


def _observations(y: Tensor) -> Tensor:
    if y.ndim < 2 or 0 in y.shape[-2:] or y.shape[-2] > MAX_BS:
        raise InputError(
            f"Y has shape {tuple(y.shape)}. Pass it as (..., S, N), with 1 to {MAX_BS} antennas S "
            "and N ≥ 1 pilots; for a single pilot, use Y[..., None]."
        )
    return as_complex(y)
