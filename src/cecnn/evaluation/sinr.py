"""The SINR behind an MMSE-IRC equaliser that works from an estimate."""

import math

import torch
from torch import Tensor

from cecnn.core.source import Channels
from cecnn.core.tensors import squared
from cecnn.ofdm.grid import BLOCK
from cecnn.ofdm.noise.matrices import by_block


def rates(
    h: Tensor, covariance: Tensor, truth: Channels, noise_var: Tensor, known: Tensor | None = None
) -> Tensor:
    """The mean of log2(1 + SINR) over the streams and the `known` elements, (B,).

    The equaliser is w = R⁻¹Ĥ (ĤᴴR⁻¹Ĥ + I)⁻¹, from Ĥ (B, S, U, T, K) and R (B, blocks, S, S). The
    error of Ĥ counts as noise, as do the other streams, `truth.others` and σ² (B,).
    """

    def by_element(x: Tensor) -> Tensor:
        return x.permute(0, 3, 4, 1, 2)

    inverse = torch.linalg.inv(covariance.to(torch.complex128)).to(h)
    matched = by_element(by_block(inverse, h.flatten(2, 3), BLOCK).view(h.shape)).mH
    gram = matched @ by_element(h)
    w = torch.linalg.solve(gram + torch.eye(h.shape[2]).to(gram), matched)
    true = w @ by_element(truth.h)
    believed = (w @ by_element(h)).diagonal(0, 3, 4)
    noise = squared(w).sum(4)
    if truth.others is not None:
        noise = noise + squared(w @ by_element(truth.others)).sum(4)
    rest = squared(true - torch.diag_embed(believed)).sum(4)
    rest = rest + noise * noise_var.to(noise).view(-1, 1, 1, 1)
    bits = (1 + (squared(true.diagonal(0, 3, 4)) / rest).nan_to_num(0)).log2()
    return (bits if known is None else bits[:, known]).flatten(1).mean(1)


def sinr_db(rate: float) -> float:
    """The SINR that has this rate."""
    return 10 * math.log10(2**rate - 1) if rate > 0 else -math.inf


def rate_of(sinr_db: float) -> float:
    return math.log2(1 + 10 ** (sinr_db / 10))
