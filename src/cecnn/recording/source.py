"""A recording as a source: noisy observations, and no true channel."""

import copy
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Tensor

from cecnn.channels import GridPilots, Pilots
from cecnn.channels.recorded import HELD_OUT
from cecnn.core.errors import InputError
from cecnn.core.seeds import complex_normal, seeded
from cecnn.core.source import AnyPilots, Channels, ChannelSource, Examples, Snrs, drawn_snrs
from cecnn.core.source_settings import Setup
from cecnn.core.tensors import squared
from cecnn.estimators import LinearLS
from cecnn.narrowband.spectrum import least_squares
from cecnn.recording.pairs import PROBE, probed, unbiased
from cecnn.recording.patterns import on_grid
from cecnn.recording.rows import Rows

RUNS = 20  # of neighbouring samples; two each are for validation and for testing
TURNS = 64  # training's turns among the patterns are about in proportion to their samples
NOISE_DRAWS = 2  # on a grid, for each sample that a covariance is fitted on


@dataclass(frozen=True)
class Part:
    """Some samples of one pilot pattern."""

    pilots: Pilots | GridPilots
    rows: Rows
    numbers: Tensor  # (n,): among those rows
    places: Tensor  # (n,): in the file
    gains: Tensor  # (n,): they bring the rows to the recording's one level of noise

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, some: Tensor | slice) -> "Part":
        kept = {name: getattr(self, name)[some] for name in ("numbers", "places", "gains")}
        return replace(self, **kept)

    def read(self, noise_var: float, generator: torch.Generator) -> Tensor:
        """(n, S, pilots). A dead antenna gets noise, like a live one that hears nothing."""
        y = (self.rows[self.numbers] * self.gains.float()[:, None, None]).to(generator.device)
        if (dead := y.isnan()).any():
            y = y.where(~dead, complex_normal(generator, *y.shape) * noise_var**0.5)
        return y


