"""Picks samples from all over a file, and makes a `Capture` of them."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from cecnn.channels import GridPilots
from cecnn.core.errors import InputError
from cecnn.core.tensors import as_tensor, squared
from cecnn.estimators import GridEstimator
from cecnn.inspection.capture import Capture
from cecnn.ofdm.call import GridCall
from cecnn.ofdm.constellation import Payload
from cecnn.progress import progress_bar
from cecnn.recording.observations import Observations
from cecnn.recording.signal import sent_of, spacing_of
from cecnn.storage.variable import Index

MOST_SAMPLES, MOST_ENTRIES = 48, 2**22  # of H; enough for intervals of about 0.2 dB


class Sample(NamedTuple):
    """The fields of a `Capture`, for B = 1."""

    y: Tensor
    noise_var: Tensor | None
    numbers: Tensor
    columns: Tensor
    where: Tensor | None
    sent: Tensor | None


def read_capture(
    seen: Observations, judge: GridEstimator, sent: str | None = None, spacing: str | None = None
) -> Capture:
    """`sent` and `spacing` are the flags. Of several pilot patterns, the most common counts."""
    points = seen.keywords.get("constellation")
    if sent is not None and points is None:
        raise InputError("--sent is given without --constellation. Add that, or leave it out.")
    known = None if sent is None else sent_of(sent, seen.inputs, seen.layout, seen.streams)
    hertz = spacing_of(spacing, seen.inputs, seen.variable)
    groups, places = defaultdict[GridPilots, list[Sample]](list), dict(_places(seen))
    for number, index in progress_bar(places.items(), "Reading", leave=False, delay=0.5):
        symbols = (
            as_tensor(known.read(index)[:, :, 0], "--sent").to(torch.cfloat) if known else None
        )
        for column, (y, noise, pilots, keywords) in enumerate(seen.read(index)):
            call = GridCall(y, noise, pilots, seen.panel, keywords.get("bundle"))
            pattern, turned = _turned(call, [*groups])
            if (power := squared(turned[..., pattern.used]).mean()) > 0:
                scaled = (turned / power.sqrt()).to(torch.cfloat)
                level = None if call.noise is None else call.noise / power
                where = points and _data(scaled, pattern, keywords.get("data"))
                origin = torch.tensor([[number], [column]]).unbind()
                groups[pattern].append(Sample(scaled, level, origin[0], origin[1], where, symbols))
    if not groups:
        raise InputError(f"{seen.variable.path}: the samples are all zero. Check how it was saved.")
    pattern, samples = max(groups.items(), key=lambda group: len(group[1]))
    joined = [
        None if parts[0] is None else torch.cat(parts) for parts in zip(*samples, strict=True)
    ]
    all_ = Sample._make(joined)
    count = len(all_.numbers.unique())
    other = " that are not all zero and share a pilot pattern" * (count < len(places))
    print(f"Inspecting {count:,} of {seen.layout.length('sample'):,} samples{other}")
    array = None if seen.panel is None or seen.panel.groups == seen.layout.bs else seen.panel
    data = Payload(points, all_.where) if points and all_.where is not None else None
    given = all_.y, all_.noise_var, pattern, array, judge, all_.numbers, all_.columns
    return Capture(*given, hertz, data, all_.sent)


def _places(seen: Observations) -> Iterator[tuple[int, Index]]:
    """Evenly spread samples. Several sample axes are counted with the last running fastest."""
    layout, total = seen.layout, seen.layout.length("sample")
    fitting = MOST_ENTRIES // (layout.bs * seen.streams * math.prod(layout.grid_shape))
    shape = [layout.shape[place] for place in layout.sample_axes]
    for number in np.linspace(0, total - 1, min(total, MOST_SAMPLES, max(1, fitting))).astype(int):
        place = np.unravel_index(number, shape) if shape else ()
        cuts = (slice(int(n), int(n) + 1) for n in place)
        yield int(number), tuple(next(cuts) if a == "sample" else slice(None) for a in layout.axes)


def _turned(call: GridCall, known: list[GridPilots]) -> tuple[GridPilots, Tensor]:
    """One sample and its pattern. If only its sequence is new, it is turned to a `known` one."""
    y, pattern = call.y.to(torch.complex128), call.patterns[0][0]
    for other in known:
        if other is not pattern and (turn := other.turn_to(pattern.values)) is not None:
            return other, y * turn.conj()
    return pattern, y


def _data(y: Tensor, pilots: GridPilots, marked: np.ndarray | None) -> Tensor:
    """(1, U, T, K): where data were sent, and something was received."""
    where = pilots.usual_data if marked is None else torch.from_numpy(marked)
    return (where & ~pilots.used & y.isfinite().all(1) & y.any(1)).expand(1, pilots.ms, -1, -1)
