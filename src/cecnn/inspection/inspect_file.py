"""cecnn inspect: reads some samples of a file, and says what they show."""

import math
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch

from cecnn import load
from cecnn.channels import GridPilots
from cecnn.core.errors import InputError
from cecnn.core.tensors import squared
from cecnn.estimators import DelayWindow, GridEstimator, LinearLS
from cecnn.evaluation.results import decibels
from cecnn.inspection import noise_findings, setup_findings
from cecnn.inspection.capture import Capture
from cecnn.inspection.holdout import Interval, Predict, Row, folds, hold_out
from cecnn.inspection.picture import draw
from cecnn.ofdm.call import GridCall
from cecnn.progress import progress_bar
from cecnn.recording.observations import Hints, Observations, open_observations
from cecnn.storage.writing import spare_inputs

PICTURES = (".png", ".pdf", ".svg")
MOST_SAMPLES, MOST_ENTRIES = 48, 2**22  # of H; enough for intervals of about 0.2 dB


def inspect_file(source: Path, output: Path | None, hints: Hints, own: dict[str, Any]) -> None:
    """`own` holds the estimator that --model names, if any."""
    if output and output.suffix.lower() not in PICTURES:
        raise InputError(f"-o is {output}. Give a name that ends in {', '.join(PICTURES)}.")
    wideband = load("wideband")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*the subcarriers of .* seem to")  # that is a finding
        with open_observations(source, hints, wideband) as seen:
            if output:
                spare_inputs(output, seen.paths)
            capture = _read(seen, wideband)
    estimators = {"ls": LinearLS(), "wiener": DelayWindow(), "wideband": wideband} | own
    predictors = _predictors(capture, estimators)

    steps = len(predictors) * len(list(folds(capture))) + 2
    with progress_bar(desc="Inspecting", total=steps, leave=False) as bar:
        unmatched = setup_findings.unmatched_streams(capture)
        findings, spurs, hint = setup_findings.about_pilots(capture, unmatched), {}, ""
        bar.update()
        if len(unmatched) < capture.pilots.ms:  # else all would look like interference
            spurs = noise_findings.spurs(capture)
            findings, hint = _further_findings(capture, seen, findings, spurs)
        bar.update()
        rows, notes = hold_out(capture, predictors, [*spurs], bar.update)
    print("\n".join(["", *_table(rows), *notes, "", *_measurements(capture)]) + hint)
    if findings:
        print("\nFindings (everything is counted from 0, and subcarriers in order of frequency):")
        print("\n".join(f"- {finding}" for finding in findings))
    if output:
        draw(capture, source.name, output)
        print(f"\nWrote {output}")


def _further_findings(
    capture: Capture, seen: Observations, findings: list[str], spurs: dict[int, float]
) -> tuple[list[str], str]:
    """Also a hint, for a file whose array was not given."""
    other_axes = replace(seen.layout, dc_first=not seen.layout.dc_first).names("ms")
    if swapped := setup_findings.about_order(capture, [*spurs], other_axes):
        return findings + swapped, ""  # the break would pass for a spur
    noise = noise_findings.about_spurs(spurs)
    noise += [] if findings else noise_findings.about_noise(capture, [*spurs])
    findings = findings + noise + setup_findings.about_offsets(capture)
    if noise or not (order := setup_findings.better_order(capture)):
        return findings, ""
    if capture.array is None:
        return findings, f"\nArray: {order}"
    return [*findings, f"An antenna order that fits better: {order}."], ""


