"""A slower, sharper residual along frequency, for samples that the quick one finds coloured.

A few neighbours predict a channel with many delays poorly, above all beside gaps and at the band's
edges, and what they miss looks like interference. Here the sample's own delay spectrum predicts.
"""

import torch
from torch import Tensor
from torch.nn.functional import avg_pool1d, pad

from cecnn.core.tensors import hann_taper, squared

REACH = 48  # cells that predict each other
SMOOTHING = 9  # delay bins, of which two make one resolution
FILLINGS = 4  # each lowers the floor that gaps add to the spectrum by about 10 dB
GAP, RESOLUTION = 1e3, 1e-8  # of the power: the noise in a gap, and the least floor


def standardised(z: Tensor, present: Tensor) -> Tensor:
    """(C⁻¹z)ᵢ / √(C⁻¹)ᵢᵢ for z (B, S, P, N), where `present` (N,), in units of its floor.

    C is the covariance along frequency. So a channel leaves the same power in every cell.
    """
    cells, length = z.shape[3], min(REACH, z.shape[3])
    steps = torch.arange(length, device=z.device)
    starts = torch.arange(0, cells, length // 2, device=z.device).clamp_max(cells - length).unique()
    places, all_cells = starts[:, None] + steps, torch.arange(cells, device=z.device)
    window = (all_cells[:, None] - starts - (length - 1) / 2).abs().argmin(1)
    home = window * length + all_cells - starts[window]
    # Windows with the same gaps share their matrix.
    kinds, kind = (~present)[places].unique(dim=0, return_inverse=True)
    filled = rows = (z * present).flatten(1, 2).to(torch.complex128)
    for _ in range(1 if present.all() else FILLINGS):
        correlation = _correlation(filled)
        power = correlation[:, :1, None].real
        loading = power * (RESOLUTION + GAP * kinds)
        covariance = correlation[:, None, steps[:, None] - steps] + torch.diag_embed(loading)
        inverse = torch.linalg.inv(covariance)[:, kind]
        solved = (rows[:, :, places].transpose(1, 2) @ inverse.mT).transpose(1, 2).flatten(2)
        filled = rows - GAP * power * ~present * solved[:, :, home]
    own, spread = (
        part.flatten(1)[:, None, home]
        for part in (inverse.diagonal(0, 2, 3).real, squared(inverse).sum(3))
    )
    floor = (own / spread)[..., present].amin(2, keepdim=True)
    return (solved[:, :, home] * (floor / own).sqrt() * present).view(z.shape).to(z.dtype)


def _correlation(rows: Tensor) -> Tensor:
    """(B, R, N) -> r(Δ) (B, 2N), from a tapered spectrum that keeps its quiet delays quiet."""
    taper = hann_taper(rows.shape[2], rows.device)
    spectrum = squared(torch.fft.fft(rows * taper, 2 * len(taper))).mean(1, keepdim=True)
    around = pad(spectrum / taper.square().sum(), (SMOOTHING // 2,) * 2, "circular")
    return torch.fft.ifft(avg_pool1d(around, SMOOTHING, 1)[:, 0] + 1e-30)
