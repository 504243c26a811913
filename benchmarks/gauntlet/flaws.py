"""The flaws. Each changes a `Link`, and they apply in the order of `FLAWS`."""

import math
import random
from dataclasses import dataclass

import torch
from torch import Tensor

from cecnn.channels import RayModel
from cecnn.core.seeds import complex_normal, uniform


@dataclass
class Link:
    """y = gain · (Σ h x + noise), and then whatever the receiver does to it."""

    source: RayModel
    choose: random.Random
    generator: torch.Generator
    x: Tensor  # (B or 1, U, T, K): pilots and data
    h: Tensor  # (B, S, U, T, K)
    sigma: float  # of the white noise
    y: Tensor | None = None
    even: bool = True  # whether σ² still holds on all antennas and symbols

    def received(self) -> Tensor:
        if self.y is None:
            self.y = (self.h * self.x[:, None]).sum(2)
            self.y += self.sigma * self.normal(*self.y.shape)
        return self.y

    def normal(self, *shape: int) -> Tensor:
        return complex_normal(self.generator, *shape)

    def decibels(self, low: float, high: float) -> float:
        """An amplitude."""
        return 10 ** (self.choose.uniform(low, high) / 20)

    def axis(self, number: int) -> Tensor:
        """Counts the symbols (-2) or the subcarriers (-1)."""
        return torch.arange(self.h.shape[number]).view(-1, *[1] * (-1 - number))

    def some(self, number: int) -> Tensor:
        """True on one symbol or subcarrier that is in use."""
        used = (self.x != 0).flatten(0, 1).any(0).any(-3 - number).nonzero()[:, 0]
        return self.axis(number) == self.choose.choice(used.tolist())

    def neighbour(self) -> Tensor:
        return self.source.draw(len(self.h), self.generator).h[:, :, 0]

    def amplify(self, gain: Tensor) -> None:
        """By (S or 1, T or 1, K or 1). The receiver's gain counts as channel."""
        self.y, self.h, self.even = self.received() * gain, self.h * gain[:, None], False


def frequency_offset(link: Link) -> None:
    link.h = link.h * (2j * math.pi * link.choose.uniform(-0.01, 0.01) * link.axis(-2)).exp()


def phase_noise(link: Link) -> None:
    steps = link.normal(len(link.h), 1, 1, link.h.shape[3], 1).real * link.choose.uniform(
        0.01, 0.07
    )
    link.h = link.h * (1j * steps.cumsum(3)).exp()


def echo(link: Link) -> None:
    late = (-2j * math.pi * link.choose.uniform(0.02, 0.06) * link.axis(-1)).exp()
    link.h = (
        link.h + link.decibels(-20, -6) * link.source.draw(len(link.h), link.generator).h * late
    )


def band_edge_filter(link: Link) -> None:
    link.h = link.h / (1 + (2 * link.axis(-1) / link.h.shape[4] - 1) ** 16)


def distortion(link: Link) -> None:
    link.x = link.x * (1 + link.decibels(-40, -20) * link.normal(len(link.h), *link.x.shape[1:]))


def interferer(link: Link) -> None:
    width, start = link.choose.choice([0.25, 0.5, 1, 1]), link.choose.random()
    band = (link.axis(-1) / link.h.shape[4] - start * (1 - width) - width / 2).abs() <= width / 2
    sent = link.normal(len(link.h), 1, *link.h.shape[3:]).sgn() * band
    link.y = link.received() + link.neighbour() * sent * link.sigma * link.decibels(0, 40)


def repeating_neighbour(link: Link) -> None:
    """Its sequence differs from ours by the same chirp on every symbol, as with Zadoff-Chu."""
    chirp = (1j * math.pi * link.choose.uniform(0.02, 0.2) * link.axis(-1).double() ** 2).exp()
    sent = link.x[:, :1] * chirp.cfloat()
    link.y = link.received() + link.neighbour() * sent * link.sigma * link.decibels(0, 30)


def spurs(link: Link) -> None:
    for _ in range(link.choose.randint(1, 3)):
        tone = link.normal(*link.h.shape[:2], 1, 1).sgn() * link.some(-1)
        link.y = link.received() + tone * link.sigma * link.decibels(15, 45)


def _more_noise(link: Link, where: Tensor) -> None:
    y = link.received()
    link.y = y + link.normal(*y.shape) * where * link.sigma * link.decibels(4, 20)


def noisy_symbol(link: Link) -> None:
    _more_noise(link, link.some(-2))


def noisy_blocks(link: Link) -> None:
    _more_noise(link, (link.axis(-1) - link.some(-1).nonzero()[0, 0]).abs() < 18)


def iq_imbalance(link: Link) -> None:
    y = link.received()
    link.y = y + link.decibels(-50, -30) * y.flip(3).conj()


def gain_step(link: Link) -> None:
    """Between the pilots, or no estimator could know of it."""
    later = link.axis(-2) >= link.choose.uniform(0.3, 0.55) * link.h.shape[3]
    link.amplify(torch.where(later, link.decibels(-6, 6), 1)[None])


def uneven_antennas(link: Link) -> None:
    link.amplify(10 ** (0.8 * uniform(link.generator, link.h.shape[1], 1, 1).float() - 0.4))


def dead_port(link: Link) -> None:
    if (antennas := link.h.shape[1]) > 1:
        link.amplify((torch.arange(antennas) != link.choose.randrange(antennas)).view(-1, 1, 1))


def quantisation(link: Link) -> None:
    step = link.sigma * link.decibels(-6, 6)
    link.y = torch.view_as_complex((torch.view_as_real(link.received()) / step).round() * step)


OVER_TIME = frequency_offset, phase_noise, gain_step  # early pilots cannot show these
FLAWS = (
    *(frequency_offset, phase_noise, echo, band_edge_filter, distortion),
    *(interferer, repeating_neighbour, spurs, noisy_symbol, noisy_blocks),
    *(iq_imbalance, quantisation, gain_step, uneven_antennas, dead_port),
)
