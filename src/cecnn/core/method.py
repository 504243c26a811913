"""What every estimator declares, whichever problem it solves."""

from abc import ABC
from typing import Any, Self

from cecnn.core.errors import InputError
from cecnn.core.source import ChannelSource


class Method(ABC):  # noqa: B024
    """What an estimator declares, for narrowband snapshots and OFDM grids alike."""

    label = "baseline"  # its name in a table of results, or in a message
    genie = False  # sees the true channels and their δ
    needs_delta = False  # works only where channels come from the spatial channel model
    learns = False  # `fit` reads training channels, so they must be kept out of the test set
    slow = False  # takes minutes for a chunk, and tells `advance` of its progress
    uses_noise = True  # so an unknown σ² may spoil the estimate
    chunk_entries = 2**15  # pilot entries of Y per call of `compute`; small enough for the cache
    shape: tuple[int, int] | None = None  # (S, U), once the estimator is tied to one array

    def fit(self, source: ChannelSource, seed: int = 0) -> Self:
        """Precomputes whatever depends on the channel distribution."""
        return self

    def advance(self, samples: float) -> None:  # noqa: B027
        """A `slow` estimator calls this as it works. Whoever shows its progress replaces it."""

    def check(self, bs: int, pilots: Any) -> None:  # noqa: B027
        """Raises InputError if the estimator cannot serve this array or these pilots."""


def not_fitted(estimator: Method) -> InputError:
    return InputError(f"{type(estimator).__name__} has no prior yet. Call .fit(source) first.")
