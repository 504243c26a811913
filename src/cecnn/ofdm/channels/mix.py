"""Many arrays, grids and environments at once, to train one network for all of OFDM."""

import math
import random
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from cecnn.core.errors import InputError, real_number, whole_number
from cecnn.core.seeds import by_chance, complex_normal, derive_seed, log_uniform, uniform
from cecnn.core.source import ChannelSource
from cecnn.core.source_settings import MixSettings
from cecnn.ofdm.channels.rays import RayModel
from cecnn.ofdm.channels.source import GridSource
from cecnn.ofdm.channels.tr38901 import TR38901
from cecnn.ofdm.grid import Grid, Panel, phasors
from cecnn.ofdm.pilots import GridPilots

MOST_ENTRIES = 8192  # of one sample
PANELS = [
    *[(1, 1, 1), (1, 1, 1), (1, 1, 2), (2, 1, 1), (1, 1, 3), (1, 1, 4), (2, 1, 2), (2, 1, 3)],
    *[(1, 2, 2), (1, 1, 8), (1, 1, 8), (2, 1, 4), (2, 2, 2), (1, 2, 4), (4, 1, 4), (3, 1, 3)],
    *[(1, 4, 4), (1, 4, 4), (1, 4, 4), (2, 2, 4), (2, 2, 4), (1, 1, 16), (2, 1, 8), (1, 3, 5)],
    *[(1, 1, 32), (1, 1, 32), (2, 4, 4), (2, 2, 8), (1, 4, 8), (2, 8, 2), (4, 2, 4), (1, 6, 6)],
    *[(2, 4, 2), (1, 8, 4), (1, 4, 4), (2, 4, 8), (2, 1, 2), (1, 1, 6)],
    *[(2, 4, 8), (2, 4, 8), (1, 8, 8), (1, 1, 64), (2, 8, 8), (1, 1, 128), (1, 16, 16)],
    *[(1, 1, 256), (2, 8, 16)],
]


class Impaired(GridSource):
    """What real hardware adds to `source`, each flaw in a share of the users.

    `array` is what the network is told, which need not be the truth.
    """

    def __init__(self, source: GridSource, array: Panel, severity: float) -> None:
        super().__init__(array, source.ms, source.grid)
        self.source, self.severity = source, severity

    def users(self, count: int, generator: torch.Generator) -> Tensor:
        def sometimes(share: float, low: float, high: float) -> Tensor:
            chosen = by_chance(generator, share * self.severity, count)
            return (chosen * log_uniform(generator, low, high, count, 1)).float()

        def centred(*shape: int) -> Tensor:
            return (2 * uniform(generator, count, *shape) - 1).float()

        def turned(radians: Tensor) -> Tensor:
            return torch.polar(torch.ones_like(radians), radians)

        symbols, subcarriers = self.grid_shape
        groups = self.source.array.groups
        chains = turned(sometimes(0.2, 0.1, 10) * centred(self.bs))
        chains *= (sometimes(0.15, 0.1, 1.5) * centred(self.bs)).exp()
        # Cyclic shifts delay each group on its own; filters round the band's edges off.
        shifts = phasors((sometimes(0.12, 0.003, 0.1) * centred(groups)).double(), subcarriers)
        edge = torch.linspace(-1, 1, subcarriers, device=generator.device).abs()
        band = (-sometimes(0.12, 0.1, 2) * edge ** (2 + 10 * centred(1).abs())).exp()
        time = torch.arange(symbols, device=generator.device)
        clock = sometimes(0.2, 0.01, 1) * time + sometimes(0.1, 0.01, 3) * centred(symbols)

        h = self.source.users(count, generator).unflatten(1, self.source.array)
        if h.shape[2] == h.shape[3]:  # either axis may be the vertical
            h = h.where(by_chance(generator, 0.5, count).view(-1, *[1] * 5), h.transpose(2, 3))
        h = h.flatten(2, 3)
        h = (h * (shifts * band[:, None])[:, :, None, None]).flatten(1, 2)
        h = h * (chains[:, :, None] * turned(clock)[:, None])[..., None]
        floor = sometimes(0.16, 1e-4, 100).clamp_max(1)[..., None, None]
        level = h.abs().square().mean((1, 2, 3), keepdim=True)
        # A floor that is white along all axes, or that keeps still over the symbols.
        diffuse = complex_normal(generator, *h.shape)
        still = by_chance(generator, 0.4, count)[..., None, None]
        diffuse = torch.where(still, diffuse[:, :, :1], diffuse)
        return h * (1 - floor).sqrt() + diffuse * (floor * level).sqrt()


