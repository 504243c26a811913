"""Some samples of a recording, and what `analyse` makes of them."""

import warnings
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from cecnn.channels import GridPilots
from cecnn.core.errors import EstimateWarning
from cecnn.core.tensors import squared
from cecnn.estimators import Analysis, GridEstimator
from cecnn.ofdm.grid import Panel


@dataclass(frozen=True)
class Capture:
    """Samples of one pilot pattern. `judge` is the estimator whose analysis counts."""

    y: Tensor  # (B, S, T, K), with unit mean power on each sample's pilots
    noise_var: Tensor | None  # as `estimate` takes it
    pilots: GridPilots
    array: Panel | None
    judge: GridEstimator
    data: dict[str, Any] = field(default_factory=dict)  # `constellation` and `data`, if given

    def call(self, method: Any, pilots: GridPilots | None = None, **keywords: Any) -> Any:
        """`estimate` or `analyse`, without warnings: the findings say the same more exactly."""
        with warnings.catch_warnings(action="ignore", category=EstimateWarning):
            return method(self.y, self.noise_var, pilots or self.pilots, self.array, **keywords)

    @cached_property
    def found(self) -> Analysis:
        analysis: Analysis = self.call(self.judge.analyse)
        return analysis

    @cached_property
    def residual(self) -> Tensor:
        """y − Σ ĥx over the floor's σ, (B, S, T, K). It is zero where there is no pilot."""
        rest = (self.y - self.pilots.transmit(self.found.h)).where(self.pilots.used, 0)
        return rest / self.found.noise_var.sqrt().view(-1, 1, 1, 1)

    @cached_property
    def signal(self) -> Tensor:
        """The power that the estimate gives each stream's pilots, (B, S, U)."""
        sent = squared(self.pilots.values).to(self.y.real)
        return (squared(self.found.h) * sent).sum((3, 4)) / (sent > 0).sum((1, 2))

    def over_pilots(self, power: Tensor, axes: tuple[int, ...]) -> Tensor:
        """The mean of power (B, S, T, K) over the pilots along `axes`; NaN where there are none."""
        return power.where(self.pilots.used, torch.nan).nanmean(axes)
