"""The one error type for bad input, the one warning, and the checks that several layers share."""

import importlib
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Integral, Real
from pathlib import Path
from types import ModuleType


class InputError(ValueError):
    """Something the user supplied is wrong. The message names the cause and the remedy."""


class EstimateWarning(UserWarning):
    """A result may not be what was meant. The message names the cause and the remedy."""


def warn(message: str) -> None:
    """The command line prints it as one line, once."""
    warnings.warn(message, EstimateWarning, stacklevel=2)


@contextmanager
def enough_memory() -> Iterator[None]:
    """Turns a failed allocation into an InputError. On a CPU, torch has no type for one."""
    try:
        yield
    except (MemoryError, RuntimeError) as error:
        words = ("allocate memory", "not enough memory", "out of memory", "bad_alloc")
        if isinstance(error, RuntimeError) and not any(word in str(error) for word in words):
            raise
        raise InputError(
            "There is not enough memory. Lower the antennas, streams, symbols or subcarriers of a "
            "sample (antennas.*, grid.*), or recipe.batch_size; of a file, take a part."
        ) from None


@contextmanager
def blame(setting: str) -> Iterator[None]:
    """Puts the name of the setting at fault in front of an InputError."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{setting}: {error}") from None


def whole_number(name: str, value: object, low: int, high: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise InputError(f"{name} is {value!r}. Set it to a whole number from {low} to {high:,}.")
    return int(value)


def real_number(name: str, value: object, low: float, high: float = math.inf) -> float:
    if (
        isinstance(value, bool)
        or not isinstance(value, Real)
        or not (math.isfinite(value) and low <= float(value) <= high)
    ):
        span = f"of at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
        raise InputError(f"{name} is {value!r}. Set it to a finite number {span}.")
    return float(value)


def number_range(name: str, value: object, low: float, high: float) -> tuple[float, float]:
    """A number, or a pair [low, high]."""
    ends = value if isinstance(value, list | tuple) else (value, value)
    if len(ends) != 2:
        raise InputError(f"{name} is {value!r}. Give a number, or [low,high].")
    first = real_number(name, ends[0], low, high)
    return first, real_number(f"The high end of {name}", ends[1], first, high)


def one_of(name: str, value: object, choices: tuple[str, ...]) -> str:
    if value not in choices:
        raise InputError(f"{name} is {value!r}. Choose from: {', '.join(choices)}.")
    return str(value)


def path_setting(name: str, value: str | int | None) -> Path:
    if value is None:
        raise InputError(f"{name} is not set. Give a path: {name}=FILE")
    return Path(str(value)).expanduser().absolute()


def import_extra(module: str, extra: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f'This needs the "{extra}" extra ({error}). '
            f'In a clone of cecnn, run: pip install ".[{extra}]"'
        ) from None
