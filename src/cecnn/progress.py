"""Progress bars that do not flood a log."""

import sys
from typing import Any

from tqdm.auto import tqdm

LOG_INTERVAL = 60  # seconds


def is_watched() -> bool:
    """Whether stderr is a terminal or a notebook, and no file or pipe."""
    in_notebook = any("notebook" in base.__module__ for base in tqdm.__mro__)
    return in_notebook or bool(sys.stderr and sys.stderr.isatty())


def progress_bar(*arguments: Any, **options: Any) -> tqdm:
    """As `tqdm`. In a log, it shows only once a minute has passed."""
    if not is_watched():
        options |= dict.fromkeys(("delay", "mininterval", "maxinterval"), LOG_INTERVAL)
    return tqdm(*arguments, **options)


def say(line: str) -> None:
    """To stderr, clear of any bar. In a log, that must not draw the bars again."""
    if is_watched():
        tqdm.write(line, sys.stderr)
    else:
        print(line, file=sys.stderr)
