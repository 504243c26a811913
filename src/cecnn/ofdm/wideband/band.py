"""A small model of a sample's own spectrum in delay, and its fit by likelihood."""

import math
from functools import lru_cache
from typing import NamedTuple

import torch
from torch import Tensor

from cecnn.core.torch_state import lasting

# Each form is (width, offset, tail) at scale 1; each is tried at every scale.
Forms = tuple[tuple[float, float, float], ...]

FLOORS = 8  # levels that are tried, from the least one to a spectrum that is all floor
FLOOR_PENALTY = 0.3  # nats; few positions cannot tell a floor from a wider band
HIGHEST_FLOOR = 100  # over the band's power; the spectrum is then all floor
RESOLUTION = 1e-9  # of the power: the least floor that keeps the filters' equations solvable
DOUBTED_TURN = 4  # a turn that changes less than this many floors is mostly taken for noise


class Band(NamedTuple):
    """r(Δ) = [power · sinc(width·Δ) / (1 + j2π·tail·Δ) + floor · Λ(Δ)] · exp(j2π·centre·Δ).

    That is a flat band with an exponential tail on one side, above a floor. The triangle Λ ends
    at the pilots' `step`. So the floor is white at the pilots, and a Wiener filter draws straight
    lines through whatever the band leaves out, as LS would.
    """

    power: Tensor
    centre: Tensor
    width: Tensor
    tail: Tensor
    floor: Tensor
    step: float

    def correlation(self, lags: Tensor) -> Tensor:
        """r(Δ) = E[h(n + Δ) h(n)*]: fields (...) and lags (*) -> (..., *) complex128."""
        power, centre, width, tail, floor = (f[(..., *[None] * lags.ndim)] for f in self[:5])
        shape = torch.sinc(width * lags) / (1 + 2j * math.pi * tail * lags)
        triangle = (1 - lags.abs() / self.step).clamp_min(0)
        turn = 2 * math.pi * centre * lags
        return (power * shape + floor * triangle) * torch.complex(turn.cos(), turn.sin())


def _packed(hermitian: Tensor) -> Tensor:
    """(..., M, M) as M² reals with the same inner products: Re is symmetric, and Im is not."""
    return (hermitian.real + hermitian.imag).flatten(-2)


@lru_cache(maxsize=64)
@lasting()
def _candidates(
    positions: tuple[float, ...], forms: Forms, scales: tuple[float, ...], device: torch.device
) -> tuple[Tensor, Tensor, Tensor]:
    """Each candidate's shape and eigenvalues, and the map from a covariance to its mode powers."""
    shapes = torch.tensor(scales, dtype=torch.float64)[:, None, None]
    width, offset, tail = (shapes * torch.tensor(forms, dtype=torch.float64)).flatten(0, 1).T
    band = Band(torch.ones_like(width), offset + tail, width, tail, torch.zeros_like(width), 1)
    places = torch.tensor(positions, dtype=torch.float64)
    values, vectors = torch.linalg.eigh(band.correlation(places[:, None] - places))
    products = torch.einsum("cim,ckm->cmik", vectors, vectors.conj())
    projection = _packed(products).flatten(0, 1).T.contiguous()
    parts = torch.stack([band.centre, width, tail], 1), values.clamp_min(0), projection
    return parts[0].to(device), parts[1].to(device), parts[2].to(device)


def fit_band(
    covariance: Tensor,
    positions: tuple[float, ...],
    least_floor: Tensor,
    forms: Forms,
    scales: tuple[float, ...],
) -> Band:
    """The likeliest band for sample covariances (..., M, M) complex128 at M positions.

    Changes below `least_floor` (...) are not trusted. Of a centre's aliases, the one nearest to
    zero is taken.
    """
    size, device = len(positions), covariance.device
    places = torch.tensor(positions, dtype=torch.float64, device=device)
    power = covariance.diagonal(0, -2, -1).real.mean(-1) + least_floor
    least_floor = least_floor.maximum(RESOLUTION * power)
    if size == 1:
        zero = torch.zeros_like(power)
        return Band(power, zero, zero, zero, RESOLUTION * power, 1)
    centre = mean_frequency(covariance, places)
    turned = power * (2 * math.pi * centre * (positions[-1] - positions[0])).square()
    centre = centre * turned / (turned + DOUBTED_TURN * least_floor)
    phase = -2 * math.pi * centre[..., None, None] * (places[:, None] - places)
    centred = covariance * torch.complex(phase.cos(), phase.sin())

    shapes, values, projection = _candidates(positions, forms, scales, device)
    modes = (_packed(centred) @ projection).unflatten(-1, (-1, 1, size))
    modes = ((modes + least_floor[..., None, None, None]) / power[..., None, None, None]).float()
    steps = torch.linspace(0, 1, FLOORS, dtype=torch.float64, device=device)
    floors = (least_floor / power)[..., None] ** (1 - steps) * HIGHEST_FLOOR**steps
    expected = values.float()[:, None] + floors.float()[..., None, :, None]
    levels = (modes / expected).mean(-1)  # (..., candidates, floors)
    cost = size * levels.log() + expected.log_().sum(-1)
    cost[..., 1:-1] += FLOOR_PENALTY
    best = cost.flatten(-2).argmin(-1, keepdim=True)
    level = power * levels.flatten(-2).gather(-1, best)[..., 0]
    offset, width, tail = shapes[best[..., 0] // FLOORS].unbind(-1)
    floor = level * floors.gather(-1, best % FLOORS)[..., 0]
    return Band(level, centre + offset, width, tail, floor, float(places.diff().min()))


def mean_frequency(covariance: Tensor, places: Tensor, floor: Tensor | None = None) -> Tensor:
    """The nearest neighbours fix it without ambiguity, and the farther ones refine it.

    With a `floor` (..., M), each pair of neighbours counts by the inverse of theirs.
    """
    gaps, neighbours = places.diff(), covariance.diagonal(-1, -2, -1)
    weights = gaps if floor is None else gaps / (floor[..., 1:] + floor[..., :-1])
    coarse = (neighbours * (gaps == gaps.min())).sum(-1).angle() / gaps.min()
    rest = (neighbours * (-1j * coarse[..., None] * gaps).exp()).angle()
    return (coarse + (rest * weights).sum(-1) / (weights * gaps).sum(-1)) / (2 * math.pi)
