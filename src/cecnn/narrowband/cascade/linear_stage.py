"""A fitted linear estimator for the cascade to lean on where the geometry is fixed."""

import torch
from torch import Tensor, nn

from cecnn.core import split
from cecnn.core.source import ChannelSource
from cecnn.narrowband.baselines.lmmse import channel_moments
from cecnn.narrowband.pilots import dft_matrix

FIT_SAMPLES = 50_000


class LinearStage(nn.Module):
    """LMMSE with a sample mean and covariance, blended with another estimate mode by mode.

    ĥ = m + V [w ⊙ Vᴴ(z − m) + g ⊙ (Vᴴ(ĥ′ − m) − w ⊙ Vᴴ(z − m))], with Wiener gains w and learned
    g. The input is in units of σ, so the prior is scaled by the SNR: the training SNR where the
    observed power agrees with it, and otherwise the nearest one that does.
    """

    mean: Tensor
    vectors: Tensor
    values: Tensor
    snr_span: Tensor

    def __init__(self, bs: int, bins: int) -> None:
        super().__init__()
        self.bins, size = bins, bs * bins
        self.register_buffer("mean", torch.zeros(2, size, 1))
        self.register_buffer("vectors", torch.zeros(2, size, size))
        self.register_buffer("values", torch.zeros(size, 1))
        self.register_buffer("snr_span", torch.ones(2))
        self.trust = nn.Parameter(torch.full((size, 1), 0.1))

    def fit(self, source: ChannelSource, snr_span: tuple[float, float], seed: int) -> None:
        """`snr_span` is the lowest and highest linear SNR of the LS estimate in training."""

        def prepared(h: Tensor) -> Tensor:
            if not source.noisy_entries:
                h = h / h.abs().square().mean((1, 2), keepdim=True).sqrt()
            return dft_matrix(self.bins)[:, : source.ms].to(h) @ h.mT

        mean, covariance = channel_moments(source, FIT_SAMPLES, seed, prepared)
        values, vectors = torch.linalg.eigh(covariance)
        self.mean.copy_(torch.view_as_real(mean.flatten()).T[..., None])
        self.vectors.copy_(torch.view_as_real(vectors).movedim(-1, 0))
        self.values.copy_(values.clamp_min(0)[:, None])
        self.snr_span.copy_(torch.tensor(snr_span))

    def forward(self, z: Tensor, other: Tensor, ms: int) -> Tensor:
        """Planes (2, M, B, S) of the observation and of the other estimate -> those of Ĥ."""
        bs = z.shape[3]
        z, other = (planes.transpose(2, 3).flatten(1, 2) for planes in (z, other))
        power = split.power(z).sum(0) / (bs * ms)
        doubt = 3 * (2 * power / (bs * ms)).sqrt()  # three standard errors of the power
        snr = (power - 1).maximum(self.snr_span[0]).minimum(self.snr_span[1])
        snr = snr.maximum(power - 1 - doubt).minimum(power - 1 + doubt).clamp_min(0)
        mean, prior = self.mean * snr.sqrt(), self.values * snr
        linear = self._to_modes(z - mean) * (prior / (prior + 1))
        modes = linear + self.trust * (self._to_modes(other - mean) - linear)
        h = mean + split.combine(self.vectors[0] @ modes, self.vectors[1] @ modes)
        return h.unflatten(1, (self.bins, bs)).transpose(2, 3)

    def _to_modes(self, planes: Tensor) -> Tensor:
        return split.combine(self.vectors[0].T @ planes, -(self.vectors[1].T @ planes))
