"""3GPP TR 38.901 uplink channels, simulated by Sionna."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import torch
from torch import Tensor

from cecnn.core.errors import InputError, import_extra, number_range, one_of, real_number
from cecnn.core.seeds import uniform
from cecnn.core.source import ChannelSource
from cecnn.core.source_settings import Built, ChannelSettings, Link
from cecnn.ofdm.channels.source import GridSource, idle_on_grid, simulated_grid
from cecnn.ofdm.grid import Grid

SCENARIOS = ("umi", "uma", "rma", "cdl-a", "cdl-b", "cdl-c", "cdl-d", "cdl-e")
RAY_ENTRIES = 2**11  # antennas × symbols × users in a call; Sionna holds every ray of each
ON_CPU = {"precision": "single", "device": "cpu"}


def import_sionna() -> ModuleType:
    with torch.random.fork_rng(devices=[]):  # the import reseeds torch at random
        return import_extra("sionna.phy", "sionna")


@contextmanager
def sionna_seeded(seed: int) -> Iterator[None]:
    """Sionna draws from a global generator. This seeds it, and puts the user's state back."""
    generator = import_sionna().config.torch_rng("cpu")
    state = generator.get_state()
    with torch.random.fork_rng(devices=[]):
        generator.manual_seed(seed)
        torch.default_generator.manual_seed(seed + 1)
        try:
            yield
        finally:
            generator.set_state(state)


class TR38901(GridSource):
    """Users with one omnidirectional antenna, seen by a half-wavelength panel of 38.901 elements.

    Two groups are ±45° polarisations, and rows are the vertical. There is no path loss.

    scenario       umi, uma or rma, each user in a drop of its own; or cdl-a to cdl-e
    delay_spread   seconds, for CDL
    speed          km/h: a number, or [low, high] for uniform
    timing_offset  seconds; each user's delays shift by up to this much, either way
    """

    def __init__(
        self,
        array: Sequence[int],
        ms: int,
        grid: Grid,
        scenario: str = "uma",
        delay_spread: float = 300e-9,
        speed: float | Sequence[float] = 3,
        carrier: float = 3.5e9,
        timing_offset: float = 0,
    ) -> None:
        super().__init__(array, ms, grid)
        self.scenario = one_of("channel.scenario", scenario, SCENARIOS)
        self.delay_spread = real_number("channel.delay_spread", delay_spread, 1e-12, 1e-3)
        self.speed = number_range("channel.speed", speed, 0, 10_000)
        self.carrier = real_number("channel.carrier", carrier, 0.5e9, 100e9)
        self.timing_offset = real_number("channel.timing_offset", timing_offset, 0, 1)
        if self.array.groups > 2:
            raise InputError(
                f"antennas.array has {self.array.groups} groups, and a TR 38.901 panel has one or "
                "two polarisations. Give [1,ROWS,COLUMNS] or [2,ROWS,COLUMNS]."
            )
        import_sionna()

    def users(self, count: int, generator: torch.Generator) -> Tensor:
        step = max(1, RAY_ENTRIES // (self.bs * self.grid.symbols))
        parts = []
        for start in range(0, count, step):
            size = min(step, count - start)
            with sionna_seeded(int(uniform(generator, 1) * 2**32)):
                gains, delays = self._paths(size)
            offsets = self.timing_offset * (2 * uniform(generator, size, 1).cpu() - 1)
            # Sionna's order is polarisation, column, row.
            groups, rows, columns = self.array
            gains = gains.reshape(size, groups, columns, rows, -1, self.grid.symbols)
            gains = gains.permute(0, 1, 3, 2, 5, 4).flatten(1, 4)
            parts.append(gains @ self.grid.delayed(delays.reshape(size, -1) + offsets))
        return torch.cat(parts).unflatten(1, (self.bs, -1)).to(generator.device)

    def _paths(self, count: int) -> tuple[Tensor, Tensor]:
        channel = import_sionna().channel
        models, (groups, rows, columns) = channel.tr38901, self.array
        polarisation = ("dual", "cross") if groups == 2 else ("single", "V")
        link: dict[str, Any] = {
            "carrier_frequency": self.carrier,
            "bs_array": models.AntennaArray(
                rows, columns, *polarisation, "38.901", self.carrier, **ON_CPU
            ),
            "ut_array": models.AntennaArray(1, 1, "single", "V", "omni", self.carrier, **ON_CPU),
            "direction": "uplink",
            **ON_CPU,
        }
        low, high = (speed / 3.6 for speed in self.speed)
        timing = self.grid.symbols, 1 / self.grid.symbol_duration
        if self.scenario.startswith("cdl"):
            letter = self.scenario[-1].upper()
            model = models.CDL(letter, self.delay_spread, min_speed=low, max_speed=high, **link)
            return tuple(model(count, *timing))
        if self.scenario != "rma":
            link["o2i_model"] = "low"
        kind = {"umi": models.UMi, "uma": models.UMa, "rma": models.RMa}[self.scenario]
        model = kind(enable_pathloss=False, enable_shadow_fading=False, **link)
        model.set_topology(
            *channel.gen_single_sector_topology(
                count, 1, self.scenario, min_ut_velocity=low, max_ut_velocity=high, **ON_CPU
            )
        )
        return tuple(model(*timing))


@dataclass(frozen=True, kw_only=True)
class TR38901Settings(ChannelSettings):
    kind: str = "tr38901"
    scenario: str
    delay_spread: float
    speed: float | list[float]
    carrier: float
    timing_offset: float

    def idle(self, source: ChannelSource) -> dict[str, str]:
        reasons = idle_on_grid(source)
        if not self.scenario.startswith("cdl"):
            reasons["channel.delay_spread"] = f"{self.scenario} draws its own, unlike CDL"
        return reasons

    def build(self, link: Link) -> Built:
        return simulated_grid(TR38901, self, link)
