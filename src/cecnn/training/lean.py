"""A LightningModule with less overhead in each step.

A step of the paper's CNN is so short that Lightning's general ways are a large part of it. These
hooks do what the default ones do.
"""

from typing import Any

import torch
from pytorch_lightning import LightningModule
from torch import Tensor
from torch.optim import Optimizer


class LeanModule(LightningModule):
    def __setattr__(self, name: str, value: Any) -> None:
        if name == "_current_fx_name":  # a string, which Lightning sets around every hook
            self.__dict__[name] = value
        else:
            super().__setattr__(name, value)

    def optimizer_zero_grad(self, epoch: int, batch_idx: int, optimizer: Optimizer) -> None:
        for parameter in _parameters(optimizer):
            parameter.grad = None

    def configure_gradient_clipping(
        self,
        optimizer: Optimizer,
        gradient_clip_val: float | None = None,
        gradient_clip_algorithm: str | None = None,
    ) -> None:
        gradients = [p.grad for p in _parameters(optimizer) if p.grad is not None]
        limit, by_norm = gradient_clip_val or 0, gradient_clip_algorithm in (None, "norm")
        if not (gradients and limit > 0 and by_norm and self.device.type == "cpu"):
            self.clip_gradients(optimizer, gradient_clip_val, gradient_clip_algorithm)
            return
        norm = torch.linalg.vector_norm(torch.cat([g.flatten() for g in gradients])).item() + 1e-6
        if norm > limit:
            for gradient in gradients:
                gradient.mul_(limit / norm)


def _parameters(optimizer: Optimizer) -> list[Tensor]:
    return [parameter for group in optimizer.param_groups for parameter in group["params"]]
