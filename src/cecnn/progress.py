"""Progress bars that do not flood a log."""

import sys
from typing import Any

from tqdm.auto import tqdm

LOG_INTERVAL = 60  # seconds


def progress_bar(*arguments: Any, **options: Any) -> tqdm:
    """As `tqdm`. Where stderr is a file or a pipe, it shows only once a minute has passed."""
    in_notebook = any("notebook" in base.__module__ for base in tqdm.__mro__)
    if not (in_notebook or (sys.stderr and sys.stderr.isatty())):
        options |= dict.fromkeys(("delay", "mininterval", "maxinterval"), LOG_INTERVAL)
    return tqdm(*arguments, **options)
