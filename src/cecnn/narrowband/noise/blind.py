"""An unknown noise variance: estimates it, and decides how far to trust the result.

An estimator that is told too much noise removes signal. So where the noise is in doubt, only the
share `trust` of its change to the LS estimate is kept. Constants were set on validation samples.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from cecnn.narrowband.noise.floor import (
    LONGEST_SUBARRAY,
    Floor,
    deepest_gap,
    examine_floor,
    gap_of_noise,
)
from cecnn.narrowband.noise.level import estimate_noise, spare_entries
from cecnn.narrowband.pilots import Pilots

CHUNK_ENTRIES = 2**15
SMALLEST_ARRAY = 12  # with fewer antennas, a few clusters can fill every direction
LARGE_ARRAY = 32  # from here on, the floor has enough bins to be examined
NOISE_SHARE = 0.93  # of the floor; the rest is signal too weak to stand out
SUSPECT = 8.0  # the surprise at which one sample falls back to LS

SMALL = "the array is too small to have directions without signal"
FLAT = "no direction stands out, as with an uncalibrated array, rich scattering or a very low SNR"
CROWDED = "signal arrives from nearly all directions"
STRUCTURED = (
    "the floor of the angular spectrum is not noise, as with a faulty antenna or an array that is "
    "not a calibrated uniform line"
)


class Noise(NamedTuple):
    """What is known of the noise in one call."""

    variance: Tensor  # (B,) float64
    trust: Tensor | None = None  # (B,), from 0 for LS to 1; None if there is no doubt
    cause: str | None = None  # what the user should hear of
    spare: int = 0  # the entries of pure noise in each sample, if it was measured on them

    @property
    def warning(self) -> str | None:
        return self.cause and (
            f"The noise cannot be told from the signal: {self.cause}. The estimate leans to least "
            "squares. Give the noise variance (noise_var, or --noise-var), or send more pilots "
            "than there are MS antennas."
        )


def blind_noise(y: Tensor, pilots: Pilots, floor: Tensor, examine: bool = True) -> Noise:
    """For checked samples y (B, S, N), B ≥ 1, whose σ² must be at least `floor`."""
    bs, count = y.shape[1:]
    step = max(1, CHUNK_ENTRIES // (bs * count))
    noise_var = torch.cat([estimate_noise(part, pilots) for part in y.split(step)]).maximum(floor)
    if (spare := spare_entries(bs, pilots)) or not examine:
        return Noise(noise_var, spare=spare)
    if bs < SMALLEST_ARRAY:
        return Noise(noise_var, torch.zeros_like(noise_var), SMALL)
    sigmas = noise_var.sqrt()[:, None, None].split(step)
    scaled = (part / sigma for part, sigma in zip(y.split(step), sigmas, strict=True))
    if bs < LARGE_ARRAY:
        return Noise(noise_var, torch.cat([_trust_on_a_small_array(z) for z in scaled]), SMALL)
    rows = [(_trust_in_the_depth(z), z.flatten(1).any(1), *examine_floor(z)) for z in scaled]
    trust, used, *columns = map(torch.cat, zip(*rows, strict=True))
    measured = Floor(*columns)
    # Each measure is free of the sample's scale and noise level, so any samples can be pooled.
    cause = _cause(Floor(*(column[used] for column in measured)), trust[used], bs * count)
    trust *= (10 * measured.width - 1.5).clamp(0, 1)  # a narrow floor may be a valley of the signal
    trust *= (measured.surprise < SUSPECT) * (cause is None)
    return Noise((NOISE_SHARE * noise_var).maximum(floor), trust, cause)


def _trust_on_a_small_array(z: Tensor) -> Tensor:
    """The best share is the true σ² over the estimated one. This stays below it."""
    bs = z.shape[1]
    boldness = (bs / 24) ** 2
    return boldness * deepest_gap(z, bs // 2 + 1, 1 / boldness)


def _trust_in_the_depth(z: Tensor) -> Tensor:
    """1, unless a finer look finds a gap far below the supposed floor."""
    bs, count = z.shape[1:]
    length = min(bs // 2, LONGEST_SUBARRAY)
    enough = 0.35 * gap_of_noise(bs, count, length)
    return (deepest_gap(z, length, enough) / enough).square()


def _cause(floor: Floor, trust: Tensor, entries: int) -> str | None:
    """What is wrong with the samples as a whole. Fewer samples need stronger evidence."""
    if not len(trust):
        return None
    doubt, size = 1 / math.sqrt(len(trust)), max(1, entries / 128)
    if floor.surprise.mean() > 1.5 + 14.5 * doubt or floor.echo.mean() > 0.4 + 7 * doubt:
        return STRUCTURED
    if floor.width.mean() < 0.33 - 0.25 * doubt or trust.mean() < 0.6 - 0.59 * doubt:
        return CROWDED
    least = min(2, 1 + 0.2 * math.sqrt(size)) - 1.2 * doubt / size
    return FLAT if floor.contrast.clamp_max(3).mean() < least else None
