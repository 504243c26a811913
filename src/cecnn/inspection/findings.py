"""Looks for a capture's flaws, in an order in which one flaw cannot pass for the next."""

from typing import NamedTuple

from cecnn.inspection import setup_findings
from cecnn.inspection.antenna_order import better_order
from cecnn.inspection.capture import Capture
from cecnn.inspection.interference import about_interference
from cecnn.inspection.noise_findings import about_antennas, about_bursts, about_spurs, about_symbols
from cecnn.inspection.pilot_noise import pilot_noise


class Diagnosis(NamedTuple):
    findings: list[str]  # each ends in its remedy
    spurs: list[int]  # the subcarriers of the steady ones
    hints: list[str]


def diagnose(capture: Capture, other_axes: str) -> Diagnosis:
    """`other_axes` is --axes for the other order of the subcarriers."""
    silent = setup_findings.silent_streams(capture)
    findings = setup_findings.about_pilots(capture, silent)
    if len(silent) == capture.pilots.ms:  # the signal would look like interference
        return Diagnosis(findings, [], [])
    if swapped := setup_findings.about_order(capture, other_axes):  # its break, like a spur
        return Diagnosis(findings + swapped, [], [])
    noise, spurs, hints = pilot_noise(capture), [], []
    if noise is None:
        hints.append("There are too few pilots on a symbol to look for flaws in the noise.")
    else:
        # Each step hands on the noise without what it has found.
        noise, antennas = about_antennas(capture, noise)
        noise, symbols = about_symbols(noise)
        noise, steady, spurs = about_spurs(noise)
        noise, bursts = about_bursts(capture, noise)
        findings += antennas + symbols + steady + bursts
        findings += [] if silent else about_interference(capture, noise)
    if not findings and (order := better_order(capture)):  # it needs white noise
        if capture.array is None:
            hints.append(f"Array: {order}")
        else:
            findings.append(f"An antenna order that fits better: {order}.")
    return Diagnosis(findings + setup_findings.about_offsets(capture), spurs, hints)
