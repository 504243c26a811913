"""A comb that slips by a subcarrier, as LTE's does at DC, for a denoiser that needs even steps."""

from functools import lru_cache

import torch
from torch import Tensor

from cecnn.core.torch_state import lasting
from cecnn.ofdm.lattice import Lattice
from cecnn.ofdm.wideband.denoiser import Denoised, Weights
from cecnn.ofdm.wideband.passes import Denoise


@lru_cache(maxsize=64)
@lasting()
def _slips(lattice: Lattice) -> Tensor:
    """(P, N): how many periods each pilot lies from its place on an even comb."""
    cells = lattice.places[0].flatten(0, 1) / lattice.period
    off = (cells - torch.arange(cells.shape[1])).where(lattice.present.flatten(0, 1), torch.nan)
    return (off - off.nanmedian(1, keepdim=True).values).nan_to_num(0).round(decimals=3)


def on_even_combs(denoise: Denoise, lattice: Lattice) -> Denoise:
    """At a slip, the channel's mean delay is a step in phase. The denoiser does not see it."""
    slips = _slips(lattice)

    def evened(z: Tensor, weights: Weights | None) -> Denoised:
        seen = (weights.first if weights else z).detach()
        per_cell = (seen[..., 1:] * seen[..., :-1].conj()).sum((1, 2, 3), keepdim=True).angle()
        turns = (1j * per_cell * slips.to(per_cell)).exp()
        weights = weights and weights.seen_through(lambda x: x / turns, lambda x: x * turns)
        signal, error = denoise(z / turns, weights)
        return Denoised(signal * turns, error)

    return evened if slips.any() else denoise
