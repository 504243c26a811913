"""The linear MMSE estimator with a sample mean and covariance."""

from collections.abc import Callable, Iterable
from typing import Self

import torch
from torch import Tensor

from cecnn.core.denoised_covariance import without_noise
from cecnn.core.errors import whole_number
from cecnn.core.source import ChannelSource
from cecnn.core.torch_state import lasting
from cecnn.narrowband.baselines.gaussian import GaussianPrior, check_dimension
from cecnn.narrowband.pilots import Pilots


def moments(blocks: Iterable[Tensor]) -> tuple[Tensor, Tensor]:
    """The mean (S, U) and covariance (SU, SU) of channels that arrive in blocks (B, S, U)."""
    count, first, second = 0, torch.tensor(0.0), torch.tensor(0.0)
    for block in blocks:
        h = block.to(torch.complex128)
        count, first = count + len(h), first + h.sum(0)
        second = second + h.flatten(1).T @ h.flatten(1).conj()
    mean = first / count
    return mean, second / count - torch.outer(mean.flatten(), mean.flatten().conj())


def noise_moment(
    source: ChannelSource, prepared: Callable[[Tensor], Tensor] = Tensor.clone
) -> Tensor:
    """The covariance (SU, SU) of the noise in a recording's channels."""
    rows = prepared(torch.cat([*source.noise_blocks(0)])).flatten(1).to(torch.complex128)
    return rows.T @ rows.conj() / len(rows)


def channel_moments(
    source: ChannelSource,
    count: int,
    seed: int,
    prepared: Callable[[Tensor], Tensor] = Tensor.clone,
) -> tuple[Tensor, Tensor]:
    """Of `count` channels, without any noise. If they hold some, `prepared` must be linear."""
    mean, covariance = moments(prepared(block.h) for block in source.blocks(count, seed, "fit"))
    if source.noisy_entries:
        entries = source.available(count) * source.noisy_entries
        covariance = without_noise(covariance, noise_moment(source, prepared), entries)
    return mean, covariance


class LMMSE(GaussianPrior):
    """ĥ = m + C Xᴴ (X C Xᴴ + σ²I)⁻¹ (y − X m), with m and C from `samples` training channels."""

    def __init__(self, samples: int = 50_000) -> None:
        self.samples = whole_number("samples", samples, 1, 10**9)

    def check(self, bs: int, pilots: Pilots) -> None:
        super().check(bs, pilots)
        check_dimension("lmmse", bs, pilots.ms)

    @lasting()
    def fit(self, source: ChannelSource, seed: int = 0) -> Self:
        check_dimension("lmmse", source.bs, source.ms)
        mean, covariance = channel_moments(source, self.samples, seed)
        self.set_prior(torch.zeros(1, dtype=torch.float64), mean[None], covariance[None])
        return self
