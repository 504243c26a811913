"""A wide mix of channel families, to train one network for many environments."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from cecnn.core.errors import InputError, real_number, whole_number
from cecnn.core.seeds import by_chance, complex_normal, log_uniform, uniform
from cecnn.core.source import Channels, ChannelSource
from cecnn.core.source_settings import MixSettings, Setup
from cecnn.core.torch_state import plain_torch
from cecnn.narrowband.channels.covariance import covariance_column
from cecnn.narrowband.channels.scm import (
    MAX_CLUSTERS,
    SpatialChannelModel,
    kronecker_channels,
    random_angles,
)
from cecnn.narrowband.pilots import Pilots

RAY_CLUSTERS, RAYS = 12, 6


class ChannelMix(ChannelSource):
    """Draws each sample from one of four families; the arguments are their shares.

    other_spreads  the spatial channel model with random spreads and more uneven gains
    rays           discrete rays in clusters, without Kronecker structure, some with line of sight
    uncorrelated   independent entries, alone or as a floor under clusters
    (the rest)     `base`, with a cluster count picked from `clusters`
    """

    def __init__(
        self,
        base: SpatialChannelModel,
        clusters: Sequence[int],
        other_spreads: float = 0,
        rays: float = 0,
        uncorrelated: float = 0,
    ) -> None:
        self.base, self.bs, self.ms = base, base.bs, base.ms
        self.clusters = [whole_number("mix.clusters", n, 1, MAX_CLUSTERS) for n in clusters]
        self.other_spreads = real_number("mix.other_spreads", other_spreads, 0, 1)
        self.rays = real_number("mix.rays", rays, 0, 1)
        self.uncorrelated = real_number("mix.uncorrelated", uncorrelated, 0, 1)
        if other_spreads + rays + uncorrelated > 1:
            raise InputError("The shares under mix add up to more than 1. Lower one of them.")

    @plain_torch()
    def draw(self, count: int, generator: torch.Generator) -> Channels:
        from_rays = by_chance(generator, self.rays, count)[:, 0]
        rays = int(from_rays.sum())
        h = torch.empty(count, self.bs, self.ms, dtype=torch.complex64, device=generator.device)
        if rays:
            h[from_rays] = self._rays(rays, generator)
        if rays < count:
            h[~from_rays] = self._clusters(count - rays, generator)
        # A mix goes with orthogonal pilots, whose noise variance depends on the power alone.
        return Channels.of_independent_streams(h)

    def _clusters(self, count: int, generator: torch.Generator) -> Tensor:
        family = uniform(generator, count, 1) * (1 - self.rays)
        varied = family < self.other_spreads + self.uncorrelated
        most = max(self.clusters)
        choices = torch.tensor(self.clusters, device=generator.device)
        used = choices[(uniform(generator, count, 1) * len(choices)).long()]
        gains = uniform(generator, count, most) ** (1 + 3 * varied * uniform(generator, count, 1))
        gains *= torch.arange(most, device=generator.device) < used
        gains /= gains.sum(1, keepdim=True)
        floor = log_uniform(generator, 1e-3, 1e3, count, 1).clamp_max(1)
        floor *= family < self.uncorrelated
        columns = []
        for size, usual, span in zip(
            (self.bs, self.ms), self.base.spreads, ((0.1, 30), (1, 60)), strict=True
        ):
            spread = torch.where(varied, log_uniform(generator, *span, count, 1), usual)
            angles = random_angles(generator, count, most)
            column = covariance_column(size, gains, angles, spread.deg2rad())
            column[:, 1:] *= 1 - floor
            columns.append(column)
        return kronecker_channels(columns[0], columns[1], generator).h

    def _rays(self, count: int, generator: torch.Generator) -> Tensor:
        """H = Σ g · a(θ) a(φ)ᵀ over rays, with cluster powers that fall off geometrically."""
        rank = torch.arange(RAY_CLUSTERS, device=generator.device)
        powers = log_uniform(generator, 0.2, 0.95, count, 1) ** rank
        powers *= rank < 1 + uniform(generator, count, 1) * 2 * RAY_CLUSTERS
        line_of_sight = by_chance(generator, 0.35, count) & (rank == 0)
        powers *= torch.where(line_of_sight, log_uniform(generator, 1, 30, count, 1), 1)
        amplitudes = (powers / powers.sum(1, keepdim=True) / RAYS).sqrt().float()
        gains = amplitudes[..., None] * complex_normal(generator, count, RAY_CLUSTERS, RAYS)
        steering = []
        for size, span in ((self.bs, (0.1, 8)), (self.ms, (0.5, 25))):
            spread = log_uniform(generator, *span, count, 1).deg2rad() * ~line_of_sight
            offsets = math.sqrt(12) * (uniform(generator, count, RAY_CLUSTERS, RAYS) - 0.5)
            angles = random_angles(generator, count, RAY_CLUSTERS, 1) + spread[..., None] * offsets
            lags = torch.arange(size, device=generator.device)
            phase = (-math.pi * angles.sin()).float().flatten(1)[..., None] * lags
            steering.append(torch.complex(phase.cos(), phase.sin()))
        h = steering[0].mT @ (gains.flatten(1)[..., None] * steering[1])
        return h / h.abs().square().mean((1, 2), keepdim=True).sqrt()


@dataclass(frozen=True, kw_only=True)
class ArrayMixSettings(MixSettings):
    sizes: list[list[int]]
    clusters: list[int]
    other_spreads: float = 0
    rays: float = 0
    uncorrelated: float = 0

    def build(self, tested: ChannelSource, seed: int) -> list[Setup]:
        if tested.spreads is None:
            raise InputError("It varies the spatial channel model. Use channel=scm.")
        if {len(size) for size in self.sizes} != {2}:
            raise InputError(f"mix.sizes is {self.sizes}. Give pairs of S and U, such as [[32,4]].")
        if not self.clusters:
            raise InputError("mix.clusters is empty. Give a list, such as [1,3,10].")
        shares = self.other_spreads, self.rays, self.uncorrelated
        bases = (SpatialChannelModel(bs, ms, 1, *tested.spreads) for bs, ms in self.sizes)
        return [(ChannelMix(base, self.clusters, *shares), Pilots.dft(base.ms)) for base in bases]
