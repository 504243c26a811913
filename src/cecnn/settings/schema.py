"""Every setting and its type. docs/configuration.md says what each means.

The keys under channel, model and mix depend on their `kind`, and are declared beside its code.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, fields, is_dataclass
from typing import Annotated, Any

from pydantic import PlainValidator

from cecnn.core.errors import InputError, one_of, real_number, whole_number
from cecnn.core.model_settings import ModelSettings
from cecnn.core.source import MAX_BS, MAX_MS, MAX_PILOTS
from cecnn.core.source_settings import ChannelSettings, MixSettings
from cecnn.evaluation.device import check_device
from cecnn.ofdm.channels.interference import Interference
from cecnn.ofdm.constellation import QAM_SIDES
from cecnn.ofdm.grid import Grid
from cecnn.settings.values import Values
from cecnn.training.recipe import Recipe


def checked(check: Callable[..., object], *limits: object) -> PlainValidator:
    """Runs check(key, value, *limits). The value stays as written, because it is hashed."""
    return PlainValidator(lambda value, info: (check(info.context, value, *limits), value)[1])


def _snrs(key: str, snr: object, several: bool) -> None:
    if isinstance(snr, list) and not several:
        raise InputError(f"{key} is {snr}. Give one number, or sweep with: -m snr=0,5,10")
    if snr == []:
        raise InputError(f"{key} is empty. Give a number, or a list such as [0,5,10].")
    for value in snr if isinstance(snr, list) else [snr]:
        real_number(key, value, -100, 100)


def _span(key: str, span: object) -> None:
    if not isinstance(span, list) or len(span) != 2:
        raise InputError(f"{key} is {span!r}. Give [low,high] in dB, such as [-10,20].")
    low = real_number(f"The low end of {key}", span[0], -100, 100)
    real_number(f"The high end of {key}", span[1], low, 100)


Seed = Annotated[int, checked(whole_number, 0, 2**63 - 1)]
Snr = Annotated[float, checked(_snrs, False)]
PathName = str | int | None  # a folder may be called 5


@dataclass(frozen=True)
class Antennas:
    bs: Annotated[int, checked(whole_number, 1, MAX_BS)]
    ms: Annotated[int, checked(whole_number, 1, MAX_MS)]
    array: list[int] | None = None


@dataclass(frozen=True)
class PilotSettings:
    count: Annotated[int, checked(whole_number, 1, MAX_PILOTS)] | None
    kind: Annotated[str, checked(one_of, ("dft", "random", "file", "comb", "dmrs1", "dmrs2"))]
    path: PathName
    seed: Seed
    symbols: list[int] | None = None
    step: int | None = None


@dataclass(frozen=True, kw_only=True)
class ScenarioSettings:
    antennas: Antennas
    pilots: PilotSettings
    channel: ChannelSettings
    grid: Grid = Grid()  # noqa: RUF009 (it is frozen)
    constellation: Annotated[str, checked(one_of, tuple(QAM_SIDES))] | None = None
    interference: Interference = Interference()  # noqa: RUF009
    seed: Seed


@dataclass(frozen=True, kw_only=True)
class Trained(ScenarioSettings):
    """What a checkpoint remembers: defaults for `evaluate`, and how and where it was trained."""

    snr: Snr
    training: Values
    point: str


@dataclass(frozen=True, kw_only=True)
class Settings(ScenarioSettings):
    samples: Annotated[int, checked(whole_number, 1, 10**9)] | None
    threads: Annotated[int, checked(whole_number, 1, 1024)] | None
    progress: bool
    trainer: Values = field(default_factory=dict)  # arguments of Lightning's Trainer
    baselines: Values = field(default_factory=dict)  # a _target_ and its arguments, by name
    # `parse` notes the keys that the user or an experiment set, those that only the user can have
    # set, and the config as it was written.
    chosen: frozenset[str] = field(default=frozenset(), compare=False)
    given: frozenset[str] = field(default=frozenset(), compare=False)
    written: Values = field(default_factory=dict, compare=False)

    def values(self) -> Values:
        return dict(as_values(self, self.written))


@dataclass(frozen=True, kw_only=True)
class Generate(Settings):
    snr: Snr
    output: PathName


@dataclass(frozen=True, kw_only=True)
class Compare(Settings):
    estimators: list[Any] | Values | str | None
    device: Annotated[str, checked(check_device)]


@dataclass(frozen=True, kw_only=True)
class Evaluate(Compare):
    snr: Annotated[float | list[float], checked(_snrs, True)]
    checkpoint: PathName
    trust_code: bool = False


@dataclass(frozen=True, kw_only=True)
class Train(Compare):
    snr: Snr
    snr_range: Annotated[list[float], checked(_span)] | None
    model: ModelSettings
    recipe: Recipe
    mix: MixSettings | None = None
    resume: PathName
    init_from: PathName
    workers: Annotated[int, checked(whole_number, 0, 256)]

    @property
    def snr_span(self) -> list[float]:
        return self.snr_range or [self.snr, self.snr]


def as_values(section: Any, written: Any) -> Any:
    """Keys keep their written order, and an unwritten default stays out: both are hashed."""
    if not is_dataclass(section):
        return section
    now = {key.name: getattr(section, key.name) for key in fields(section) if key.compare}
    usual = {key.name: key.default for key in fields(section)}
    keys = [*written, *(key for key in now if now[key] not in (usual[key], {}))]
    return {key: as_values(now[key], written.get(key) or {}) for key in keys if key in now}
