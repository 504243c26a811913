"""cecnn inspect: reads some samples of a file, and says what they show."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from cecnn import load
from cecnn.core.errors import InputError
from cecnn.estimators import GridEstimator
from cecnn.inspection import report
from cecnn.inspection.comparison import compare
from cecnn.inspection.evm import check_sent
from cecnn.inspection.findings import diagnose
from cecnn.inspection.picture import draw
from cecnn.inspection.reading import read_capture
from cecnn.recording.observations import Hints, open_observations
from cecnn.storage.writing import spare_inputs

PICTURES = (".png", ".pdf", ".svg")


def inspect_file(
    source: Path,
    output: Path | None,
    hints: Hints,
    own: Mapping[str, GridEstimator],
    sent: str | None = None,
    spacing: str | None = None,
) -> None:
    """`own` holds the estimator that --model names, if any. `sent` and `spacing` are the flags."""
    if output and output.suffix.lower() not in PICTURES:
        raise InputError(f"-o is {output}. Give a name that ends in {', '.join(PICTURES)}.")
    wideband = load("wideband")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*the subcarriers of .* seem to")  # that is a finding
        with open_observations(source, hints, wideband) as seen:
            capture = read_capture(seen, wideband, sent, spacing)
    if output:
        spare_inputs(output, seen.paths)
    if capture.data:
        check_sent(capture, capture.data)
    other_axes = replace(seen.layout, dc_first=not seen.layout.dc_first).names("ms")
    diagnosis = diagnose(capture, other_axes)
    comparison = compare(capture, own, diagnosis.spurs)
    lines = ["", *report.scores(capture, comparison), "", *report.measurements(capture)]
    print("\n".join([*lines, *diagnosis.hints]))
    if diagnosis.findings:
        print("\nFindings (everything is counted from 0, and subcarriers in order of frequency):")
        print("\n".join(f"- {finding}" for finding in diagnosis.findings))
    if output:
        draw(capture, comparison.equalised, source.name, output)
        print(f"\nWrote {output}")
