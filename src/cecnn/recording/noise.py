"""Where a recording's noise variance comes from: the flag, a file, or Y itself."""

import re
from collections.abc import Callable

import numpy as np

from cecnn.core.errors import InputError, blame, warn
from cecnn.recording.companion import readings, settled, with_antennas
from cecnn.recording.inputs import Inputs, called
from cecnn.storage.layout import Layout
from cecnn.storage.variable import Index, Variable

ESTIMATE = "estimate"
OTHER_NAMES = re.compile(r"noise_?(var|variance|power|est)|n_?var|sigma_?(2|sq)|n0", re.IGNORECASE)

# The variances for a piece of Y, in a shape that broadcasts to its matrices; None if unknown.
Noise = Callable[[Index], np.ndarray] | None


def choose_noise(
    option: str | None, inputs: Inputs, y: Variable, layout: Layout, spare_pilots: int
) -> Noise:
    """Also prints the choice."""
    hint, variables, key = "", inputs.variables, inputs.option("noise_var")
    if option is None:
        try:
            nearest = variables.nearest(y, "noise_var")
            if nearest and (stored := variables.find(nearest.name)):
                other = inputs.option("noise_var", ESTIMATE)
                return _stored(stored, layout, f" ({other} would ignore it)")
        except InputError as error:
            warn(f"{error} The noise is estimated instead; or give {key} a number.")
        else:
            names = [name for name in variables if OTHER_NAMES.fullmatch(name.split("/")[-1])]
            if names:
                hint = f" (if {names[0]} holds it, add {inputs.option('noise_var', names[0])})"
    elif option not in variables and (number := _number(key, option)) is not None:
        print(f"Noise variance: {number:g}")
        return lambda index: np.full((1, 1, 1), number)
    elif option != ESTIMATE or option in variables:
        with blame(key):
            if stored := inputs.find(option, called("noise_var")):
                return _stored(stored, layout)
        raise InputError(
            f"{key} is {option!r}. Give a number such as 0.1, the word {ESTIMATE}, a file, "
            f"or one of the input's variables: {', '.join(variables)}."
        )
    spare = f", which has spare pilots (N − U = {spare_pilots})" if spare_pilots > 0 else ""
    print(f"Noise variance: estimated from {y.name}{spare}{hint}")
    return None


def _number(key: str, option: str) -> float | None:
    try:
        value = float(option)
    except ValueError:
        return None
    if not 0 < value < np.inf:
        raise InputError(f"{key} is {option}. It must be positive and finite (not in dB).")
    return value


def _stored(stored: Variable, layout: Layout, hint: str = "") -> Noise:
    every_axis = "an array with Y's axes, each whole or of length 1"
    if not (found := readings(stored, layout, with_antennas(layout))):
        samples = tuple(layout.shape[place] for place in layout.sample_axes)
        raise InputError(
            f"{stored.path}: {stored} does not fit the samples, which have shape {samples}. "
            f"Store one value, or one per sample{f', or {every_axis}' * bool(layout.grid_shape)}."
        )
    noise = settled(found, f"To leave no doubt, store {every_axis}")
    may_ignore = stored.size > noise.length("sample")  # elements, but no whole sample
    low, high = np.inf, 0
    for values in noise.pieces():
        if (
            values.dtype.kind == "c"
            or not ((values > 0) & (np.isfinite(values) | may_ignore)).all()
        ):
            raise InputError(
                f"{stored.path}: {stored} must be real, positive and finite (not in dB)."
            )
        low, high = min(low, values.min()), max(high, values.max())
    span = " to ".join(dict.fromkeys(f"{end:.3g}" for end in (low, high)))
    along = f", by {noise}" if low < high else ""
    print(f"Noise variance: {span}{along}, from {stored.name} in {stored.path}{hint}")
    return noise.read
