"""What the flags of `cecnn estimate` say of the transmitted signal: its bundles, and its data."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from cecnn.core.errors import InputError, blame
from cecnn.ofdm.constellation import qam
from cecnn.ofdm.patterns.bundles import bundle_starts
from cecnn.recording.sample_pilots import SamplePilots, sample_pilots
from cecnn.storage.layout import Layout
from cecnn.storage.pilot_file import as_grid_pilots
from cecnn.storage.reading import open_variables
from cecnn.storage.variable import Variable, Variables


def bundle_of(option: str | None, subcarriers: int) -> dict[str, Any]:
    if option is None:
        return {}
    if not re.fullmatch(r"\[?\s*\d+(\s*[, ]\s*\d+)*,?\s*\]?", option):
        raise InputError(
            f"--bundle is {option!r}. Give a size such as 48, or starts as in 0,36,84."
        )
    numbers = [int(number) for number in re.findall(r"\d+", option)]
    bundle = numbers[0] if option.isdigit() else numbers
    with blame("--bundle"):
        print(f"Bundles: {1 + len(bundle_starts(bundle, subcarriers))}, each estimated on its own")
    return {"bundle": bundle}


def constellation_of(option: str, variables: Variables) -> Any:
    with blame("--constellation"), _named(option, variables) as stored:
        if stored:
            return stored.read().ravel()
        each = [qam(name.strip()) for name in option.split(",")]
        return each[0] if len(each) == 1 else each


def data_of(
    option: str, variables: Variables, layout: Layout, streams: int
) -> tuple[Tensor, SamplePilots | None]:
    """Where each stream sent data in any sample; and each sample's own mask, if there is one."""
    with blame("--data"), _named(option, variables) as stored:
        if not stored:
            raise variables.refusal(
                f"has no variable {option}, and there is no such file", "Correct it"
            )
        shared = stored.size == streams * math.prod(layout.grid_shape)
        own = None if shared else sample_pilots(stored, layout)
        print(f"Data: where {stored.name} is set, in {'each sample' if own else 'all samples'}")
        if own is None:
            return as_grid_pilots(stored, layout).values != 0, None
        masks = own.read((slice(None),) * len(layout.axes)) != 0
        if (masks != masks.any(0) & masks.any(1, keepdims=True)).any():
            raise InputError(
                "The streams that share an element change from sample to sample. Save the "
                "samples of each kind in a file of their own."
            )
        return torch.from_numpy(masks.any(0)), own


@contextmanager
def _named(name: str, variables: Variables) -> Iterator[Variable | None]:
    """The only array in the file of this name; else the input's variable, if there is one."""
    if not (path := Path(name).expanduser()).is_file():
        yield variables.with_masks().find(name)
        return
    with open_variables(path, masks=True) as others:
        if len(others.wholes()) != 1:
            raise others.refusal("has several arrays", "Save the one that is meant on its own")
        yield others.wholes()[0]
