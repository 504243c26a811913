"""Where `cecnn estimate` takes the noise variance from: the flag, the file, or Y itself."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from cecnn.core.errors import InputError, blame, warn
from cecnn.storage.layout import Layout
from cecnn.storage.variable import Index, Variable, Variables

ESTIMATE = "estimate"
OTHER_NAMES = re.compile(r"noise_?(var|variance|power|est)|n_?var|sigma_?(2|sq)|n0", re.IGNORECASE)

# The variances of the samples in a piece, on a grid also as (B, S or 1, T or 1, K or 1);
# or None to have them estimated.
Noise = Callable[[Index], np.ndarray | None]


def choose_noise(
    option: str | None, variables: Variables, y: Variable, layout: Layout, spare_pilots: int
) -> Noise:
    """Also prints the choice."""
    hint = ""
    if option is None:
        try:
            nearest = variables.nearest(y, "noise_var")
            if nearest and (stored := variables.find(nearest.name)):
                return _stored(stored, layout, f" (--noise-var {ESTIMATE} would ignore it)")
        except InputError as error:
            warn(f"{error} The noise is estimated instead; or give --noise-var a number.")
        else:
            names = [name for name in variables if OTHER_NAMES.fullmatch(name.split("/")[-1])]
            hint = f" (if {names[0]} holds it, add --noise-var {names[0]})" if names else ""
    elif option != ESTIMATE or option in variables:
        with blame("--noise-var"):
            if stored := variables.find(option):
                return _stored(stored, layout)
        return _number(option, variables)
    spare = f", which has spare pilots (N − U = {spare_pilots})" if spare_pilots > 0 else ""
    print(f"Noise variance: estimated from {y.name}{spare}{hint}")
    return lambda index: None


def _number(option: str, variables: Variables) -> Noise:
    try:
        value = np.array(float(option))
    except ValueError:
        raise InputError(
            f"--noise-var is {option!r}. Give a number such as 0.1, the word {ESTIMATE}, or one of "
            f"the input's variables: {', '.join(variables)}."
        ) from None
    if not 0 < value < np.inf:
        raise InputError(f"--noise-var is {option}. It must be positive and finite (not in dB).")
    print(f"Noise variance: {value:g}")
    return lambda index: value


def _stored(stored: Variable, layout: Layout, hint: str = "") -> Noise:
    shape = [layout.shape[place] for place in layout.sample_axes]
    long = [n for n in stored.shape if n != 1]
    uneven = None
    if stored.size != 1 and long != [n for n in shape if n != 1]:
        uneven = _uneven_layout(stored, layout)
    values = stored.read()
    usable = (values > 0) & (np.isfinite(values) | (uneven is not None))
    if values.dtype.kind == "c" or not usable.all():
        raise InputError(f"{stored.path}: {stored} must be real, positive and finite (not in dB).")
    span = " to ".join(dict.fromkeys(f"{end:.3g}" for end in (values.min(), values.max())))
    print(f"Noise variance: {span}, from {stored.name} in {stored.path}{hint}")
    if uneven:
        return partial(_piece, values.reshape(uneven.shape), uneven, layout)
    if values.size == 1:
        return lambda index: values.reshape(())
    return lambda index: values.reshape(shape)[tuple(index[p] for p in layout.sample_axes)].ravel()


def _uneven_layout(stored: Variable, layout: Layout) -> Layout:
    """On a grid: Y's axes, each whole or of length 1. A vector may be of the one axis that fits."""
    kept = [place for place, axis in enumerate(layout.axes) if axis != "complex"]
    axes, full = tuple(layout.axes[p] for p in kept), tuple(layout.shape[p] for p in kept)
    shape = stored.with_rank(len(axes)).shape if stored.matlab else stored.shape
    if stored.size == max(stored.shape) and len(stored.shape) <= 2 < len(axes):
        single = full.count(stored.size) == 1
        shape = tuple(n if n == stored.size else 1 for n in full) if single else ()
    fits = len(shape) == len(full) and all(n in (1, m) for n, m in zip(shape, full, strict=True))
    found = replace(layout, axes=axes, shape=shape) if fits else None
    if not (layout.grid_shape and found and found.bs in (1, layout.bs) and found.columns == 1):
        samples = tuple(layout.shape[place] for place in layout.sample_axes)
        more = ", or an array with Y's axes, each whole or of length 1" * bool(layout.grid_shape)
        raise InputError(
            f"{stored.path}: {stored} does not fit the samples, which have shape {samples}. "
            f"Store one value, or one per sample{more}."
        )
    return found


def _piece(values: np.ndarray, own: Layout, layout: Layout, index: Index) -> np.ndarray:
    sizes = iter(layout.shape[place] for place in layout.sample_axes)
    shape = [next(sizes) if a == "sample" else n for a, n in zip(own.axes, own.shape, strict=True)]
    return own.to_matrices(np.broadcast_to(values, shape)[own.same_piece(layout, index)])[:, :, 0]
