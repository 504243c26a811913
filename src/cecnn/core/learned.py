"""What every network shares, whichever problem it solves."""

import copy
from importlib import import_module
from types import ModuleType
from typing import Any, Self

import torch
from torch import Tensor, nn

from cecnn.core.errors import InputError
from cecnn.core.method import Method
from cecnn.core.torch_state import lasting


class Learned(nn.Module, Method):
    """A learned estimator. It sees only y/σ, so estimate(aY, a²σ²) = a·estimate(Y, σ²)."""

    label = "network"
    noise_draws = 1  # how often a tuned recipe may show it a simulated channel, with new noise
    export: str  # the module that turns this very class into C; see `export_of`
    arguments: dict[str, Any]  # of the constructor, as plain values
    pilots: Any = None  # the narrowband `Pilots` that it was trained with
    scenario: dict[str, Any] | None = None  # the settings it was trained under

    @property
    def precision(self) -> torch.dtype:
        """The real dtype of the weights, in which the network computes."""
        return next((weight.dtype.to_real() for weight in self.parameters()), torch.float32)

    def ready(self, device: torch.device) -> Self:
        """On `device`. Powers overflow in half precision, so such weights are widened in a copy."""
        if next(self.parameters()).device != device:
            with lasting():
                self.to(device)
        return self if self.precision.itemsize >= 4 else copy.deepcopy(self).float()

    def relative_rates(self, snr: float) -> dict[str, float]:
        """Factors on the learning rate, by parameter name, at the highest (linear) training SNR."""
        return {}

    def pictures(self) -> dict[str, Tensor]:
        """Learned kernels worth looking at, each as a matrix."""
        return {}


def export_of(network: Learned) -> ModuleType:
    """The network's export. It imports the network, which therefore knows only its name."""
    if "export" not in vars(type(network)):  # a subclass may compute something else
        raise no_c_code(network)
    return import_module(network.export)


def no_c_code(network: Learned) -> InputError:
    return InputError(
        f"There is no C code for the model {network.label!r}, only for relu, softmax, wideband "
        "and cascades such as universal. Use one of those, or run this one in torch."
    )
