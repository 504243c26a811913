"""What is wrong with how a capture was described or synchronised. Each finding has its remedy."""

from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from cecnn.channels import GridPilots
from cecnn.core.seeds import complex_normal, seeded
from cecnn.core.tensors import squared
from cecnn.inspection.capture import Capture
from cecnn.inspection.noise_findings import listed, spurs
from cecnn.ofdm.grid import BLOCK, Panel
from cecnn.ofdm.subcarriers import halves_are_swapped

LEAST_EXPLAINED = 0.03  # of the pilots' power; with wrong pilots, chance explains about 0.01
FOUND_BY_CHANCE = 4  # entries' worth of power that an estimate explains in noise alone
NEAR_LIMIT = 0.6  # of the offset at which the pilots alias
# In dB of the estimate's own variance. A wrong order costs 0.3 to 3. One sample can gain CHANCE
# from any order, and so can all from other groups, if their polarisations happen to be alike.
BETTER_ORDER, CHANCE = 0.25, 1
ORDER_NOISE = 0.1  # of the received power; with far less, the geometry hardly matters
TRIED_ON = 8  # samples


class Order(NamedTuple):
    array: Panel
    interleaved: bool  # whether the groups run fastest along the antenna axis
    gain: float  # dB

    def __str__(self) -> str:
        flag = "--array {},{},{}".format(*self.array)
        reorder = f"; but first reorder them, as their {self.array.groups} groups now alternate"
        gain = f"lowers the estimate's variance by {self.gain:.1f} dB"
        return f"{flag} {gain}{reorder * self.interleaved}"


def unmatched_streams(capture: Capture) -> list[int]:
    """Those whose estimate explains next to nothing of what their pilots received."""
    sent = capture.pilots.values != 0
    received = torch.stack(
        [squared(capture.y[:, :, own]).median(2).values.mean(1) for own in sent], 1
    )
    explained = (capture.signal.mean(1) / received).nan_to_num(0).mean(0)
    least = LEAST_EXPLAINED + FOUND_BY_CHANCE / (sent.sum((1, 2)) * capture.y.shape[1])
    return (explained < least).nonzero()[:, 0].tolist()


def about_pilots(capture: Capture, streams: list[int]) -> list[str]:
    """Tries the usual mistakes, if no stream matches."""
    if not streams:
        return []
    some, pilots = _first_samples(capture), capture.pilots
    if len(streams) == pilots.ms:
        for shift in {pilots.grid_shape[1] // 2, -(pilots.grid_shape[1] // 2)}:
            if not unmatched_streams(replace(some, y=some.y.roll(shift, 3), noise_var=None)):
                return [
                    "DC first in Y or in the pilots, but not in both: they match once one is "
                    "shifted by half the band. Save both in one order, and if that starts at DC, "
                    "name the axis subcarrier:fft."
                ]
        if not unmatched_streams(replace(some, pilots=GridPilots(pilots.values.conj()))):
            return [
                "Pilots that do not match, but their conjugates do. Save them as they were sent."
            ]
    which = f" for stream {listed(streams)}" * (len(streams) < pilots.ms)
    return [
        f"Pilots that do not match the signal{which}: they explain next to nothing of it. Check "
        "their sequence (for 5G the slot, the identities and the first block), their symbols, and "
        "--axes. Or else the signal lies over 10 dB below noise and interference."
    ]


def about_order(capture: Capture, spur_places: list[int], other_axes: str) -> list[str]:
    y, pilots = capture.y.where(capture.pilots.used, 0), capture.pilots.values
    swapped = halves_are_swapped(y.numpy(), pilots.numpy())
    half = y.shape[3] // 2
    if not swapped and spur_places and all(abs(k - half) < BLOCK for k in spur_places):
        # A break passes for spurs. A true spur would still show in the other order.
        other = GridPilots(pilots.roll(half, 2))
        swapped = not spurs(replace(capture, y=y.roll(half, 3), pilots=other, noise_var=None))
    if not swapped:
        return []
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
    kinds = (
        (
            "timing",
            capture.found.delay,
            "of a symbol",
            "Move the FFT window, or correct the timing advance",
        ),
        (
            "frequency",
            capture.found.frequency_offset,
            "turns per symbol",
            "Correct it before the FFT",
        ),
    )
    findings = []
    for (name, values, unit, remedy), limit in zip(kinds, limits(capture.pilots), strict=True):
        share = (values.abs().nanmedian(0).values / limit).nan_to_num(0)
        if share[stream := int(share.argmax())] > NEAR_LIMIT:
            findings.append(
                f"A {name} offset near its limit: stream {stream} has "
                f"{float(values[:, stream].nanmedian()):+.3g} {unit}, and beyond "
                f"±{float(limit[stream]):.3g} these pilots give a wrong estimate. {remedy}."
            )
    return findings


def better_order(capture: Capture) -> Order | None:
    """The geometry under which the estimator claims the least error, if that is clearly less."""
    some, antennas = _first_samples(capture), capture.y.shape[1]
    given = capture.array or Panel(antennas, 1, 1)
    floor = capture.found.noise_var[: len(some.y)].view(-1, 1, 1, 1)
    added = (ORDER_NOISE - floor).clamp_min(0)
    noise = added.sqrt() * complex_normal(seeded("order"), *some.y.shape).to(some.y)
    some = replace(some, y=some.y + noise, noise_var=floor + added)

    def claimed(array: Panel, interleaved: bool = False) -> Tensor:
        y = (
            some.y.unflatten(1, (-1, array.groups)).transpose(1, 2).flatten(1, 2)
            if interleaved
            else some.y
        )
        variance = replace(some, y=y, array=array).call(some.judge.estimate, return_variance=True)[
            1
        ]
        return 10 * variance[..., some.pilots.used].flatten(1).mean(1).log10()

    orders, usual = [], claimed(given)
    for groups in {1, 2, given.groups} - {antennas}:
        size = antennas // groups
        for rows in (n for n in range(1, size) if groups * n * (size // n) == antennas):
            for interleaved in (False, True)[: min(groups, 2)]:
                gains = usual - claimed(array := Panel(groups, rows, size // rows), interleaved)
                doubt = 1.5 * float(gains.std()) / len(gains) ** 0.5 if len(gains) > 1 else CHANCE
                regrouped = capture.array is not None and groups != given.groups
                if float(gains.mean()) - doubt > BETTER_ORDER + CHANCE * regrouped:
                    orders.append(Order(array, interleaved, float(gains.mean())))
    return max(orders, key=lambda order: order.gain, default=None)


def _first_samples(capture: Capture) -> Capture:
    noise = None if capture.noise_var is None else capture.noise_var[:TRIED_ON]
    return replace(capture, y=capture.y[:TRIED_ON], noise_var=noise)
