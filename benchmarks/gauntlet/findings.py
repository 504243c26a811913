"""`make model-card`: how often `cecnn inspect` names a flaw that a random set-up does not have."""

import argparse
import contextlib
import io
import tempfile
import warnings
from collections.abc import Collection, Iterable, Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.gauntlet.flaws import FLAWS
from benchmarks.gauntlet.setups import SetUp, draw
from benchmarks.measure import table
from cecnn import load
from cecnn.inspection.findings import diagnose
from cecnn.inspection.reading import read_capture
from cecnn.progress import progress_bar
from cecnn.recording.observations import Hints, open_observations

INTERFERERS = {"interferer", "repeating neighbour"}
# By the words with which a finding begins: the flaws that make it true. Any other is false.
CAUSES = {
    "No signal": INTERFERERS,  # it names them as a cause
    "Dead antenna": {"dead port"},
    "Noisy antenna": set(),  # uneven antennas differ in gain, and have one SNR
    "Noisy symbol": {"noisy symbol"},
    "Spurs": {"spurs"},
    "Bursts": set(),
    "An interferer": INTERFERERS | {"noisy blocks"},
    "Distortion": {"distortion"},
    "Coloured noise": INTERFERERS | {"distortion", "iq imbalance", "noisy blocks"},
    "An I/Q image": {"iq imbalance"},
    "More noise": INTERFERERS | {"distortion", "iq imbalance", "noisy blocks", "noisy symbol"},
}

Case = tuple[str, Collection[str], list[str]]  # its name, its flaws and its findings


_judge = cache(lambda: load("wideband"))


def findings_of(y: Any, pilots: Any, **flags: Any) -> list[str]:
    """For a file of Y (B, S, T, K), with the command's flags. The table is left out for speed."""
    judge, axes = _judge(), "sample,bs,symbol,subcarrier"
    given = {name: str(value) for name, value in flags.items() if value is not None}
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.redirect_stdout(io.StringIO()),
        warnings.catch_warnings(action="ignore"),
    ):
        np.savez(path := Path(folder, "capture.npz"), Y=y, pilots=pilots)
        with open_observations(path, Hints(axes=axes)._replace(**given), judge) as seen:
            return diagnose(read_capture(seen, judge), f"{axes}:fft").findings


def case_of(setup: SetUp) -> Case:
    flaws = {flaw.__name__.replace("_", " ") for flaw in FLAWS} & {*setup.name.split(", ")}
    flags = {"noise_var": setup.noise_var, "bundle": setup.options.get("bundle")}
    return setup.name, flaws, findings_of(setup.y, setup.pilots.values, array=setup.array, **flags)


def false_findings(case: Case, causes: Mapping[str, set[str]] = CAUSES) -> list[str]:
    _, flaws, findings = case
    true = tuple(words for words, own in causes.items() if own.intersection(flaws))
    return [finding for finding in findings if not finding.startswith(true)]


def summary(cases: Iterable[Case], causes: Mapping[str, set[str]] = CAUSES) -> str:
    cases, rows = list(cases), []
    for words, own in causes.items():
        flawed = [bool(own.intersection(flaws)) for _, flaws, _ in cases]
        named = [any(one.startswith(words) for one in findings) for *_, findings in cases]
        right = int(np.sum(np.logical_and(flawed, named)))
        rows.append((words, sum(flawed), right, sum(named) - right))
    wrong = [(case[0], found) for case in cases if (found := false_findings(case, causes))]
    header = ["", "set-ups with a cause", "found there", "found elsewhere"]
    lines = [f"{len(wrong)} of {len(cases)} set-ups get a finding for a flaw that they lack."]
    lines += [f"- {name}: {'; '.join(one[:80] for one in found)}" for name, found in wrong]
    return "\n".join([table("Findings", header, rows), *lines])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--split", default="test", help="val tries out changes on other samples")
    parser.add_argument("--setups", type=int, default=200)
    flags = parser.parse_args()
    numbers = progress_bar(range(flags.setups), "set-ups")
    print(summary(case_of(draw(flags.split, "findings", number)) for number in numbers))


if __name__ == "__main__":
    main()
