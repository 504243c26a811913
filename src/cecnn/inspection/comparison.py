"""Scores each estimator on a capture: at held-out pilots, and by the EVM of its data."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from torch import Tensor

from cecnn.channels import GridPilots
from cecnn.core.errors import InputError
from cecnn.estimators import GridEstimator
from cecnn.inspection.baselines import Baseline, Window
from cecnn.inspection.capture import Capture, Predict
from cecnn.inspection.evm import Equalised, equalise, scored
from cecnn.inspection.holdout import HoldOut
from cecnn.ofdm.constellation import Payload
from cecnn.progress import progress_bar

BASELINES = {"ls": Baseline(), "wiener": Baseline(Window())}
DATA_AIDED = "wideband+data"  # it is slow, and the EVM ranks it, so it skips the held-out pilots
TRIAL_ENTRIES = 1000  # held out, to choose a baseline's settings


@dataclass
class Comparison:
    held_out: dict[str, Tensor] = field(default_factory=dict)  # errors by unit
    noise: Tensor | None = None  # on the same units
    equalised: dict[str, Equalised] = field(default_factory=dict)
    window: Window | None = None  # wiener's
    notes: list[str] = field(default_factory=list)


def compare(capture: Capture, own: Mapping[str, GridEstimator], spurs: list[int]) -> Comparison:
    """`own` holds the estimator that --model names, if any."""
    found, test, data = Comparison(), HoldOut(capture, spurs), capture.data
    if test.turns:
        found.noise = test.noise()
    else:
        found.notes.append("There are too few pilots to hold any out.")
    if data and not scored(capture, data).any():
        data = None
        found.notes.append(
            "There is no EVM: no element holds data of at most as many streams as there are "
            "antennas. Check --data and --sent."
        )
    models = {"wideband": capture.judge} | {n: own[n] for n in own if n not in BASELINES}
    names = [*BASELINES, *models, *[DATA_AIDED] * bool(data)]
    for name in progress_bar(names, "Comparing", leave=False):
        try:
            if name in BASELINES:
                at_pilots, at_data = _tuned(BASELINES[name], capture, data)
                found.window = at_data.window
                first, second = (partial(one.predict, capture) for one in (at_pilots, at_data))
            elif name in models:
                first = second = partial(_estimate, capture, models[name], None)
            else:
                first = second = partial(_estimate, capture, capture.judge, data)
            if test.turns and name != DATA_AIDED:
                found.held_out[name] = test.errors(first)
            if data:
                found.equalised[name] = equalise(capture, data, second(capture.pilots))
        except InputError as error:
            found.notes.append(f"Left out {name}: {error}")
    return found


def _estimate(
    capture: Capture, estimator: GridEstimator, data: Payload | None, pilots: GridPilots
) -> Tensor:
    keywords: dict[str, Any] = {"constellation": data.points, "data": data.where} if data else {}
    if pilots is not capture.pilots:
        return capture.call(estimator.estimate, pilots, **keywords)
    if estimator is capture.judge and not data:
        return capture.found.h
    return estimator.estimate(capture.y, capture.noise_var, pilots, capture.array, **keywords)


def _tuned(baseline: Baseline, capture: Capture, data: Payload | None) -> tuple[Baseline, Baseline]:
    """For each of the two scores, by that score itself. If anything, this favours the baseline."""
    trial = capture.trial
    test, known = HoldOut(trial, [], TRIAL_ENTRIES), trial.data if data else None
    if test.turns:
        baseline = baseline.for_pilots(trial, lambda predict: float(test.errors(predict).mean()))
    if not known or not scored(trial, known).any():
        return baseline, baseline

    def evm(predict: Predict) -> float:
        return float(equalise(trial, known, predict(trial.pilots)).errors.mean())

    return baseline, baseline.for_data(trial, evm)
