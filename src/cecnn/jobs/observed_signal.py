"""What the flags of `cecnn estimate` say of the transmitted signal: its bundles, and its data."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from cecnn.core.errors import InputError, blame
from cecnn.ofdm.constellation import qam
from cecnn.ofdm.patterns.bundles import bundle_starts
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


def data_of(
    constellation: str | None, data: str | None, variables: Variables, layout: Layout
) -> dict[str, Any]:
    if constellation is None:
        if data is not None:
            raise InputError("--data is given without --constellation. Add that, or leave it out.")
        return {}
    with blame("--constellation"), _named(constellation, variables) as stored:
        each = [qam(name.strip()) for name in constellation.split(",")] if not stored else []
        points = stored.read().ravel() if stored else each[0] if len(each) == 1 else each
    if data is None:
        return {"constellation": points}
    with blame("--data"), _named(data, variables) as stored:
        if not stored:
            raise variables.refusal(
                f"has no variable {data}, and there is no such file", "Correct it"
            )
        return {"constellation": points, "data": as_grid_pilots(stored, layout).values != 0}


@contextmanager
def _named(name: str, variables: Variables) -> Iterator[Variable | None]:
    """The only array in the file of this name; else the input's variable, if there is one."""
    if not (path := Path(name).expanduser()).is_file():
        yield variables.find(name)
        return
    with open_variables(path) as others:
        if len(others.wholes()) != 1:
            raise others.refusal("has several arrays", "Save the one that is meant on its own")
        yield others.wholes()[0]
