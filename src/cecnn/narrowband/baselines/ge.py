"""The gridded estimator: the paper's Assumption 1."""

import torch
from torch import Tensor

from cecnn.narrowband.baselines.sampled_prior import SampledPrior
from cecnn.narrowband.channels.toeplitz import toeplitz
from cecnn.narrowband.pilots import Pilots


class Gridded(SampledPrior):
    """The MMSE estimator for a δ that is uniform on P random draws: O(P S² U).

    With the exchange matrix J, T = (I + jJ)/√2 makes any Hermitian Toeplitz matrix real:
    Tᴴ C T = Re C − (Im C) J. Real eigenvectors halve the arithmetic and the memory.
    """

    def check(self, bs: int, pilots: Pilots) -> None:
        super().check(bs, pilots)
        self.check_memory("ge", bs, 4 * bs**2 + 96 * pilots.ms * max(pilots.ms, pilots.count))

    def set_grid(self, bs_column: Tensor, ms_covariance: Tensor) -> None:
        points, bs = bs_column.shape
        self.ms_covariance = ms_covariance
        self.bs_power = torch.empty(points, bs, dtype=torch.float32)
        self.bs_vectors = torch.empty(points, bs, bs, dtype=torch.float32)
        for rows in torch.arange(points).split(max(1, 2**20 // bs**2)):
            covariance = toeplitz(bs_column[rows])
            values, vectors = torch.linalg.eigh(covariance.real - covariance.imag.flip(-1))
            self.bs_power[rows], self.bs_vectors[rows] = (
                values.clamp_min(0).float(),
                vectors.float(),
            )

    def to_basis(self, y: Tensor) -> Tensor:
        return (y - 1j * y.flip(1)) * 0.5**0.5

    def from_basis(self, h: Tensor) -> Tensor:
        return (h + 1j * h.flip(1)) * 0.5**0.5
