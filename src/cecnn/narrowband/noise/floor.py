"""Measures whether the floor of an angular spectrum behaves as noise would.

Noise is white across the pilots, equally strong at all antennas, and unrelated to the signal. A
floor that is made of signal, spread by a faulty antenna or an array of another shape, is not.
All functions take z = y/σ, (B, S, N), with the σ² that was read off that floor.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor
from torch.fft import fft, ifft

from cecnn.core.tensors import squared
from cecnn.narrowband.noise.level import hann, quiet_bins, smoothed_power

LONGEST_SUBARRAY = 24
CERTAIN = 30.0  # the cap on a surprise, so that a few samples cannot speak for a batch
NOISELESS = 1e5  # above this SNR the floor is the window's leakage, and says nothing


class Floor(NamedTuple):
    """One value for each sample."""

    surprise: Tensor  # −log of the chance that noise is this structured; at most 1 on average
    echo: Tensor  # how far the floor follows the signal from antenna to antenna, as a z-score
    width: Tensor  # the share of the bins that lie on the floor
    contrast: Tensor  # the spectrum's variance over that of white noise


def examine_floor(z: Tensor) -> Floor:
    z = z.to(torch.complex64).mT
    (count, bs), snr = z.shape[1:], squared(z).mean(2).amax(1)
    # A taper halves the degrees of freedom, so it is only as deep as the leakage demands.
    pedestal = (3 / snr).clamp_max(1)[:, None]
    window = pedestal + (1 - pedestal) * hann(bs, z)
    window = window / window.square().mean(1, keepdim=True).sqrt()
    tapered = z * window[:, None]
    spectrum = fft(tapered, norm="ortho")
    power, averaged = smoothed_power(spectrum)
    quiet = (quiet_bins(power, averaged, 1) | (power == power.amin(1, keepdim=True))).float()
    rest, width = ifft(spectrum * quiet[:, None], norm="ortho"), quiet.mean(1)
    signal = tapered - rest

    # What noise would leave in `rest`: its power at each antenna, and its independent values.
    envelope = fft(window.square())
    profile = ifft(fft(squared(ifft(quiet))) * envelope).real
    overlap = (squared(envelope / bs) * ifft(squared(fft(quiet))).real).sum(1)
    freedom = (bs * width).square() / overlap
    profile = profile / profile.amax(1, keepdim=True)
    rest = rest * (profile.sum(1) / (squared(rest).mean(1).sum(1) + 1e-20)).sqrt()[:, None, None]

    tests = _across_pilots(rest, freedom), _one_antenna(rest), _ripple(rest, profile, width)
    evidence = -torch.stack(tests).clamp(1e-30, 1).log().sum(0)
    surprise = -_chance(evidence, len(tests)).log()  # Fisher's way to join tests
    expected = squared(signal).sum(1) * profile
    excess = (squared((signal.conj() * rest).sum(1)) - expected).sum(1)
    echo = excess * (width * min(1, 2 / count)).sqrt() / (expected.norm(dim=1) + 1e-3)
    contrast = (power / (power.mean(1, keepdim=True) + 1e-20)).var(1, correction=0) * averaged
    noisy = snr < NOISELESS
    return Floor(surprise.clamp(0, CERTAIN).where(noisy, 0), echo.where(noisy, 0), width, contrast)


def _chance(value: Tensor, terms: float) -> Tensor:
    """That a sum of `terms` powers of unit complex Gaussians exceeds `value`."""
    return torch.special.gammaincc(torch.full_like(value, terms), value.clamp_min(0))


def _across_pilots(rest: Tensor, freedom: Tensor) -> Tensor:
    """John's test of whether the N×N covariance is a multiple of I."""
    count = rest.shape[1]
    if count == 1:
        return torch.ones_like(freedom)
    energy = squared(rest).sum((1, 2)) + 1e-9
    spread = count * squared(rest @ rest.mH).sum((1, 2)) / energy.square() - 1
    # The margin spares the harmless signal below the floor, which a large array would find.
    return _chance((spread - 0.01 * count) * count * freedom / 2, (count**2 - 1) / 2)


def _one_antenna(rest: Tensor) -> Tensor:
    return rest.shape[2] * _chance(squared(rest).sum(1).amax(1), rest.shape[1])


def _ripple(rest: Tensor, profile: Tensor, width: Tensor) -> Tensor:
    """Looks for a period in the antennas' outer products, which no phase error can hide."""
    count, bs = rest.shape[1:]
    if count > 4:  # the test across the pilots is strong enough, and this one costs N²
        return torch.ones_like(width)
    products = rest[:, :, None] * rest[:, None].conj()
    products.diagonal(dim1=1, dim2=2).sub_(profile[..., None])
    lines = squared(fft(products)[..., 1 : bs // 2 + 1]).sum((1, 2))
    return bs / 2 * _chance(lines.amax(1) * width / profile.square().sum(1), count**2)


def deepest_gap(z: Tensor, length: int, enough: float) -> Tensor:
    """The least power that any filter of `length` taps lets through, capped at `enough`: (B,).

    It is the least eigenvalue of the subarrays' forward-backward covariance. It finds gaps between
    clusters that are too narrow for a periodogram, and lies below the noise variance on average.
    """
    rows = z[..., :8].to(torch.complex128).unfold(1, length, 1).flatten(1, 2)
    forward = rows.mH @ rows / rows.shape[1]
    covariance = (
        forward.real + forward.real.flip(1, 2) - forward.imag.flip(2) + forward.imag.flip(1)
    )
    covariance /= 2  # the real matrix that has the same eigenvalues
    # Most samples reach the cap, and a Cholesky factor shows that at a tenth of the cost.
    below = (
        torch.linalg.cholesky_ex(covariance - enough * torch.eye(length).to(covariance)).info > 0
    )
    least = covariance.new_full((len(z),), enough)
    least[below] = torch.linalg.eigvalsh(covariance[below])[:, 0].clamp(0, enough)
    return least


def gap_of_noise(bs: int, count: int, length: int) -> float:
    """About what `deepest_gap` finds in pure noise: the lower edge of Marchenko and Pastur."""
    return (1 - math.sqrt(length / (2 * min(count, 8) * (bs - length + 1)))) ** 2
