"""What the flags say of the transmitted signal: its bundles, its points, and where its data are."""

import re

import numpy as np
from torch import Tensor

from cecnn.core.errors import InputError, blame
from cecnn.ofdm.constellation import stream_points
from cecnn.ofdm.patterns.bundles import bundle_starts
from cecnn.recording.companion import Companion, readings, settled, with_streams
from cecnn.recording.inputs import Inputs, called
from cecnn.storage.layout import Layout

POINTS = called("constellation", "points")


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
        if not (stored := inputs.find(option, called("data", "mask"), masks=True)):
            raise inputs.missing(option, "Correct it")
        shape = "×".join(map(str, (streams, *(layout.grid_shape or (1, 1)))))
        remedy = f"Save it as U×T×K = {shape}, each whole or of length 1, after any sample axes"
        if not (found := readings(stored, layout, with_streams(layout, streams))):
            raise InputError(f"{stored.path}: {stored} does not fit the grid. {remedy}.")
        data = settled(found, remedy)
        if not all(np.isfinite(values).all() for values in data.pieces()):
            raise InputError(
                f"{stored.path}: {stored} holds NaN or infinity. Put zeros where no data were sent."
            )
    print(
        f"Data: where {stored.name} is set, in {'each sample' if data.by_sample else 'all samples'}"
    )
    return data
