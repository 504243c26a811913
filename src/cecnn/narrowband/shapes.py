"""Notices a Y that is valid as it stands, but probably not what its owner meant."""

import torch
from torch import Tensor

from cecnn.core.tensors import squared

REAL = (
    "Y is real, but baseband samples are complex. If an axis or a second array holds the "
    "imaginary parts, join them first: real + 1j * imag."
)
TRANSPOSED = (
    "Y is read as (..., S, N) with DFT pilots, but its last axis looks like the BS antennas. If it "
    "is, swap the last two axes, or use Y[..., None] for a single pilot. If Y is right, pass its "
    "pilots."
)
LOOKED_AT = 2**12  # entries


def looks_transposed(y: Tensor, batched: bool) -> bool:
    """For y (B, S, N) whose pilots are only assumed; `batched` says that Y had a batch axis."""
    bs, count = y.shape[1:]
    if count > max(bs, 4):
        return True
    if count < 4:
        return False
    y = y[: max(1, LOOKED_AT // (bs * count))].to(torch.complex128)
    along_bs, along_pilots = _directivity(y.mT), _directivity(y)
    if batched or count == bs:
        return along_pilots > 8 + 2 * max(along_bs, 0)
    # One matrix may be many samples of a single pilot. Its rows are then unrelated.
    return along_bs < 5 and (along_pilots > 5 or count > 32)


def _directivity(y: Tensor) -> float:
    """How far the rows of y gather in few directions, as a z-score; 0 ± 1 for independent entries.

    It is the energy in each row's autocorrelation, over what its entries' powers alone would give.
    """
    length = y.shape[2]
    rows = y.flatten(0, 1)
    rows = torch.nn.functional.normalize(rows, dim=1, eps=1e-150)
    own = squared(rows).square().sum(1)
    total = squared(torch.fft.fft(rows, 2 * length)).square().mean(1)
    chance = squared(rows).sum(1) - own
    excess = total - squared(rows).sum(1) - chance
    return float(excess.sum() * (0.4 * length) ** 0.5 / (chance.norm() + 1e-9))
