"""The linear MMSE estimator with a sample mean and covariance."""

from collections.abc import Iterable
from typing import Self

import torch
from torch import Tensor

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
        mean, covariance = moments(block.h for block in source.blocks(self.samples, seed, "fit"))
        self.set_prior(torch.zeros(1, dtype=torch.float64), mean[None], covariance[None])
        return self
