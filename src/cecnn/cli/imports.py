"""Imports the large libraries in less time."""

import gc
import importlib
import sys
from types import ModuleType


def import_for_good(name: str) -> ModuleType:
    """The module. The garbage collector is kept from all that the import creates.

    torch and Lightning make about a million objects that last as long as the process. Searching
    them for cycles, again and again and once more at the exit, takes seconds.
    """
    if name in sys.modules or not gc.isenabled():
        return importlib.import_module(name)
    gc.disable()
    try:
        return importlib.import_module(name)
    finally:
        gc.freeze()
        gc.enable()