@dataclass(frozen=True, kw_only=True)
class GridMixSettings(MixSettings):
    """Random scenarios. The share `tr38901` is UMi and UMa, and the rest is rays."""

    kind: str = "ofdm"
    scenarios: int
    tr38901: float

    def build(self, tested: ChannelSource, seed: int) -> list[tuple[GridSource, GridPilots]]:
        if not tested.grid_shape:
            raise InputError("It is made of OFDM grids. Use model=wideband.")
        share = real_number("mix.tr38901", self.tr38901, 0, 1)
        numbers = range(whole_number("mix.scenarios", self.scenarios, 1, 10_000))
        return [_scenario(random.Random(derive_seed(seed, "mix", n)), share) for n in numbers]


def _scenario(choose: random.Random, tr38901: float) -> tuple[GridSource, GridPilots]:
    def log_between(low: float, high: float) -> float:
        return low * (high / low) ** choose.random()

    urban = choose.random() < tr38901
    panel = Panel(*choose.choice([p for p in PANELS if not urban or p[0] <= 2]))
    antennas = panel.antennas
    # The network sees only the pilots, so each symbol and subcarrier here stands for a pilot one.
    symbols = choose.choice([1] * 8 + [2] * 6 + [3, 3, 4, 6, 14])
    symbols = min(symbols, max(1, 512 // antennas))
    most = min(1024, MOST_ENTRIES // (antennas * symbols))
    narrow = choose.random() < (0.06 if urban else 0.2)
    subcarriers = round(log_between(0.7, 24) if narrow else log_between(min(32, most), most))
    subcarriers = min(most, max(subcarriers, 1 if antennas > 1 else 2))
    spacing = log_between(30e3, 160e3) if urban else log_between(15e3, 500e3)
    grid = Grid(symbols, subcarriers, spacing)
    shared = subcarriers >= 8 and choose.random() < 0.1
    # Radians by which the fastest ray turns between pilot symbols, as km/h at 3.5 GHz.
    speed = min(10_000, log_between(0.01, 2) / (2 * math.pi * grid.symbol_duration) / 3.24)
    timing = choose.choice([0, 0.03]) / spacing if urban else 0.03 / spacing
    arguments = 1 + shared, grid
    source: GridSource
    told, belief = panel, choose.random()
    if urban:
        scenario = choose.choice(["umi", "uma"])
        source = TR38901(panel, *arguments, scenario, speed=(0, speed), timing_offset=timing)
    else:
        spread = min(10e-9, 1e-3 / spacing), min(2e-6, 0.15 / spacing)
        true = Panel(antennas, 1, 1) if belief > 0.93 else panel  # no structure in space
        source = RayModel(true, *arguments, 24, spread, speed=(0, speed), timing_offset=timing)
    if belief < 0.1:
        told = Panel(antennas, 1, 1)
    elif belief < 0.14:
        told = Panel(*choose.choice([p for p in PANELS if math.prod(p) == antennas]))
    return Impaired(source, told, 0.15 if urban else 1), _pilots(choose, grid, shared)


def _pilots(choose: random.Random, grid: Grid, shared: bool) -> GridPilots:
    size = grid.subcarriers
    values = np.ones((1 + shared, grid.symbols, size))
    values[1:, :, 1::2] = -1
    kind = choose.random()
    if size < 12 or shared or kind > 0.25:
        return GridPilots(values)
    if kind < 0.15:  # DC, and single tones
        gaps = [*range(size // 2, size // 2 + choose.choice([1, 1, 3]))]
        gaps += choose.sample(range(size), choose.choice([0, size // 30, size // 12]))
    elif kind < 0.22:
        start = choose.randrange(1, size // 2)
        gaps = [*range(start, start + choose.randrange(2, size // 2))]
    else:
        gaps = choose.sample(range(size), int(size * choose.uniform(0.1, 0.6)))
    values[..., gaps] = 0
    return GridPilots(values)
