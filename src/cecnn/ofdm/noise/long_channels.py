"""A channel with late paths reaches all delays, and so shows in the sample of noise too.

It differs from noise in that it lasts from symbol to symbol, is not flat in delay, and is weak.
None of these is enough alone: a neighbour cell may repeat its Zadoff-Chu sequence on every symbol.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from cecnn.core.tensors import squared
from cecnn.ofdm.lattice import Lattice
from cecnn.ofdm.noise.chance import DEVIATIONS, mean_power
from cecnn.ofdm.noise.model import Noise
from cecnn.ofdm.noise.projection import SHORTEST_RUN, Projection, eigenbeams

LASTING = 0.5  # the coherence between symbols from which most of a sample lasts
FLAT_SHARE = 0.55  # of the modes; a channel that leaves fewer may reach the others too,
FEW_MODES = 1 / 3  # and one that leaves fewer than this surely does
FLAT_TILT = 3  # standard deviations. To take noise for channel is the safer mistake
LATE_SHARE = 0.1  # of the received power: whoever sends a comb expects less in late paths
FAINT_LATE_SHARE = 0.003  # and up to this may be the roll-off of a filter at the band's edge
FEWEST_PILOTS = 6  # on a symbol; with fewer, the channel fills all modes
NOTABLE = 2  # over the floor: more than this is worth a warning if it may be channel
LEAN_TO_LS = 1e-3  # where all that was measured may be channel, this share of it counts as noise


class Evidence(NamedTuple):
    """On the sample of noise; each is (B,)."""

    flat: Tensor  # whether it is flat in delay, as far as the projection kept it
    power: Tensor  # over that of the pilots
    total: Tensor  # the floor plus the interferers, on an average antenna


class Verdict(NamedTuple):
    is_noise: Tensor  # all that was found
    floor: Tensor  # the part that is noise in any case
    has_signal: Tensor  # without one, even that floor may be the channel


def without_late_paths(
    found: Noise, known: Noise, z: Tensor, lattice: Lattice, projection: Projection, given: bool
) -> Noise:
    """What was `found` in z (B, S, P, N), as far as it is sure to be no channel.

    Otherwise a given floor is believed. An unknown one is what is white across the antennas and
    the symbols, or close to none if nothing stands above it.
    """
    length, times = projection.kept.shape[1], len(lattice.times)
    pilots = z[0, 0].numel() // (times * lattice.codes.shape[2])  # of a stream, on a symbol
    few = (length if times > 1 else pilots) < SHORTEST_RUN
    several, comb = times > 1 and length > 1, lattice.skips_subcarriers and length > 1

    # There is nothing to doubt in noise that is as it was given, or that does not last.
    settled = found.white & (found.floor <= known.floor) & given
    if not few and settled.all():
        return found
    scale, z = found.levels().rsqrt(), z - found.spurs
    rest = found.sample * found.weights.sqrt() * scale
    coherence = _coherence(rest, times)
    if several and pilots >= FEWEST_PILOTS:
        # Where every element is a pilot, the channel itself may be new on each symbol. So only a
        # signal that is beyond doubt overrules the floor that was given.
        settled |= (coherence < LASTING) & (comb or not given or _has_signal(found, z, DEVIATIONS))
    if not few and settled.all():
        return found

    seen = Evidence(
        _is_flat_in_delay(rest, projection, times),
        squared(rest).sum((1, 2, 3)) / squared(z * scale).sum((1, 2, 3)),
        found.floor * found.covariance().diagonal(0, 1, 2).real.mean(1),
    )
    if several:
        verdict = _on_several_symbols(found, seen, coherence, comb and pilots >= SHORTEST_RUN)
    elif comb:
        verdict = _on_one_comb(found, seen, pilots)
    else:
        verdict = _on_one_full_symbol(found, seen, z, given)
    strong, signal = seen.power > FAINT_LATE_SHARE, verdict.has_signal | settled
    sure = ((verdict.is_noise & strong) | settled) & (not few)

    # A warning is due where either mistake would matter, and no second symbol rules it out.
    notable = seen.total > NOTABLE * (
        known.floor * known.antennas.mean(1) if given else found.floor
    )
    plain = seen.flat & signal & (found.share > FEW_MODES) & ~notable & (not few)
    if_noise, if_channel = notable & strong & (not comb), notable & few if given else ~plain
    ambiguous = if_noise.where(verdict.is_noise & (not few), if_channel) & (times == 1 or few)
    return found._replace(
        floor=found.floor.where(sure, known.floor if given else verdict.floor),
        antennas=found.antennas.where(sure[:, None], known.antennas),
        colour=found.colour._replace(gains=found.colour.gains.where(sure[:, None], 1)),
        spurs=found.spurs * (signal & (not few)).view(-1, 1, 1, 1),
        sample=found.sample * sure.view(-1, 1, 1, 1),
        white=found.white.where(sure, known.white),
        ambiguous=ambiguous,
        caution=found.caution.where(signal | given, LEAN_TO_LS),
    )


def _on_several_symbols(found: Noise, seen: Evidence, coherence: Tensor, comb: bool) -> Verdict:
    """What lasts is a neighbour only if it is flat, and the pilots are a comb."""
    floor = found.floor.minimum(seen.total * (1 - coherence).clamp_min(1e-6))
    return Verdict(seen.flat & (found.share > FLAT_SHARE) & comb, floor, torch.ones_like(seen.flat))


def _on_one_comb(found: Noise, seen: Evidence, pilots: int) -> Verdict:
    """What is flat is noise, and so is what is too strong for late paths."""
    flat = seen.flat & (found.share > FLAT_SHARE)
    loud = (seen.power > LATE_SHARE) & (found.share > FEW_MODES)
    return Verdict(flat | loud, found.floor, torch.full_like(flat, pilots >= FEWEST_PILOTS))


def _on_one_full_symbol(found: Noise, seen: Evidence, z: Tensor, given: bool) -> Verdict:
    """The channel may be all that there is, so a signal must stand out: in delay, or in space."""
    signal, directions = _has_signal(found, z, 1), (found.colour.gains > 1).sum(1)
    is_noise = seen.flat & (found.share > FLAT_SHARE) & signal & ~(found.white & given)
    floor = found.floor.where(found.share > 0, squared(z).mean((1, 2, 3)).maximum(found.floor))
    return Verdict(is_noise, floor, signal | ((directions > 0) & (2 * directions < z.shape[1])))


def _is_flat_in_delay(rest: Tensor, projection: Projection, times: int) -> Tensor:
    """Late paths stand out at one delay, or are stronger on one side of the centre."""
    share, beams, (combs, cells) = projection.kept.mean(1), eigenbeams(rest), rest.shape[2:]
    delays = squared(torch.fft.fft(beams[:, -1], 2 * cells)).sum(1)
    peaked = delays.amax(1) * share > ((share * cells).log() + DEVIATIONS) * delays.mean(1)
    x = beams.flatten(2)[:, :, projection.runs.pilots] * projection.ramp
    tilts = (x[..., 1:] * x[..., :-1].conj()).imag.sum((2, 3)) / squared(x).sum((2, 3))
    terms = share * combs * cells / times  # the symbols may all hold the same
    tilt = tilts.nan_to_num(0).sum(1) * (2 * terms / x.shape[1]).sqrt()
    return ~peaked & (tilt.abs() < FLAT_TILT)


def _coherence(rest: Tensor, times: int) -> Tensor:
    """(B,): of each symbol with the one that is most like it, on average."""
    rows = rest.unflatten(2, (times, -1)).transpose(1, 2).flatten(2)
    products = (rows @ rows.mH).abs()
    root = products.diagonal(0, 1, 2).clamp_min(1e-30).rsqrt()
    return (products * root[:, None] * root[..., None] - torch.eye(times).to(root)).amax(2).mean(1)


def _has_signal(noise: Noise, z: Tensor, deviations: float) -> Tensor:
    """Whether the pilots are louder than their noise: by `deviations` in all, or at one delay."""
    root, entries, share = noise.weights.sqrt(), (noise.weights > 0).sum((1, 2, 3)), noise.share
    level = squared(noise.whiten(noise.sample * root)).sum((1, 2, 3))
    delays = squared(torch.fft.fft(noise.whiten(z * root))).sum((1, 2)) / level[:, None]
    highest = 1 / mean_power(share * entries, -DEVIATIONS).clamp_min(1e-4)  # of the true level
    chance = mean_power((1 - share) * entries, deviations)
    whole = delays.mean(1) > share + (1 - share) * highest * chance
    peak = delays.amax(1) > highest * mean_power(z.shape[1] * z.shape[2], DEVIATIONS + 1)
    return (whole | peak) & (level > 0)
