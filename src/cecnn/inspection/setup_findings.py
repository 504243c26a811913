"""What is wrong with how a capture was described or synchronised. Each finding has its remedy."""

import torch
from torch import Tensor

from cecnn.channels import GridPilots
from cecnn.core.tensors import squared
from cecnn.inspection.capture import Capture
from cecnn.inspection.noise_findings import listed
from cecnn.inspection.units import delay_unit, offset_unit
from cecnn.ofdm.grid import BLOCK
from cecnn.ofdm.noise.matrices import by_block, powers
from cecnn.ofdm.subcarriers import halves_are_swapped

LEAST_SINR = 0.015  # on each antenna; with wrong pilots, chance gives up to about 0.005
FOUND_BY_CHANCE = 4  # entries' worth of power that an estimate explains in noise alone
CLEAR_FIT, TRIED_ON = 0.3, 4  # the SINR that a corrected mistake must reach, on so many samples
BESIDE_DC = 4  # pilot subcarriers, on which a spur looks like a break in the band
CALM = 2  # the signal must be this much over the usual noise there, and the noise no more
FEW_ENTRIES = 100  # pilots times antennas, on which a user at −10 dB stays hidden
NEAR_LIMIT = 0.6  # of the offset at which the pilots alias
CLEAR_SIGNAL = 300  # a sample's SINR, summed over its pilots, from which its offsets are believed


def _pilot_sinr(capture: Capture) -> Tensor:
    """(B, U): Σ |x|² ĥᴴR⁻¹ĥ over each stream's pilots. The other streams are not in R."""
    pilots, found = capture.pilots, capture.found
    symbols = pilots.used.any(1)
    parts = found.h[:, :, :, symbols] * pilots.values[:, symbols].to(found.h)
    white = by_block(powers(found.covariance, -0.5)[0], parts.flatten(2, 3), BLOCK)
    return squared(white).view(parts.shape).sum((1, 3, 4))


def silent_streams(capture: Capture, sinr: float = LEAST_SINR) -> list[int]:
    """Those whose estimate stays below this, beside the whitened noise and beside a typical pilot.

    The first sees past an interferer and other streams, and the second past outliers.
    """
    sent = capture.pilots.values != 0
    typical = torch.stack([squared(capture.y[:, :, own]).median(2).values for own in sent], 2)
    entries = sent.sum((1, 2)) * (typical > 0).sum(1).amax(0).clamp_min(1)
    share = (capture.signal.sum(1) / typical.sum(1)).nan_to_num(0, 0).mean(0)
    found = share.maximum(_pilot_sinr(capture).mean(0) / entries)
    return (found < sinr + FOUND_BY_CHANCE / entries).nonzero()[:, 0].tolist()


def about_pilots(capture: Capture, streams: list[int]) -> tuple[list[str], list[str]]:
    """For these silent streams: the findings, or else a hint where the pilots are too few."""
    if not streams:
        return [], []
    if len(streams) == capture.pilots.ms and (mistake := _usual_mistake(capture)):
        return [mistake], []
    which = f" of stream {listed(streams)}" * (len(streams) < capture.pilots.ms)
    check = (
        "check their sequence (for 5G the slot, the identities and the first block), their "
        "symbols, and --axes."
    )
    if (capture.pilots.values[streams] != 0).sum((1, 2)).max() * capture.y.shape[1] < FEW_ENTRIES:
        return [], [f"The few pilots{which} show no signal. If the SNR is not low, {check}"]
    return [
        f"No signal on the pilots{which}. Either it lies far below noise and interference, or they "
        f"are not those that were sent: {check}"
    ], []


def _usual_mistake(capture: Capture) -> str | None:
    pilots = capture.pilots
    some = capture.part(slice(TRIED_ON), slice(None), pilots)
    for shift in {pilots.grid_shape[1] // 2, -(pilots.grid_shape[1] // 2)}:
        shifted = some.changed(y=some.y.roll(shift, 3).nan_to_num(0), noise_var=None)
        if not silent_streams(shifted, CLEAR_FIT):
            return (
                "DC first in Y or in the pilots, but not in both: they match once one is shifted "
                "by half the band. Save both in one order, and if that starts at DC, name the axis "
                "subcarrier:fft."
            )
    if not silent_streams(some.changed(pilots=GridPilots(pilots.values.conj())), CLEAR_FIT):
        return "Pilots that do not match, but their conjugates do. Save them as they were sent."
    return None


def about_order(capture: Capture, other_axes: str) -> list[str]:
    y, pilots = capture.y.where(capture.pilots.used, 0), capture.pilots.values
    places = pilots[0].any(0).nonzero()[:, 0]
    middle = places[(places - y.shape[3] // 2 + 0.5).abs().argsort()[:BESIDE_DC]]
    without = pilots.index_fill(2, middle, 0)  # a break remains, and a spur does not
    if not all(halves_are_swapped(y.numpy(), sent.numpy()) for sent in (pilots, without)):
        return []
    noise = capture.noise.mean((0, 2))
    away = (torch.arange(len(noise)) - (len(noise) - 1) / 2).abs()
    beside = noise.where((away > 1) & (away < 3), 0).max()  # the break lifts the middle blocks
    if beside > CALM * noise.median() or capture.signal.sum(2).mean() < CALM * noise.median():
        return []  # noise makes such a break too
    wrong = "DC first" if "subcarrier:fft" in other_axes else "Not DC first"
    return [
        f"{wrong}: as the subcarriers are read, the band's edges lie in the middle and its two "
        f"ends join up. Use --axes {other_axes}"
    ]


def limits(pilots: GridPilots) -> tuple[Tensor, Tensor]:
    """The delay and the frequency offset (U,) from which each stream's pilots alias."""
    delay, offset = torch.full((2, pilots.ms), 0.5)
    for lattice in pilots.lattices:
        streams, step = lattice.streams.flatten(), lattice.period
        if lattice.streams.shape[1] == 1 and lattice.present.shape[1] > 1:
            step = int(lattice.places[0].diff(dim=1).abs().clamp_min(1).min())
        delay[streams] = 0.5 / step
        if len(lattice.times) > 1:
            offset[streams] = 0.5 / float(lattice.times.diff().min())
    return delay, offset


def about_offsets(capture: Capture) -> list[str]:
    found, spacing = capture.found, capture.spacing
    kinds = (
        ("timing", found.delay, delay_unit(spacing), "Move the FFT window, or the timing advance"),
        ("frequency", found.frequency_offset, offset_unit(spacing), "Correct it before the FFT"),
    )
    findings, clear = [], _pilot_sinr(capture) > CLEAR_SIGNAL
    for (name, values, unit, remedy), limit in zip(kinds, limits(capture.pilots), strict=True):
        share = values.abs().where(clear, 0).nan_to_num(0).median(0).values / limit
        if share[stream := int(share.argmax())] > NEAR_LIMIT:
            findings.append(
                f"A {name} offset near its limit: stream {stream} has "
                f"{unit.text(float(values[:, stream].nanmedian()))}, and beyond "
                f"±{unit.text(float(limit[stream]))[1:]} these pilots give a wrong estimate. "
                f"{remedy}."
            )
    return findings
