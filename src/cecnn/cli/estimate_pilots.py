"""Where `cecnn estimate` takes the pilots from: the flag, the file, the model, or the DFT."""

import math
import shlex
import warnings
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cecnn.channels import Pilots
from cecnn.errors import EstimateWarning, InputError
from cecnn.storage.layout import Layout
from cecnn.storage.selection import as_pilots, pilot_variable, read_pilots
from cecnn.storage.variable import Variable, Variables

PROBED_SAMPLES = 1000


class Given(NamedTuple):
    pilots: Pilots
    origin: str


def given_pilots(option: Path | None, variables: Variables, y: Variable) -> Given | None:
    """What --pilots names, a file or else a variable of the input; by default "pilots" beside Y."""
    if option is None:
        stored = variables.get(y.sibling("pilots"))
        return Given(as_pilots(stored), f"from {y.path}") if stored else None
    if not option.is_file() and (stored := variables.find(option.as_posix())):
        return Given(as_pilots(stored), f"from {stored.name} in {y.path}")
    return Given(read_pilots(option), f"from {option}")


def choose_pilots(
    given: Given | None, own: Pilots | None, variables: Variables, y: Variable, layout: Layout
) -> Pilots:
    """Also prints the choice, and names what else in the file may be the pilots."""
    pilots = given.pilots if given else own or Pilots.dft(layout.columns)
    origin = given.origin if given else "the model's own" if own else "DFT"
    if given and pilots.ms == layout.columns != pilots.count:
        pilots, how = _turned(given, y, layout)
        origin += f", {how}"
    print(f"Pilots: {pilots.ms}×{pilots.count}, {origin}")
    if not given:
        _name_unused(variables, y, layout.columns)
    return pilots


def _turned(given: Given, y: Variable, layout: Layout) -> tuple[Pilots, str]:
    """An N×U matrix X stands for Y = H Xᵀ or for Y = H Xᴴ. Y lies in the right one's row space."""
    transposed = given.pilots.matrix.numpy().T
    if not transposed.imag.any():
        return Pilots(transposed), "transposed"
    index = next(layout.pieces(PROBED_SAMPLES, y.column_major))
    rows = layout.to_matrices(y.read(index)).reshape(-1, layout.columns).astype(complex)
    basis = np.linalg.qr(transposed.conj().T).Q
    lead = np.linalg.norm(rows @ basis) ** 2 - np.linalg.norm(rows @ basis.conj()) ** 2
    scatter = math.sqrt(2 * len(rows) * len(transposed)) * np.mean(abs(rows) ** 2)  # of pure noise
    if lead > 5 * scatter:
        return Pilots(transposed), "transposed"
    if lead < -5 * scatter:
        return Pilots(transposed.conj()), "conjugated and transposed"
    raise InputError(
        f"The pilots {given.origin} are {given.pilots.ms}×{given.pilots.count}, which is N×U, and "
        f"{y.name} does not show whether Y = H Xᵀ or Y = H Xᴴ. Save the transpose that applies, "
        "which is U×N."
    )


def _name_unused(variables: Variables, y: Variable, count: int) -> None:
    if skipped := variables.skipped.get(y.sibling("pilots")):
        message = f"{y.path}: {skipped} is not used. Save the pilots as a U×N matrix."
        warnings.warn(message, EstimateWarning, stacklevel=1)
    only_matrix = None
    with suppress(InputError):
        only_matrix = pilot_variable(variables)
    for other in variables.wholes():
        fits = len(other.shape) <= 2 and count > 1 and count in other.shape
        if fits and other.name not in (y.name, y.sibling("noise_var")):
            option = shlex.quote(str(y.path) if other is only_matrix else other.name)
            print(f"{other} is not used. If it holds the pilots, add --pilots {option}")
