"""model=custom: any torch.nn.Module as a network."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Self

import torch
from torch import Tensor, nn

from cecnn.core import plugins
from cecnn.core.errors import InputError
from cecnn.core.model_settings import ModelSettings, Task
from cecnn.core.seeds import complex_normal, seeded
from cecnn.core.torch_state import lasting
from cecnn.narrowband.estimator import Observation
from cecnn.narrowband.network import Frame, Network, interleaved
from cecnn.narrowband.pilots import Pilots


@lru_cache(maxsize=64)
@lasting()
def _least_squares_frame(pilots: Pilots) -> Frame:
    """Y X′⁺, whose noise has the mean variance σ²‖X′⁺‖²/U."""
    inverse, identity = pilots.pseudo_inverse, torch.eye(pilots.ms, dtype=torch.complex128)
    gain = pilots.ms / float(inverse.abs().square().sum())
    return Frame(interleaved(inverse.T), interleaved(identity), gain)


class Custom(Network):
    """Wraps the module that `network` names by its _target_.

    The module maps the complex LS estimate (B, S, U), scaled to unit noise, to Ĥ on that scale.
    """

    label = "custom"

    def __init__(self, network: dict[str, Any], sizes: dict[str, int]) -> None:
        super().__init__()
        self.arguments = {"network": network, "sizes": sizes}
        self.module = plugins.build("model.network", network, nn.Module, sizes)
        self.target = network["_target_"]
        self._frozen = {name for name, p in self.named_parameters() if not p.requires_grad}
        if len(self._frozen) == len(list(self.parameters())):
            raise InputError(
                f"{self.target} has no weights to train. Give it some, or list a subclass of "
                "cecnn.estimators.Estimator under estimators."
            )
        self._served: set[tuple[int, int]] = set()

    def frame(self, pilots: Pilots) -> Frame:
        return _least_squares_frame(pilots)

    def denoise(self, z: Tensor, ms: int) -> Tensor:
        h = self.module(torch.complex(z[0], z[1]).permute(1, 2, 0).contiguous())
        return torch.view_as_real(h.resolve_conj()).permute(3, 2, 0, 1).to(z.dtype)

    def check(self, bs: int, pilots: Pilots) -> None:
        """Only a trial tells which arrays the module takes. It also gives lazy layers a size."""
        if (bs, pilots.ms) in self._served:
            return
        z = complex_normal(seeded("trial"), 2, bs, pilots.ms)
        z = z.to(next(self.parameters()).device, self.precision.to_complex())
        failure = f"{self.target} fails on a complex tensor {tuple(z.shape)}"
        with lasting(), _evaluating(self), plugins.one_line(failure):
            h = self.module(z.clone())
        if not (isinstance(h, Tensor) and h.is_complex() and h.shape == z.shape):
            found = f"{h.dtype} {tuple(h.shape)}" if isinstance(h, Tensor) else type(h).__name__
            raise InputError(
                f"{self.target} returned {found}. It must return a complex tensor of its input's "
                f"shape, (B, S, U) = {tuple(z.shape)}."
            )
        self._served.add((bs, pilots.ms))

    def compute(self, observation: Observation) -> Tensor:
        with _evaluating(self):
            return super().compute(observation)

    def requires_grad_(self, requires_grad: bool = True) -> Self:
        for name, parameter in self.named_parameters():
            parameter.requires_grad = requires_grad and name not in self._frozen
        return self


@contextmanager
def _evaluating(network: nn.Module) -> Iterator[None]:
    """Without dropout, and without teaching batch norms, even in the middle of a training."""
    modes = {module: module.training for module in network.modules()}
    network.eval()
    try:
        yield
    finally:
        for module, mode in modes.items():
            module.training = mode


@dataclass(frozen=True, kw_only=True)
class CustomSettings(ModelSettings):
    kind: str = "custom"
    architecture = Custom
    network: dict[str, Any]

    def build(self, task: Task) -> Network:
        return Custom(self.network, {"bs": task.source.bs, "ms": task.source.ms})
