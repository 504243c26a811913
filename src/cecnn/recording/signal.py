"""What the flags say of the transmitted signal: its bundles, points, data and spacing."""

import re
from contextlib import suppress

import numpy as np
from torch import Tensor

from cecnn.core.errors import InputError, blame, warn
from cecnn.ofdm.constellation import stream_points
from cecnn.ofdm.patterns.bundles import bundle_starts
from cecnn.recording.companion import Companion, readings, settled, with_streams
from cecnn.recording.inputs import Inputs, called
from cecnn.storage.layout import Layout
from cecnn.storage.variable import Variable

POINTS = called("constellation", "points")
SPACINGS = 100, 1e9  # Hz; less is a value in kHz, or the antennas' spacing


def bundle_of(key: str, option: str, subcarriers: int) -> int | list[int]:
    if not re.fullmatch(r"\[?\s*\d+(\s*[, ]\s*\d+)*,?\s*\]?", option):
        raise InputError(f"{key} is {option!r}. Give a size such as 48, or starts as in 0,36,84.")
    numbers = [int(number) for number in re.findall(r"\d+", option)]
    bundle = numbers[0] if option.isdigit() else numbers
    with blame(key):
        print(f"Bundles: {1 + len(bundle_starts(bundle, subcarriers))}, each estimated on its own")
    return bundle


def constellation_of(option: str, inputs: Inputs, streams: int) -> list[Tensor]:
    """Each stream's points. A name, a variable or a file serves all of them, or one each."""

    def named(name: str) -> np.ndarray | str:
        stored = inputs.find(name, POINTS) if name else None
        return stored.read() if stored else name

    with blame("--constellation"):
        if isinstance(given := named(option), str) and "," in option:
            each = [named(name.strip()) for name in option.strip("[]").split(",")]
            return stream_points(each, streams)
        return stream_points(given, streams)


def data_of(option: str, inputs: Inputs, layout: Layout, streams: int) -> Companion:
    """An array that is not zero where a stream sent data."""
    with blame("--data"):
        stored = inputs.find(option, called("data", "mask"), masks=True)
        data = _for_each_stream(stored, option, inputs, layout, streams)
    print(f"Data: where {data.variable.name} is set, in {_samples(data)}")
    return data


def sent_of(option: str, inputs: Inputs, layout: Layout, streams: int) -> Companion:
    """The data symbols, and zero where they are not known."""
    with blame("--sent"):
        stored = inputs.find(option, called("sent", "symbols"))
        sent = _for_each_stream(stored, option, inputs, layout, streams)
    print(f"Sent symbols: {sent.variable.name}, for {_samples(sent)}")
    return sent


def _for_each_stream(
    stored: Variable | None, option: str, inputs: Inputs, layout: Layout, streams: int
) -> Companion:
    if not stored:
        raise inputs.missing(option, "Correct it")
    shape = "×".join(map(str, (streams, *(layout.grid_shape or (1, 1)))))
    remedy = f"Save it as U×T×K = {shape}, each whole or of length 1, after any sample axes"
    if not (found := readings(stored, layout, with_streams(layout, streams))):
        raise InputError(f"{stored.path}: {stored} does not fit the grid. {remedy}.")
    companion = settled(found, remedy)
    if not all(np.isfinite(values).all() for values in companion.pieces()):
        raise InputError(
            f"{stored.path}: {stored} holds NaN or infinity. Put zeros where no data were sent."
        )
    return companion


def _samples(companion: Companion) -> str:
    return "each sample" if companion.by_sample else "all samples"


def spacing_of(option: str | None, inputs: Inputs, y: Variable) -> float | None:
    """The subcarrier spacing in Hz: from the flag, else from the variable `spacing`."""
    remedy = "Give --spacing the subcarrier spacing in Hz, such as 30e3."
    low, high = SPACINGS
    if option is not None:
        with suppress(ValueError):
            if low <= float(option) <= high:
                return float(option)
        raise InputError(f"--spacing is {option!r}. {remedy}")
    stored = inputs.variables.nearest(y, "spacing", "subcarrier_spacing")
    if not isinstance(stored, Variable):
        return None
    if stored.size == 1 and stored.dtype.kind != "c" and low <= stored.read().item() <= high:
        print(f"Subcarrier spacing: {stored.read().item() / 1e3:g} kHz, from {stored.name}")
        return float(stored.read().item())
    warn(f"{stored} is not one number from {low:g} to {high:g} Hz, so it is ignored. {remedy}")
    return None
