"""Brings a recording's samples to one level of noise, and says what speaks against that level."""

import math
from dataclasses import replace

import torch
from torch import Tensor

from cecnn.channels import Pilots
from cecnn.core.errors import InputError, warn
from cecnn.core.seeds import seeded
from cecnn.core.tensors import squared
from cecnn.narrowband.spectrum import least_squares
from cecnn.ofdm.grid import Panel
from cecnn.recording.level import Survey, meter, steadied, survey
from cecnn.recording.patterns import Pattern
from cecnn.recording.source import Part, Recording, noise_gain, sent_power

PIECE_ENTRIES = 2**21  # in memory at a time; the survey sees as many, from all over the file
MISSTATED = 10**0.05  # a given level that the recording cannot confirm may be off by 0.5 dB
LEAST_UNCERTAINTY = 0.01  # real noise is not that white
DEVIATIONS = 3
FAR_FROM_WHITE = 10**0.1  # 1 dB
HIGHEST_SNR = 1e8  # beyond it, single precision cannot hold a probe
NOISE_VAR = "channel.noise_var"


def calibrated(patterns: list[Pattern], array: Panel | None, split_seed: int) -> Recording:
    """`array` is None without a grid, or where nothing is known of it."""
    facts = [torch.cat(pattern.facts).T for pattern in patterns]
    given = not facts[0][2].isnan().any()
    levels = [own[2] for own in facts] if given else _measured(patterns, facts, array)
    parts = [
        Part(pattern.pilots, pattern.rows, torch.arange(len(level)), own[0].long(), level.rsqrt())
        for pattern, own, level in zip(patterns, facts, levels, strict=True)
    ]
    some = parts[0][:: math.ceil(len(parts[0]) / _piece(patterns[0]))]
    found = survey(some.read(1, seeded("survey")), some.pilots, array)
    _warn_of(found, given, isinstance(some.pilots, Pilots))

    noise = 1 if given else found.level
    power = sum(_energy(part, noise, _piece(p)) for part, p in zip(parts, patterns, strict=True))
    power /= sum(map(len, parts))
    if power <= 0:
        raise InputError(
            f"No signal stands above the noise. Correct {NOISE_VAR}, which is a power per entry "
            "and not in dB, or set it to estimate."
        )
    if power / noise > HIGHEST_SNR:
        raise InputError(
            "The samples hold next to no noise. If they are channels, use channel=file."
        )
    parts = [replace(part, gains=part.gains / power**0.5) for part in parts]
    return Recording(
        parts,
        noise / power,
        found.uncertainty * (not given),
        _doubt(found, given),
        split_seed,
        array,
    )


def _doubt(found: Survey, given: bool) -> tuple[float, float]:
    """The factors between which the true noise lies, over the one that is used."""
    if given and found.doubt:
        return 1 / MISSTATED, MISSTATED
    shown, margin = found.level if given else 1, 1 + 2 * max(found.uncertainty, LEAST_UNCERTAINTY)
    return min(1, shown / margin), max(1, shown * margin)


def _piece(pattern: Pattern) -> int:
    return max(1, PIECE_ENTRIES // math.prod(pattern.rows.shape))


def _measured(patterns: list[Pattern], facts: list[Tensor], array: Panel | None) -> list[Tensor]:
    """Each sample's noise, over its power."""
    meters, levels = [], []
    for pattern in patterns:
        numbers, piece = torch.arange(pattern.rows.count), _piece(pattern)
        spread = pattern.rows[numbers[:: math.ceil(len(numbers) / piece)]].nan_to_num(0)
        meters.append(meter(spread, pattern.pilots, array))
        levels += [meters[-1](pattern.rows[some].nan_to_num(0)) for some in numbers.split(piece)]
    power = torch.cat([own[1] for own in facts])
    steady = steadied(torch.cat(levels) * power, patterns[0].rows.shape, meters[0]) / power
    return list(steady.split([pattern.rows.count for pattern in patterns]))


def _energy(part: Part, noise: float, piece: int) -> float:
    """The sum of the channels' mean powers per entry; on a grid, at the pilots."""
    total, pilots = 0.0, part.pilots
    for start in range(0, len(part), piece):
        y = part[start : start + piece].read(noise, seeded("energy", start))
        z = (
            least_squares(y, pilots)
            if isinstance(pilots, Pilots)
            else y / sent_power(pilots) ** 0.5
        )
        total += float(squared(z).mean((1, 2)).double().sum())
    return total - len(part) * noise * noise_gain(pilots)


def _warn_of(found: Survey, given: bool, snapshots: bool) -> None:
    """`found` is on the scale of the noise that was given."""
    if found.doubt and not given:
        problem = (
            f"The recording's noise cannot be measured: {found.doubt}. Set {NOISE_VAR} to its "
            "power per entry, as measured while nothing is sent."
        )
        if snapshots:  # a grid has its held-out pilots to judge by
            raise InputError(f"{problem} Or record more pilots than there are MS antennas.")
        warn(f"{problem} Without that, the NMSE is only a rough guess.")
    elif found.colour > FAR_FROM_WHITE and not found.doubt:
        warn(
            "The recording's noise is far from white, as with interference, spurs, filters or "
            "unequal antennas. Training learns such noise as channel, and the NMSE is biased. "
            f"Leave out the samples that have it, or let {NOISE_VAR} name an array with each "
            "antenna's level, and infinity at spurs. On a grid, cecnn inspect shows what it is."
        )
    elif (
        given
        and not found.doubt
        and abs(math.log(found.level)) > DEVIATIONS * max(found.uncertainty, LEAST_UNCERTAINTY)
    ):
        warn(
            f"The recording shows a noise {10 * math.log10(found.level):+.1f} dB off the given "
            f"one, which biases training and the NMSE. Correct {NOISE_VAR}, or set it to estimate."
        )
