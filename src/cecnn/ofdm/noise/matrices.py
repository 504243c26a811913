"""Hermitian matrices over the antennas: their powers, and their product with a grid."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from cecnn.ofdm.noise.low_rank import DYNAMIC_RANGE


def powers(hermitian: Tensor, *exponents: float) -> list[Tensor]:
    values, vectors = torch.linalg.eigh(hermitian.to(torch.complex128))
    values = values.maximum(values[..., -1:] / DYNAMIC_RANGE).clamp_min(1e-30)[..., None, :]
    return [(vectors * values**exponent @ vectors.mH).to(hermitian) for exponent in exponents]


def by_block(matrices: Tensor, z: Tensor, block: int) -> Tensor:
    """Applies (B, blocks or 1, S, S) to the antennas of z (B, S, P, N)."""
    if matrices.shape[1] == 1:
        return (matrices[:, 0] @ z.flatten(2)).view(z.shape)
    blocks = pad(z, (0, -z.shape[3] % block)).unflatten(3, (-1, block)).permute(0, 3, 1, 2, 4)
    found = (matrices @ blocks.flatten(3)).view(blocks.shape)
    return found.permute(0, 2, 3, 1, 4).flatten(3)[..., : z.shape[3]]
