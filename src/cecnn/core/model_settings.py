"""What the settings under `model` look like. Each kind of network subclasses them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

from cecnn.core.learned import Learned
from cecnn.core.source import ChannelSource


class Task(NamedTuple):
    """What a network is built for."""

    source: ChannelSource  # the training part
    pilots: Any  # `GridPilots` for a model that is `on_grid`, else `Pilots`
    snr: tuple[float, float]  # of the LS estimate, linear: the lowest and the highest
    tuned: bool  # the recipe's style
    mixed: bool  # whether training draws from other arrays too
    seed: int


@dataclass(frozen=True, kw_only=True)
class ModelSettings(ABC):
    kind: str  # also names the architecture in a checkpoint
    architecture: ClassVar[type[Learned]]
    on_grid: ClassVar[bool] = False

    @abstractmethod
    def build(self, task: Task) -> Learned:
        """The network, ready for its first step."""
