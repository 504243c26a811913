"""The 3GPP spatial channel model, as the paper uses it."""

import math
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from cecnn.core.errors import real_number, whole_number
from cecnn.core.seeds import complex_normal, uniform
from cecnn.core.source import MAX_BS, MAX_MS, Channels, ChannelSource
from cecnn.core.source_settings import Built, ChannelSettings, Link
from cecnn.narrowband.channels.covariance import covariance_column
from cecnn.narrowband.channels.toeplitz import colour, toeplitz

MAX_CLUSTERS = 1000


def random_angles(generator: torch.Generator, *shape: int) -> Tensor:
    return (uniform(generator, *shape) - 0.5) * math.pi


def kronecker_channels(
    bs_column: Tensor, ms_column: Tensor, generator: torch.Generator
) -> Channels:
    """H = L_R W L_Tᵀ with white W, from the covariances' first columns (B, S) and (B, U)."""
    (count, bs), ms = bs_column.shape, ms_column.shape[1]
    h = colour(ms_column, complex_normal(generator, ms, bs, count))
    h = colour(bs_column, h.transpose(0, 1).contiguous())
    return Channels(h.permute(2, 0, 1).contiguous(), toeplitz(ms_column), bs_column)


class SpatialChannelModel(ChannelSource):
    """vec(H) ~ CN(0, C_T ⊗ C_R), with a fresh δ (cluster gains and angles) for every sample.

    Gains are uniform, sum to 1 and are shared by both sides. Angles are uniform on ±90°.
    A spread is the standard deviation of a cluster's Laplace density, in degrees.
    """

    spreads: tuple[float, float]

    def __init__(
        self, bs: int, ms: int, clusters: int = 3, spread_bs: float = 2, spread_ms: float = 35
    ) -> None:
        self.bs = whole_number("antennas.bs", bs, 1, MAX_BS)
        self.ms = whole_number("antennas.ms", ms, 1, MAX_MS)
        self.clusters = whole_number("channel.clusters", clusters, 1, MAX_CLUSTERS)
        self.spreads = (
            real_number("channel.spread_bs", spread_bs, 0, 360),
            real_number("channel.spread_ms", spread_ms, 0, 360),
        )

    def draw(self, count: int, generator: torch.Generator) -> Channels:
        gains = uniform(generator, count, self.clusters)
        gains /= gains.sum(1, keepdim=True)
        angles = [random_angles(generator, count, self.clusters) for _ in range(2)]
        bs_column, ms_column = (
            covariance_column(size, gains, side, math.radians(spread))
            for size, side, spread in zip((self.bs, self.ms), angles, self.spreads, strict=True)
        )
        channels = kronecker_channels(bs_column, ms_column, generator)
        return replace(channels, delta=torch.stack([gains, *angles], 2))


@dataclass(frozen=True, kw_only=True)
class ScmSettings(ChannelSettings):
    kind: str = "scm"
    clusters: int = 3
    spread_bs: float = 2
    spread_ms: float = 35

    def idle(self, source: ChannelSource) -> dict[str, str]:
        single = (side for side in ("bs", "ms") if getattr(source, side) == 1)
        return {f"channel.spread_{side}": f"antennas.{side} is 1" for side in single}

    def build(self, link: Link) -> Built:
        model = SpatialChannelModel(link.bs, link.ms, self.clusters, self.spread_bs, self.spread_ms)
        return Built(model, "scm", self, self.clusters)
