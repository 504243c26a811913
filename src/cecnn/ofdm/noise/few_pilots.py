"""The noise variance of a lattice that is too small to learn its own structure from."""

import math
from functools import lru_cache

import torch
from torch import Tensor

from cecnn.core.tensors import squared
from cecnn.core.torch_state import lasting
from cecnn.ofdm.grid import CYCLIC_PREFIX
from cecnn.ofdm.lattice import Lattice

MOST_PILOTS = 256  # for each antenna; with more, the patches decide alone
DOPPLER_BAND = 0.03  # turns per symbol: ±130 km/h at 3.5 GHz and 30 kHz
COHERENT = 0.8  # neighbouring cells; with less, their mean delay is mostly noise
LEAK = 1e-3  # of its power, the most that such a channel may put into a mode that counts as noise


@lru_cache(maxsize=64)
@lasting()
def _quiet_modes(lattice: Lattice) -> Tensor:
    """(J, pilots, modes): what no channel reaches within a cyclic prefix and the Doppler band."""
    held, times = lattice.present, lattice.times.view(-1, 1, 1).expand(lattice.present.shape)
    places = lattice.places[:, held].double()
    codes = lattice.codes.transpose(1, 2)[..., None].expand(-1, -1, *held.shape)[:, :, held]
    prior = torch.sinc(CYCLIC_PREFIX * (places[..., None] - places[:, None]))
    prior = prior * torch.sinc(DOPPLER_BAND * (times[held][:, None] - times[held]))
    values, vectors = torch.linalg.eigh(prior * (codes.mT @ codes.conj()))
    spare = places.shape[1] > lattice.streams.shape[1]
    return vectors[..., : max(int(spare), int((values[0] < LEAK * values[0].mean()).sum()))]


def level_of_few(z: Tensor, lattice: Lattice) -> Tensor | None:
    """The power (B, J) of z (B, J, S, V, M, N) in those modes, around its mean delay."""
    if lattice.present.sum() > MOST_PILOTS or not (modes := _quiet_modes(lattice)).shape[2]:
        return None
    turn = (z[..., 1:] * z[..., :-1].conj()).sum((2, 3, 4, 5), keepdim=True)
    delay = -turn.angle() / (2 * math.pi * lattice.period)
    clear = turn.abs() > COHERENT * squared(z[..., 1:]).sum((2, 3, 4, 5), keepdim=True)
    delay = delay.where(clear, 0)
    z = z * (2j * math.pi * delay * lattice.places[:, None].to(z.device)).exp()
    return squared(z[..., lattice.present] @ modes.conj().to(z.device)).mean((2, 3))
