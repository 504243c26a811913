"""The noise floor that many samples show together: the flat part of their covariance's spectrum."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from cecnn.core.tensors import squared

LONGEST_RUN, SHORTEST_RUN = 128, 4  # entries whose covariance is taken
SAMPLES_PER_ENTRY = 8
LEAST_SHARE = 1 / 4  # of the eigenvalues, for a floor
SLACK = 1.05  # on the spread of noise eigenvalues, whose law holds for large matrices
HIDDEN_MODES = 2  # so many modes of a channel typically lie just below what can be detected


class Floor(NamedTuple):
    level: float
    uncertainty: float  # relative
    basis: Tensor  # (runs, L, L): its directions, and columns of zeros for the others

    def of_each(self, y: Tensor) -> Tensor:
        """The power that vectors y (n, entries) have in those directions, (n,)."""
        inside = _runs(y, self.basis.shape[1]) @ self.basis
        return squared(inside).sum((0, 2)) / squared(self.basis).sum()


def _runs(y: Tensor, length: int) -> Tensor:
    """(n, entries) -> (runs, n, length)."""
    return y.unfold(1, length, length).transpose(0, 1).to(torch.complex128)


def _spectra(y: Tensor) -> tuple[Tensor, Tensor] | None:
    """The eigenvalues (runs, L) and eigenvectors of the runs' covariances, given enough samples."""
    count, entries = y.shape
    longest = min(LONGEST_RUN, count // SAMPLES_PER_ENTRY, entries)
    if longest < SHORTEST_RUN:
        return None
    runs = _runs(y, entries // math.ceil(entries / longest))
    values, vectors = torch.linalg.eigh(runs.mH @ runs / count)
    return values.clamp_min(0), vectors


def highest_floor(y: Tensor) -> float:
    """White noise is in every direction, so the quietest ones bound its level."""
    if (spectra := _spectra(y)) is None:
        return math.inf
    length = spectra[0].shape[1]
    quietest = spectra[0][:, : math.ceil(LEAST_SHARE * length)].mean()
    return float(quietest) / (1 - math.sqrt(length / len(y))) ** 2


def common_floor(y: Tensor) -> Floor | None:
    """From vectors y (n, entries) whose noise is white and of one level. None if there is none.

    The m eigenvalues of noise alone lie within σ²(1 ± √γ)², with γ = m/n (Marchenko and Pastur).
    Each of the r modes of the channel takes the share 1/n from them.
    """
    if (spectra := _spectra(y)) is None:
        return None
    (values, vectors), count, length = spectra, len(y), spectra[0].shape[1]
    sizes = torch.arange(1, length + 1)
    root = (sizes / (count - length + sizes)).sqrt()
    flat = values <= values[:, :1] * SLACK * ((1 + root) / (1 - root)) ** 2
    size = (flat * sizes).amax(1)
    share = float(size.sum()) / values.numel()
    if share < LEAST_SHARE or (size == length).all():  # without a signal, all may be one
        return None
    energy = values.cumsum(1).gather(1, size[:, None] - 1)[:, 0] / (1 - (length - size) / count)
    typical = share * length
    by_chance, hidden = (count * float(size.sum())) ** -0.5, HIDDEN_MODES / (count * typical) ** 0.5
    basis = vectors * (sizes <= size[:, None, None])
    return Floor(float(energy.sum() / size.sum()), math.hypot(by_chance, hidden), basis)
