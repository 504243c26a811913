"""The sizes of an OFDM grid, and the geometry of the array that receives it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from cecnn.core.errors import InputError, real_number, whole_number

MAX_ANTENNAS, MAX_STREAMS, MAX_SYMBOLS, MAX_SUBCARRIERS = 256, 32, 1024, 8192
BLOCK = 12  # subcarriers: combs repeat within a resource block, and cells schedule whole ones
CYCLIC_PREFIX = 144 / 2048  # 5G's normal one, as a share of the useful symbol


class Panel(NamedTuple):
    """S antennas in C order. Rows and columns are evenly spaced; groups have no known geometry."""

    groups: int
    rows: int
    columns: int

    @property
    def antennas(self) -> int:
        return math.prod(self)


def as_panel(array: Any, antennas: int | None = None, name: str = "array") -> Panel:
    """(groups, rows, columns), (rows, columns), (columns,), or None where nothing is known."""
    if array is None and antennas is not None:
        array = (antennas, 1, 1)
    sizes = array.tolist() if isinstance(array, np.ndarray | Tensor) else array
    if not isinstance(sizes, Sequence) or isinstance(sizes, str) or not 1 <= len(sizes) <= 3:
        raise InputError(
            f"{name} is {array!r}. Give (groups, rows, columns), (rows, columns) or (columns,)."
        )
    checked = [whole_number(f"A size in {name}", size, 1, MAX_ANTENNAS) for size in sizes]
    count = whole_number("The number of antennas on a grid", math.prod(checked), 1, MAX_ANTENNAS)
    if antennas not in (None, count):
        raise InputError(
            f"{name} is {tuple(checked)}, which makes {count} antennas, but there are {antennas}. "
            "Correct it (polarisations count as groups), or leave it out."
        )
    return Panel(*[1] * (3 - len(checked)), *checked)


@dataclass(frozen=True)
class Grid:
    """T OFDM symbols of K subcarriers, `spacing` Hz apart."""

    symbols: int = 1
    subcarriers: int = 96
    spacing: float = 60e3

    def __post_init__(self) -> None:
        whole_number("grid.symbols", self.symbols, 1, MAX_SYMBOLS)
        whole_number("grid.subcarriers", self.subcarriers, 1, MAX_SUBCARRIERS)
        real_number("grid.spacing", self.spacing, 100, 1e9)

    @property
    def symbol_duration(self) -> float:
        return (1 + CYCLIC_PREFIX) / self.spacing

    def delayed(self, delays: Tensor) -> Tensor:
        """exp(−j2π f τ) for delays τ (...) in seconds -> (..., K), with f = 0 at the centre."""
        return phasors(-delays * self.spacing, self.subcarriers, -(self.subcarriers // 2))


def check_sizes(antennas: int, streams: int, symbols: int, subcarriers: int) -> None:
    """For the axes of an array, which no setting changes."""
    limits = {
        "antennas": (antennas, MAX_ANTENNAS, "take a part of the array at a time"),
        "streams": (streams, MAX_STREAMS, "take some of them at a time"),
        "symbols": (
            symbols,
            MAX_SYMBOLS,
            "split it into frames or slots, each a sample of its own",
        ),
        "subcarriers": (subcarriers, MAX_SUBCARRIERS, "cut off the guards, or split the band"),
    }
    for name, (count, most, remedy) in limits.items():
        if not 1 <= count <= most:
            raise InputError(
                f"The number of {name} is {count:,}, and a grid takes 1 to {most:,}. "
                f"Check the order of the axes{f'; or {remedy}' if count else ''}."
            )


def phasors(turns: Tensor, count: int, start: int = 0) -> Tensor:
    """exp(j2π·turns·n) for `count` steps n from `start`: (...) -> (..., count) complex64."""
    steps = torch.arange(start, start + count, dtype=torch.float64, device=turns.device)
    phase = (turns[..., None] * steps).frac_().float().mul_(2 * math.pi)
    return torch.complex(phase.cos(), phase.sin())