class Recording(ChannelSource):
    """Scaled so that all samples have the same noise, and their channels unit power on average.

    noise_var    that noise
    uncertainty  its relative standard error, if it was measured
    doubt        the lowest and the highest factor by which the true noise may differ from it
    """

    size: int

    def __init__(
        self,
        parts: list[Part],
        noise_var: float,
        uncertainty: float,
        doubt: tuple[float, float],
        split_seed: int,
        array: tuple[int, int, int] | None,
    ) -> None:
        self.parts, self.size, self.pilots = parts, sum(map(len, parts)), parts[0].pilots
        self.noise_var, self.uncertainty, self.doubt = noise_var, uncertainty, doubt
        self.split_seed, self.array = split_seed, array
        self.bs, self.ms = parts[0].rows.shape[0], self.pilots.ms
        if isinstance(self.pilots, GridPilots):
            self.grid_shape, power = self.pilots.grid_shape, self.pilots.power
            self.noisy_entries = self.bs * self.pilots.count
        else:
            power, self.noisy_entries = sent_power(self.pilots), self.bs * self.ms
        self.snr_db = round(10 * math.log10(power / noise_var), 1)

    def _of(self, parts: list[Part]) -> "Recording":
        some = copy.copy(self)
        vars(some).pop("_splits", None)
        some.parts = [part for part in parts if len(part)]
        some.size = sum(map(len, parts))
        return some

    @cached_property
    def _splits(self) -> dict[str, "Recording"]:
        places = torch.cat([part.places for part in self.parts]).unique()
        if len(places) < 3:
            raise InputError(
                f"{len(places)} usable samples cannot be split for training, validation and "
                "testing. Record more, or evaluate only estimators that fit nothing."
            )
        count = min(RUNS, len(places))
        held, order = max(1, round(HELD_OUT * count)), seeded(self.split_seed, "split")
        runs = torch.randperm(count, generator=order).tensor_split([held, 2 * held])
        own = [torch.searchsorted(places, p.places) * count // len(places) for p in self.parts]
        return {
            name: self._of(
                [p[torch.isin(run, chosen)] for p, run in zip(self.parts, own, strict=True)]
            )
            for name, chosen in zip(("test", "val", "train"), runs, strict=True)
        }

    def split(self, name: str) -> "Recording":
        """Neighbouring samples are alike, so whole runs of them go to one side."""
        return self._splits[name]

    def setups(self) -> list[Setup]:
        """What training draws from in turn."""
        turns = 1 if len(self.parts) == 1 else TURNS
        setups: list[Setup] = [
            (self._of([part]), part.pilots)
            for part in self.parts
            for _ in range(math.ceil(turns * len(part) / self.size))
        ]
        return [setups[n] for n in torch.randperm(len(setups), generator=seeded("turns"))]

    def examples(
        self, count: int, pilots: AnyPilots, snrs: Snrs, generator: torch.Generator, draws: int = 1
    ) -> Examples:
        """`count` pairs. The probe also lowers the SNR, where that is asked for."""
        part = self._drawn(count, generator)
        return self._pairs(part, drawn_snrs(snrs, count, generator), generator)

    def fixed_pairs(
        self, count: int, snr_db: float, *key: object
    ) -> Iterator[tuple[Examples, AnyPilots]]:
        """For scoring, in blocks of one pattern."""
        for number, part in enumerate(self._shuffled(count)):
            yield self._pairs(part, snr_db, seeded(*key, number)), part.pilots

    def _pairs(self, part: Part, snr_db: float | Tensor, generator: torch.Generator) -> Examples:
        """The targets are LS estimates (2B, S, U), or on a grid the pilots received, like Y."""
        lower = torch.as_tensor(self.snr_db - snr_db, dtype=torch.float64, device=generator.device)
        added = (10 ** (lower / 10) - 1).clamp_min(PROBE).expand(len(part))
        y, targets = probed(part.read(self.noise_var, generator), self.noise_var, added, generator)
        noise_var = (self.noise_var * (1 + added)).repeat_interleave(2)
        if isinstance(part.pilots, Pilots):
            return Examples(least_squares(targets, part.pilots), y, noise_var)
        return Examples(on_grid(targets, part.pilots), on_grid(y, part.pilots), noise_var)

    def errors(
        self, estimates: Tensor, targets: Tensor, pilots: AnyPilots, level: float = 1
    ) -> Tensor:
        """Each pair's unbiased error per entry, if the noise is `level` times `noise_var`."""
        if isinstance(pilots, GridPilots):
            used, root = pilots.used.to(targets.device), sent_power(pilots) ** 0.5
            estimates, targets = (
                y[..., used] / root for y in (pilots.transmit(estimates), targets)
            )
        estimates, targets = (part.to(torch.complex128) for part in (estimates, targets))
        middle = ((targets[::2] + targets[1::2]) / 2).repeat_interleave(2, 0)
        targets = middle + level * (targets - middle)
        distances = squared(estimates - targets).flatten(1).mean(1)
        return unbiased(distances, targets, level * self.noise_var * noise_gain(pilots))

    def _drawn(self, count: int, generator: torch.Generator) -> Part:
        part = self.parts[0]
        picks = torch.randint(len(part), (count,), generator=generator, device=generator.device)
        return part[picks.cpu()]

    def _shuffled(self, count: int) -> Iterator[Part]:
        """In blocks. A prefix should stand for the whole."""
        order = torch.randperm(self.size, generator=seeded(self.split_seed, "order"))
        for part, ranks in zip(self.parts, order.split([*map(len, self.parts)]), strict=True):
            chosen = ranks.argsort()[: int((ranks < count).sum())]
            yield from (part[some] for some in chosen.split(self.block) if len(some))

    def draw(self, count: int, generator: torch.Generator) -> Channels:
        """LS estimates, noise included."""
        part = self._drawn(count, generator)
        return _least_squares(part.read(self.noise_var, generator), part.pilots)

    def blocks(self, count: int, *key: object) -> Iterator[Channels]:
        for number, part in enumerate(self._shuffled(count)):
            yield _least_squares(part.read(self.noise_var, seeded(*key, number)), part.pilots)

    def noise_blocks(self, count: int) -> Iterator[Tensor]:
        """Impulses give the covariance exactly. A grid has too many entries, and gets draws."""
        sigma = self.noise_var**0.5
        if isinstance(self.pilots, Pilots):
            root = torch.linalg.qr(self.pilots.pseudo_inverse).R.to(torch.complex64)
            impulses = torch.eye(self.noisy_entries).view(-1, self.bs, self.ms).to(root)
            yield impulses @ root * (sigma * self.noisy_entries**0.5)
            return
        for number, part in enumerate([*self._shuffled(count)] * NOISE_DRAWS):
            noise = complex_normal(seeded("noise", number), len(part), *part.rows.shape)
            yield _least_squares(sigma * noise, part.pilots).h


def sent_power(pilots: Pilots | GridPilots) -> float:
    """What an element with a pilot receives, on average, through channels of unit power."""
    values = pilots.matrix if isinstance(pilots, Pilots) else pilots.values
    return float(squared(values).sum()) / pilots.count


def noise_gain(pilots: AnyPilots) -> float:
    """The NMSE of least squares at the pilots, over σ²."""
    if isinstance(pilots, GridPilots):
        return 1 / sent_power(pilots)
    assert isinstance(pilots, Pilots)
    return float(squared(pilots.pseudo_inverse).sum()) / pilots.ms


def _least_squares(rows: Tensor, pilots: Pilots | GridPilots) -> Channels:
    if isinstance(pilots, Pilots):
        return Channels.of_independent_streams(least_squares(rows, pilots))
    return Channels.of_independent_streams(LinearLS().estimate(on_grid(rows, pilots), 1, pilots))
