"""A fast wideband channel model: clusters of rays, with delay, angle, Doppler and polarisation."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from cecnn.core.errors import number_range, real_number, whole_number
from cecnn.core.seeds import by_chance, complex_normal, log_uniform, uniform
from cecnn.core.source import ChannelSource
from cecnn.core.source_settings import Built, ChannelSettings, Link
from cecnn.ofdm.channels.source import GridSource, idle_on_grid, simulated_grid
from cecnn.ofdm.grid import Grid, phasors

RAYS = 8  # in each cluster
SPEED_OF_LIGHT = 299_792_458


def _normal(generator: torch.Generator, *shape: int) -> Tensor:
    return torch.randn(shape, generator=generator, dtype=torch.float64, device=generator.device)


class RayModel(GridSource):
    """H[g, r, c, t, k] = Σ_i α_gi · exp j2π(v_i r + u_i c + ν_i t − τ_i f_k), over rays i.

    Each user draws an environment of its own, so that one stream spans indoor to rural channels.

    clusters       the most clusters; the number is drawn for each user
    delay_spread   the rms delay spread in seconds: a number, or [low, high] for log-uniform
    line_of_sight  the share of users with a direct ray
    speed          km/h: a number, or [low, high] for uniform
    timing_offset  seconds; each user's delays shift by up to this much, either way
    """

    def __init__(
        self,
        array: Sequence[int],
        ms: int,
        grid: Grid,
        clusters: int = 24,
        delay_spread: float | Sequence[float] = (20e-9, 1e-6),
        line_of_sight: float = 0.4,
        speed: float | Sequence[float] = 3,
        carrier: float = 3.5e9,
        timing_offset: float = 0.5e-6,
    ) -> None:
        super().__init__(array, ms, grid)
        self.clusters = whole_number("channel.clusters", clusters, 1, 100)
        self.delay_spread = number_range("channel.delay_spread", delay_spread, 1e-12, 1e-3)
        self.line_of_sight = real_number("channel.line_of_sight", line_of_sight, 0, 1)
        self.speed = number_range("channel.speed", speed, 0, 10_000)
        self.carrier = real_number("channel.carrier", carrier, 1e6, 1e12)
        self.timing_offset = real_number("channel.timing_offset", timing_offset, 0, 1)

    def users(self, count: int, generator: torch.Generator) -> Tensor:
        powers, delays, direct = self._profile(count, generator)
        vertical, horizontal = self._directions(count, generator)
        factors = (
            self._gains(powers, direct, generator),
            phasors(vertical, self.array.rows),
            phasors(horizontal, self.array.columns),
            phasors(self._dopplers(count, generator), self.grid.symbols),
        )
        rays = factors[0]
        for factor in factors[1:]:
            rays = (rays[..., None] * factor[:, :, None]).flatten(2)
        return (rays.mT @ self.grid.delayed(delays)).unflatten(1, (self.bs, -1))

    def _profile(self, count: int, generator: torch.Generator) -> tuple[Tensor, Tensor, Tensor]:
        """The rays' powers and delays (B, rays), and whether the first ray is direct (B, 1)."""
        shape = (count, self.clusters, 1)
        rank = torch.arange(self.clusters, device=generator.device)[:, None]
        used = rank <= 1.3 * self.clusters * uniform(generator, count, 1, 1) ** 1.3
        delays = -(1 - uniform(generator, *shape)).log() * (rank > 0)
        decay = 0.7 + 2.3 * uniform(generator, count, 1, 1)
        shadowing = (0.5 + uniform(generator, count, 1, 1)) * _normal(generator, *shape)
        powers = (used * (shadowing - decay * delays).exp()).expand(-1, -1, RAYS).flatten(1).clone()
        # 3GPP gives a cluster one delay; in measurements its rays trail off.
        trail = log_uniform(generator, 0.01, 1, count, 1) * by_chance(generator, 0.6, count)
        lags = -(1 - uniform(generator, *powers.shape)).log()
        delays = delays.expand(-1, -1, RAYS).flatten(1) + trail * lags
        delays[:, 0] = 0
        # The spread is that of the scattered rays. One cluster without a trail has none.
        powers /= powers.sum(1, keepdim=True)
        mean = (powers * delays).sum(1, keepdim=True)
        spread = (powers * (delays - mean).square()).sum(1, keepdim=True).sqrt().clamp_min(0.05)
        delays *= log_uniform(generator, *self.delay_spread, count, 1) / spread
        delays += self.timing_offset * (2 * uniform(generator, count, 1) - 1)
        direct = by_chance(generator, self.line_of_sight, count)
        powers[:, :1] += direct * log_uniform(generator, 0.3, 100, count, 1)
        return powers, delays, direct

    def _gains(self, powers: Tensor, direct: Tensor, generator: torch.Generator) -> Tensor:
        """α, (B, rays, G). The groups range from independent to equal but for a phase."""
        (count, rays), groups = powers.shape, self.array.groups
        apart = log_uniform(generator, 0.01, 10, count, 1).clamp_max(1).repeat(1, rays)
        apart[:, :1] *= ~direct
        common = phasors(
            uniform(generator, count, rays, 1) + uniform(generator, count, 1, groups), 1, 1
        )
        own = complex_normal(generator, count, rays, groups)
        weights = [(powers * share).sqrt().float()[..., None] for share in (1 - apart, apart)]
        return weights[0] * common[..., 0] + weights[1] * own

    def _scattered(
        self, count: int, generator: torch.Generator, *spans: tuple[float, float]
    ) -> Tensor:
        """Angles (B, rays) about zero. The spans are of the spread among and within clusters."""
        among, within = (log_uniform(generator, *span, count, 1, 1).deg2rad() for span in spans)
        centres = among * _normal(generator, count, self.clusters, 1)
        return (centres + within * _normal(generator, count, self.clusters, RAYS)).flatten(1)

    def _directions(self, count: int, generator: torch.Generator) -> tuple[Tensor, Tensor]:
        """v and u, in turns from one row or column to the next."""
        azimuth, elevation = ((uniform(generator, count, 1) - 0.5) * span for span in (2.4, 0.8))
        azimuth = azimuth + self._scattered(count, generator, (2, 90), (0.2, 15))
        elevation = elevation + self._scattered(count, generator, (0.5, 30), (0.1, 8))
        row_spacing = (1.5 * uniform(generator, count, 1) - 0.5).clamp_min(0.5)  # wavelengths
        return row_spacing * elevation.sin(), 0.5 * azimuth.sin() * elevation.cos()

    def _dopplers(self, count: int, generator: torch.Generator) -> Tensor:
        """ν, in turns from one symbol to the next."""
        low, high = self.speed
        speed = (low + (high - low) * uniform(generator, count, 1)) / 3.6
        heading = 2 * math.pi * uniform(generator, count, 1)
        heading = heading + self._scattered(count, generator, (20, 180), (3, 25))
        return speed / SPEED_OF_LIGHT * self.carrier * self.grid.symbol_duration * heading.cos()


@dataclass(frozen=True, kw_only=True)
class RaySettings(ChannelSettings):
    kind: str = "rays"
    clusters: int
    delay_spread: float | list[float]
    line_of_sight: float
    speed: float | list[float]
    carrier: float
    timing_offset: float

    def idle(self, source: ChannelSource) -> dict[str, str]:
        reasons = idle_on_grid(source)
        if "channel.speed" in reasons or self.speed in (0, [0, 0]):
            reasons["channel.carrier"] = "it sets only the Doppler shift, and this grid shows none"
        return reasons

    def build(self, link: Link) -> Built:
        return simulated_grid(RayModel, self, link)
