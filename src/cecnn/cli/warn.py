"""Shows cecnn's own warnings as one line each."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from cecnn.core.errors import EstimateWarning


@contextmanager
def one_line_warnings() -> Iterator[None]:
    """Each distinct EstimateWarning is printed once, however many pieces or SNRs raise it.

    Python's own "once" would not do: it forgets whenever a library touches the filters.
    """
    seen: set[str] = set()
    show_other = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *where: Any, **more: Any) -> None:
        text = " ".join(str(message).split())
        if not issubclass(category, EstimateWarning):
            show_other(message, category, *where, **more)
        elif text not in seen:
            from cecnn.progress import say  # late, for a quick --help

            seen.add(text)
            say(f"warning: {text}")

    warnings.showwarning = show
    try:
        yield
    finally:
        warnings.showwarning = show_other