def _read(seen: Observations, judge: GridEstimator) -> Capture:
    """Samples from all over the file. Of several pilot patterns, the most common one counts."""
    layout, groups = seen.layout, defaultdict[GridPilots, list[Any]](list)
    total, streams = layout.length("sample"), seen.streams
    count = min(
        total,
        MOST_SAMPLES,
        max(1, MOST_ENTRIES // (layout.bs * streams * math.prod(layout.grid_shape))),
    )
    shape = [layout.shape[place] for place in layout.sample_axes]
    for number in progress_bar(
        np.linspace(0, total - 1, count).astype(int), "Reading", leave=False, delay=0.5
    ):
        cuts = (
            slice(int(n), int(n) + 1) for n in (np.unravel_index(number, shape) if shape else ())
        )
        index = tuple(next(cuts) if axis == "sample" else slice(None) for axis in layout.axes)
        for y, noise, sent, keywords in seen.read(index):
            call = GridCall(y, noise, sent, seen.panel, keywords.get("bundle"))
            for one in _normalised(call, groups):
                groups[one[0]].append((*one[1:], keywords.get("data")))
    if not groups:
        raise InputError(f"{seen.variable.path}: the samples are all zero. Check how it was saved.")
    pilots, samples = max(groups.items(), key=lambda group: len(group[1]))
    other = " that are not all zero and share a pilot pattern" * (len(samples) < count)
    print(
        f"Inspecting {len(samples):,} of {total * (1 if seen.pilots else streams):,} samples{other}"
    )
    ys, noises, masks = zip(*samples, strict=True)
    unknown = seen.panel is None or seen.panel.groups == layout.bs
    data = {key: value for key, value in seen.keywords.items() if key != "bundle"}
    if seen.data:
        data["data"] = torch.from_numpy(np.concatenate(masks))
    given = None if noises[0] is None else torch.cat(noises)
    return Capture(torch.cat(ys), given, pilots, None if unknown else seen.panel, judge, data)


def _normalised(
    call: GridCall, known: Iterable[GridPilots]
) -> Iterator[tuple[GridPilots, torch.Tensor, torch.Tensor | None]]:
    """One sample at unit power. If only its sequence is new, it is turned to a `known` pattern."""
    y, pattern = call.y.to(torch.complex128), call.patterns[0][0]
    for other in known:
        if other is not pattern and (turn := other.turn_to(pattern.values)) is not None:
            y, pattern = y * turn.conj(), other
            break
    if (power := squared(y[..., pattern.used]).mean()) > 0:
        yield (
            pattern,
            (y / power.sqrt()).to(torch.complex64),
            None if call.noise is None else call.noise / power,
        )


def _predictors(capture: Capture, estimators: dict[str, Any]) -> dict[str, Predict]:
    def predictor(estimator: GridEstimator, **keywords: Any) -> Predict:
        return lambda pilots: capture.call(estimator.estimate, pilots, **keywords)

    predictors = {name: predictor(estimator) for name, estimator in estimators.items()}
    if capture.data:  # the pilots that are held out must not pass for data
        where = capture.data.get("data", capture.pilots.usual_data) & ~capture.pilots.used
        predictors["wideband+data"] = predictor(capture.judge, **capture.data | {"data": where})
    return predictors


def _table(rows: list[Row]) -> list[str]:
    def cell(interval: Interval | None, sign: str = "") -> str:
        return f"{interval.value:{sign}.2f} ± {interval.half:.2f}" if interval else ""

    if not rows:
        return []
    width = max(len(row.name) for row in rows)
    cells = [
        ("", "error", "over the best"),
        *((r.name, cell(r.error), cell(r.behind, "+")) for r in rows),
    ]
    return [
        "Predicting held-out pilots, in dB of the received power, with 95% intervals:",
        *(f"{name:{width}}  {error:>14}  {behind:>14}".rstrip() for name, error, behind in cells),
        "No estimator can predict the noise, which includes any interference.",
    ]


def _measurements(capture: Capture) -> list[str]:
    found = capture.found
    snr = (capture.signal.mean(1) / found.noise_var[:, None]).median(0).values
    lines = [
        "Medians over the samples:",
        "stream  SNR [dB]  delay [symbols]  frequency offset [turns/symbol]",
    ]
    columns = snr, found.delay.median(0).values, found.frequency_offset.nanmedian(0).values
    for stream, (ratio, delay, offset) in enumerate(torch.stack(columns, 1).tolist()):
        turns = "not seen" if math.isnan(offset) else f"{offset:+.5f}"
        lines.append(f"{stream:6}  {decibels(ratio):8.1f}  {delay:+15.4f}  {turns:>31}")
    return lines
