"""Looks for a capture's flaws, in an order in which one flaw cannot pass for the next."""

from typing import NamedTuple

from cecnn.inspection import setup_findings
from cecnn.inspection.antenna_order import better_order
from cecnn.inspection.capture import Capture
from cecnn.inspection.interference import about_interference
from cecnn.inspection.noise_findings import (
    about_antennas,
    about_bursts,
    about_dead_antennas,
    about_spurs,
    about_symbols,
)
from cecnn.inspection.pilot_noise import pilot_noise
from cecnn.ofdm.noise.projection import SHORTEST_RUN

CLEAN_RUN = 16  # pilots; on fewer, some of a strong channel passes for noise


class Diagnosis(NamedTuple):
    findings: list[str]  # each ends in its remedy
    spurs: list[int]  # the subcarriers of the steady ones
    hints: list[str]


def diagnose(capture: Capture, other_axes: str) -> Diagnosis:
    """`other_axes` is --axes for the other order of the subcarriers."""
    silent = setup_findings.silent_streams(capture)
    findings, hints = setup_findings.about_pilots(capture, silent)
    if len(silent) == capture.pilots.ms:  # the signal would look like interference
        return Diagnosis(findings, [], hints)
    if swapped := setup_findings.about_order(capture, other_axes):  # its break, like a spur
        return Diagnosis(findings + swapped, [], hints)
    noise = pilot_noise(capture, SHORTEST_RUN)
    spurs, steady = about_spurs(noise) if noise else ([], [])
    findings += steady
    # On fewer pilots a spur stays unseen, and would pass for an offset.
    offsets = setup_findings.about_offsets(capture) if noise else []
    if noise := pilot_noise(capture, CLEAN_RUN, spurs):
        for step in (about_antennas, about_symbols, about_bursts):
            noise, found = step(capture, noise)  # which hands on the noise without what it found
            findings += found
        findings += [] if silent else about_interference(capture, noise)
    else:
        findings += about_dead_antennas(capture)[1]
        hints.append(
            "There are too few pilots on a symbol to look for interference or uneven noise. "
            f"That takes a comb of at least {CLEAN_RUN}."
        )
    if noise and not findings and (order := better_order(capture)):  # it needs white noise
        if capture.array is None:
            hints.append(f"Array: {order}. If you know the true geometry, give that.")
        else:
            findings.append(f"An antenna order that fits better: {order}.")
    return Diagnosis(findings + offsets, spurs, hints)
