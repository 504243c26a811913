"""Whether one estimator beats another on a recording, even if its noise is not quite as assumed."""

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple

import torch
from torch import Tensor

from cecnn.channels import GridPilots
from cecnn.core.tensors import squared
from cecnn.evaluation.held_out import FIRST_CELLS, held_out, without
from cecnn.evaluation.results import decibels
from cecnn.evaluation.scenario import Samples
from cecnn.evaluation.scores import Score
from cecnn.recording.pairs import halves
from cecnn.recording.source import Recording


class Verdict(NamedTuple):
    better: bool
    reason: str


def judge(new: Any, old: Any, source: Recording, blocks: Iterable[Samples]) -> Verdict:
    """Both see the same noise and probes, so their difference is far surer than either's error.

    It is linear in the true noise level, so the ends of the recording's `doubt` decide. On a grid,
    the error in predicting held-out pilots decides too, as far as it is clear. It needs no model
    of the noise, but at a low SNR it is nearly all noise.
    """
    levels, errors = (1, *source.doubt), defaultdict[Any, list[Tensor]](list)
    keywords = {"array": source.array} if source.grid_shape else {}
    for channels, y, noise_var, pilots in blocks:
        found = [one.estimate(y, noise_var, pilots, **keywords) for one in (new, old)]
        for level in levels:
            errors[level].append(
                torch.stack([source.errors(h, channels.h, pilots, level) for h in found])
            )
        if isinstance(pilots, GridPilots):
            seen = halves(y)[0], noise_var[::2], pilots, source.array
            errors["held"].append(
                torch.stack([prediction_errors(one, *seen) for one in (new, old)])
            )
    gains = {key: _gain(torch.cat(parts, 1)) for key, parts in errors.items()}
    reason = "There the NMSE went from {1:.4g} to {0:.4g}".format(
        *torch.cat(errors[1], 1).mean(1).tolist()
    )
    if held := gains.get("held"):
        ours, theirs = torch.cat(errors["held"], 1).mean(1).tolist()
        if theirs > 0:
            change = decibels(ours / theirs)
            reason += f", and the error at held-out pilots changed by {change:+.3f} dB"
    if gains[1].nmse <= 0 or (held and held.nmse < -held.stderr):
        return Verdict(False, reason)
    if not (gains[1].nmse > gains[1].stderr or (held and held.nmse > 2 * held.stderr)):
        return Verdict(False, f"{reason}; that is within its standard error")
    if not all(gains[level].nmse > 0 for level in levels):
        off = max(abs(10 * math.log10(level)) for level in levels)
        return Verdict(False, f"{reason}; a noise that is {off:.1f} dB off would explain that")
    return Verdict(True, reason)


def _gain(errors: Tensor) -> Score:
    score = Score()
    score.add(errors[1] - errors[0], 0)
    return score


def prediction_errors(
    estimator: Any, y: Tensor, noise_var: Tensor, pilots: GridPilots, array: Any
) -> Tensor:
    """Each sample's squared error at pilots that the estimator was not shown, (B,)."""
    total = y.real.new_zeros(len(y))
    for first in FIRST_CELLS:
        if (held := held_out(pilots, first)).any():
            rest = without(pilots, held)
            predicted = pilots.transmit(estimator.estimate(y, noise_var, rest, array))
            total += squared(predicted - y)[..., held].sum((1, 2))
    return total
