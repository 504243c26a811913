"""What narrowband networks share: the scaling by σ, and the way to and from the MS angle domain."""

from abc import abstractmethod
from functools import lru_cache
from typing import Any, NamedTuple

import torch
from torch import Tensor

from cecnn.core.learned import Learned, export_of
from cecnn.core.split import real_form
from cecnn.core.torch_state import lasting, plain_torch
from cecnn.narrowband.estimator import Estimator, Observation
from cecnn.narrowband.pilots import Pilots, dft_matrix


class Frame(NamedTuple):
    """Real matrices between interleaved rows of Y or Ĥ and planes of M MS bins."""

    analysis: Tensor  # (2M, 2N)
    synthesis: Tensor  # (2M, 2U)
    gain: float  # ρ: in the planes, the noise variance is σ²/ρ


def interleaved(matrix: Tensor) -> Tensor:
    return real_form(matrix).unflatten(1, (2, -1)).mT.flatten(1).float()


@lru_cache(maxsize=64)
@lasting()
def ms_frame(pilots: Pilots, bins: int) -> Frame:
    """With orthogonal pilots: the LS estimate, then an M-point DFT over the MS axis.

    In general, the matched filter's output passes through G^(−1/2), with G = X′*X′ᵀ/ρ, on the way
    in and out. Any Hermitian block can still be expressed, and the blocks to be learned stay of
    order one. Eigenvalues are raised to 1/4 because G is singular for N < U.
    """
    dft = dft_matrix(bins)[:, : pilots.ms]
    values, vectors = torch.linalg.eigh(pilots.gram.conj() / pilots.gain)
    whiten = (vectors * values.clamp_min(0.25).rsqrt()) @ vectors.mH
    analysis = dft @ whiten @ pilots.matrix.conj() / pilots.gain
    return Frame(interleaved(analysis), interleaved(dft @ whiten), pilots.gain)


class Network(Learned, Estimator):
    """A learned estimator for narrowband snapshots."""

    chunk_entries = 2**18
    cost_in_c = 1  # of an entry, relative to the paper's CNN
    pilots: Pilots | None

    @abstractmethod
    def denoise(self, z: Tensor, ms: int) -> Tensor:
        """Planes (2, M, B, S) of a channel plus unit-variance noise -> those of the estimate."""

    def native(self, bs: int | None = None, ms: int | None = None, pilots: Any = None) -> Estimator:
        """This network compiled to machine code, for S×U antennas; by default, as trained."""
        compiled: Estimator = export_of(self).NativeEstimator(self, bs, ms, pilots)
        return compiled

    def revised_below(self) -> float:
        """The mean SNR of a call above which `revise` changes nothing. 0 if it never does."""
        return 0

    def ms_bins(self, ms: int) -> int:
        return ms

    def frame(self, pilots: Pilots) -> Frame:
        return ms_frame(pilots, self.ms_bins(pilots.ms))

    @plain_torch()
    def forward(self, y: Tensor, noise_var: Tensor, frame: Frame) -> Tensor:
        """y (B, S, N, 2) and σ² (B,) -> Ĥ (B, S, U, 2); the last axis is (real, imaginary)."""
        bs, ms = y.shape[1], frame.synthesis.shape[1] // 2
        sigma = (noise_var / frame.gain).sqrt().to(y.dtype)[:, None, None, None]
        rows = (y / sigma).to(self.precision).reshape(-1, 2 * y.shape[2])
        z = frame.analysis.to(rows) @ rows.T
        h = self.denoise(z.view(2, len(z) // 2, -1, bs), ms).reshape(len(z), -1)
        return (h.T @ frame.synthesis.to(rows)).view(-1, bs, ms, 2).to(y.dtype).mul_(sigma)

    def errors(self, y: Tensor, noise_var: Tensor, h: Tensor, pilots: Pilots) -> Tensor:
        """For training: ‖Ĥ − H‖² / (S·U), (B,), from complex y (B, S, N) and h (B, S, U)."""
        estimate: Tensor = self(torch.view_as_real(y), noise_var, self.frame(pilots))
        return 2 * (estimate - torch.view_as_real(h)).square().mean((1, 2, 3))

    def compute(self, observation: Observation) -> Tensor:
        network = self.ready(observation.y.device)
        y, frame = torch.view_as_real(observation.y), self.frame(observation.pilots)
        return torch.view_as_complex(network(y, observation.noise_var, frame))

    def default_pilots(self, count: int) -> Pilots:
        return self.pilots or super().default_pilots(count)
