"""A file's contents, whatever its format: arrays that can be read, and what had to be skipped."""

import math
import warnings
from collections.abc import Callable, Container, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from cecnn.core.errors import InputError

BEST_COMPRESSION = 2000  # deflate stays near 1,000 even on zeros
MOST_LISTED = 20

Index = tuple[slice, ...]


@dataclass(frozen=True)
class Variable:
    """A numeric array in a file, with its axes in the order in which its maker sees them."""

    path: Path
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    fetch: Callable[[Index], np.ndarray]
    column_major: bool = False
    matlab: bool = False  # MATLAB and Octave drop trailing axes of length 1
    origin: str = ""  # what it is put together from, if it is not stored as an array
    parts: tuple[str, ...] = ()  # the variables that hold its real and imaginary parts
    cell_axes: int = 0  # this many leading axes count cells, which are samples
    notes: tuple[str, ...] = ()  # for the user, along with the reading

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def leaf(self) -> str:
        """The name within its struct or group."""
        return self.name.rpartition("/")[2]

    def sibling(self, name: str) -> str:
        """The full name of `name` in the same struct or group."""
        return self.name[: self.name.rfind("/") + 1] + name

    def check_size(self) -> None:
        """HDF5 lets a small file declare any shape, and would fill it with zeros."""
        claimed, held = self.size * self.dtype.itemsize, self.path.stat().st_size
        if claimed > BEST_COMPRESSION * held + 2**26:
            raise InputError(
                f"{self.path} claims that {self} takes {claimed:,} bytes, but holds {held:,}. "
                "It is damaged or unfinished; save it again."
            )

    def read(self, index: Index | None = None) -> np.ndarray:
        """A copy in native byte order; all of the array unless `index` has a slice per axis."""
        self.check_size()
        with readable(self.path):
            values = self.fetch((slice(None),) * len(self.shape) if index is None else index)
            return np.array(values, self.dtype.newbyteorder("="))

    def head(self, entries: int) -> np.ndarray:
        """About so many of the first entries in storage order, or all."""
        cuts = []
        for length in self.shape if self.column_major else self.shape[::-1]:
            cuts.append(slice(max(1, entries)))
            entries //= max(1, length)
        return self.read(tuple(cuts if self.column_major else cuts[::-1]))

    def transposed(self) -> "Variable":
        return replace(
            self,
            shape=self.shape[::-1],
            fetch=lambda index: self.fetch(index[::-1]).T,
            column_major=not self.column_major,
        )

    def with_rank(self, rank: int) -> "Variable":
        """With trailing axes of length 1, up to `rank` axes."""
        extra = (1,) * (rank - len(self.shape))

        def fetch(index: Index) -> np.ndarray:
            values = self.fetch(index[: len(self.shape)])
            return values.reshape(values.shape + extra)

        return replace(self, shape=self.shape + extra, fetch=fetch) if extra else self

    def __str__(self) -> str:
        shape = "×".join(map(str, self.shape)) or "scalar"
        origin = f", from {self.origin}" if self.origin else ""
        return f"{self.name} ({shape} {self.dtype.name}{origin})"


@dataclass(frozen=True)
class Skipped:
    """Something in a file that is no numeric array. `size` counts the data that it may hide."""

    name: str
    what: str
    size: int = 0
    mask: Variable | None = field(default=None, compare=False)  # booleans, for whoever wants them

    def __str__(self) -> str:
        return f"{self.name} ({self.what})"


Item = Variable | Skipped


def is_called(name: str, *leaves: str) -> bool:
    """In any struct and any case, with or without underscores."""
    spellings = [word.lower().replace("_", "") for word in (name.rpartition("/")[2], *leaves)]
    return spellings[0] in spellings[1:]


class Variables(dict[str, Variable]):
    """A file's numeric arrays by name."""

    def __init__(self, path: Path, items: list[Item]) -> None:
        super().__init__((item.name, item) for item in items if isinstance(item, Variable))
        self.path = path
        self.skipped = {item.name: item for item in items if isinstance(item, Skipped)}
        self.whole_of = {part: whole for whole in self.values() for part in whole.parts}

    def wholes(self) -> list[Variable]:
        """All but the real and imaginary parts of other variables."""
        return [variable for name, variable in self.items() if name not in self.whole_of]

    def with_masks(self) -> "Variables":
        """With the arrays of booleans too, as 0 and 1."""
        others = (item.mask or item for item in self.skipped.values())
        return Variables(self.path, [*self.values(), *others])

    def find(self, name: str) -> Variable | None:
        """MATLAB's s.H is stored as s/H. A name that was skipped is refused, with the reason."""
        for spelling in (name, name.strip("/").replace(".", "/")):
            if spelling in self:
                return self[spelling]
            if spelling in self.skipped:
                raise self.unreadable(self.skipped[spelling])
        return self._octave_dataset(name.strip("/").replace(".", "/"))

    def nearest(self, owner: Variable, *leaves: str) -> Item | None:
        """What is so called and belongs to `owner`: beside it, else around it, else anywhere.

        None if several are equally near. One beside a namesake of `owner` belongs to that.
        """
        by_distance: dict[tuple[int, ...], list[Item]] = {}
        for name, item in (self | self.skipped).items():
            place = name[: name.rfind("/") + 1]
            taken = place + owner.leaf in self and place + owner.leaf != owner.name
            if is_called(name, *leaves) and name != owner.name and not taken:
                depth = len(place) if owner.name.startswith(place) else -1
                by_distance.setdefault((-depth, name != place + leaves[0]), []).append(item)
        found = by_distance[min(by_distance)] if by_distance else []
        return found[0] if len(found) == 1 else None

    def _octave_dataset(self, name: str) -> Variable | None:
        """Octave's Y is the HDF5 dataset Y/value. Named so, it has that dataset's axes."""
        variable = self.get(name.replace("/value", ""))
        if not variable or not variable.matlab or self.path.suffix.lower() == ".mat":
            return variable
        note = f"{name} has HDF5's order of axes. For Octave's order, name {variable.name}."
        return replace(variable.transposed(), name=name, notes=(note,))

    def unreadable(self, skipped: Skipped) -> InputError:
        return InputError(
            f"{self.path}: {skipped} cannot be read. Save it as a plain numeric array."
        )

    def skipped_note(self, used: Container[str]) -> str:
        """A mask that a flag names is `used`, though it holds no numbers."""
        left = [item for name, item in self.skipped.items() if name not in used]
        return f"Skipped in {self.path}: {_listed(left)}." if left else ""

    def refusal(self, problem: str, remedy: str) -> InputError:
        """An error that lists all that the file holds."""
        held = f" It holds {_listed(self.wholes())}." if self else ""
        skipped = f" Skipped: {_listed(self.skipped.values())}." if self.skipped else ""
        return InputError(f"{self.path} {problem}.{held}{skipped} {remedy}.")


def _listed(items: Iterable[Item]) -> str:
    words = [*map(str, items)]
    more = f" and {len(words) - MOST_LISTED} more" if len(words) > MOST_LISTED else ""
    return ", ".join(words[:MOST_LISTED]) + more


@contextmanager
def readable(path: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each library has its own types for a damaged file
        reason = " ".join(str(error).split())[:150] or type(error).__name__
        raise InputError(
            f"Cannot read {path} as a {path.suffix} file: {reason}. "
            "Check its type, or copy or save it again."
        ) from None
