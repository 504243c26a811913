"""The angular domain: the unitary transform Q = F_U ⊗ F_S, applied to matrices."""

import torch
from torch import Tensor

from cecnn.narrowband.pilots import Pilots


def to_angles(h: Tensor) -> Tensor:
    return torch.fft.fft2(h, norm="ortho")


def from_angles(spectrum: Tensor) -> Tensor:
    return torch.fft.ifft2(spectrum, norm="ortho")


def least_squares(y: Tensor, pilots: Pilots) -> Tensor:
    return y @ pilots.pseudo_inverse.to(y)


def softmax(scores: Tensor, dim: int) -> Tensor:
    """Softmax whose negligible weights are exact zeros: denormals slow a CPU down many times."""
    scores = scores - scores.amax(dim, keepdim=True)
    weights = scores.clamp_min(-30).exp() * (scores > -30)
    return weights / weights.sum(dim, keepdim=True)
