"""Joins real and imaginary parts that are stored under two names."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cecnn.storage.variable import Item, Skipped, Variable

PART_NAMES = (
    ("realpart", "imagpart"),
    ("real_part", "imag_part"),
    ("real", "imaginary"),
    ("real", "imag"),
    ("real", "image"),
    ("real", "img"),
    ("real", "im"),
    ("re", "im"),
    ("inphase", "quadrature"),
    ("in_phase", "quadrature"),
    ("i", "q"),
    ("r", "i"),
)
SEPARATORS = "_-. /"


def complex_type(real: np.dtype, imag: np.dtype) -> np.dtype:
    return np.result_type(real, imag, np.complex64)


def as_complex(real: np.ndarray, imag: np.ndarray) -> np.ndarray:
    values = np.empty(real.shape, complex_type(real.dtype, imag.dtype))
    values.real, values.imag = real, imag
    return values


def joined(items: list[Item]) -> Iterator[Item]:
    """Y for each pair such as Y_real and Y_imag, reY and imY, or Y/I and Y/Q."""
    taken = {item.name for item in items}
    reals = [v for v in items if isinstance(v, Variable) and v.dtype.kind != "c"]
    any_case: dict[str, list[Variable]] = {}
    for variable in reals:
        any_case.setdefault(variable.name.lower(), []).append(variable)
    for real in reals:
        for before, word, after in _partner_names(real.name):
            # The rest of the name must match exactly: y_re does not belong to Y_im.
            alike = any_case.get((before + word + after).lower(), [])
            fits = (v for v in alike if v.name.startswith(before) and v.name.endswith(after))
            imag = next(fits, None)
            if not imag or (len(word) == 1 and real.size == 1):  # Nr and Ni are counts
                continue
            name = before + after.lstrip(SEPARATORS) if after else before.rstrip(SEPARATORS)
            name = name if name and name not in taken else f"{real.name}+{imag.name}"
            taken.add(name)
            if real.shape == imag.shape:
                yield _pair(name, real, imag)
            elif len(word) > 1:
                what = f"its parts {real.name} and {imag.name} differ in size"
                yield Skipped(name, what, real.size + imag.size)
            break


def _partner_names(name: str) -> Iterator[tuple[str, str, str]]:
    """What stands before and after a word for "real", with its word for "imaginary" between."""
    for real, imag in PART_NAMES:
        for match in re.finditer(real, name, re.IGNORECASE):
            after = name[match.end() :]
            if len(real) > 1 or not after[:1].islower():  # rx and ix are no pair
                yield name[: match.start()], imag, after


def _pair(name: str, real: Variable, imag: Variable) -> Variable:
    return replace(
        real,
        name=name,
        dtype=complex_type(real.dtype, imag.dtype),
        fetch=lambda index: as_complex(real.fetch(index), imag.fetch(index)),
        origin=f"{real.name} and {imag.name}",
        parts=(real.name, imag.name),
    )
