"""Sizes and weights, and how they are spelled in C."""

from collections.abc import Iterator

import numpy as np

from cecnn.core.errors import InputError

# A number or a tuple becomes a macro, and an array a table of floats.
Constants = dict[str, int | float | tuple[int, ...] | np.ndarray]

WIDEST_VECTOR = 16
# A compiler needs seconds and hundreds of MB for a million numbers, and reads a string at once.
LARGEST_DECIMAL_TABLE = 2**16


def padded(length: int) -> int:
    return -(-length // WIDEST_VECTOR) * WIDEST_VECTOR


def pad(values: np.ndarray, length: int | None = None) -> np.ndarray:
    """Zeros after the last axis, by default up to whole vectors."""
    missing = (length or padded(values.shape[-1])) - values.shape[-1]
    return np.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, missing)])


def parts(values: np.ndarray, axis: int = 0) -> np.ndarray:
    """The real and imaginary parts along a new axis, padded."""
    return pad(np.stack([values.real, values.imag], axis))


def spell(constants: Constants) -> str:
    lines: list[str] = []
    for name, value in constants.items():
        if isinstance(value, np.ndarray):
            lines.extend(_table(name, value.astype("<f4")))
        elif isinstance(value, tuple):
            lines.append(f"#define {name} {', '.join(map(str, value))}")
        else:
            lines.append(f"#define {name} {_float(value) if isinstance(value, float) else value}")
    return "\n".join(lines) + "\n"


def _float(value: float | np.float32) -> str:
    """The fewest digits that give the same float32. Compilers warn of denormals."""
    return f"{np.float32(value if abs(float(value)) > 2e-38 else 0)!s}f"


def _table(name: str, values: np.ndarray) -> Iterator[str]:
    if not np.isfinite(values).all():
        raise InputError("The model's weights hold NaN or infinity. Train it again.")
    shape = "".join(f"[{length}]" for length in values.shape)
    aligned = f"__attribute__((aligned({4 * WIDEST_VECTOR}), unused))"
    if values.size <= LARGEST_DECIMAL_TABLE:
        yield f"static const float {name}{shape} {aligned} = {_braces(values)};"
        return
    yield "#if __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__"
    yield '#error "The large tables of this model are stored as little-endian bytes."'
    yield "#endif"
    yield f"#define {name} {name}_BYTES.values"
    yield f"static const union {{ char bytes[{values.nbytes + 1}]; float values{shape}; }}"
    yield f"{name}_BYTES {aligned} = {{"
    data = values.tobytes()
    for start in range(0, len(data), 1024):
        yield '"\\x' + data[start : start + 1024].hex(" ").replace(" ", "\\x") + '"'
    yield "};"


def _braces(values: np.ndarray) -> str:
    if values.ndim > 1:
        return "{\n" + ",\n".join(map(_braces, values)) + "}"
    lines = (", ".join(map(_float, values[k : k + 6])) for k in range(0, len(values), 6))
    return "{" + ",\n ".join(lines) + "}"
