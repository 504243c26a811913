"""Compiles C to a shared library, and keeps it for this user, compiler and CPU."""

import ctypes
import hashlib
import os
import shlex
import shutil
import stat
import subprocess
import tempfile
from contextlib import suppress
from pathlib import Path

from cecnn.core.atomic import atomic
from cecnn.core.errors import InputError

FLAGS = ("-O3", "-shared", "-fPIC", "-pthread")
FOR_THIS_CPU = (("-march=native",), ("-mcpu=native",), ())  # the first that the compiler takes
REMEDY = "Install GCC or Clang, or name one in the variable CC; without `native`, none is needed."


def load_library(code: str) -> ctypes.CDLL:
    command, target = _compiler()
    key = _digest("\0".join([*command, *FLAGS, target, code]).encode())
    cache = _private_cache()
    for path in cache.glob(f"{key}-*.so") if cache else ():
        with suppress(OSError):
            # Loading a damaged library would crash, so its name holds the digest of its bytes.
            if _is_private(path) and path.name == _name(key, path.read_bytes()):
                return ctypes.CDLL(str(path))
    with tempfile.TemporaryDirectory(prefix="cecnn-", ignore_cleanup_errors=True) as folder:
        built = _compile(command, code, Path(folder))
        if cache:
            with suppress(OSError, InputError):  # a full disk, or one that allows no programs
                return ctypes.CDLL(str(_keep(built.read_bytes(), cache, key)))
        try:
            return ctypes.CDLL(str(built))
        except OSError as error:
            raise InputError(
                f"Cannot load the compiled model ({error}). Set CC to a compiler for this machine, "
                "and XDG_CACHE_HOME to a folder of your own from which programs may run."
            ) from None


def _compiler() -> tuple[list[str], str]:
    """The command, and its predefined macros: they name its version and the CPU's instructions."""
    named = os.environ.get("CC", "").strip()
    try:
        choices = [shlex.split(named)] if named else [["cc"], ["gcc"], ["clang"]]
    except ValueError:  # an open quote
        choices = []
    command = next((words for words in choices if shutil.which(words[0])), None)
    if command is None:
        tried = f"CC={named}" if named else "cc, gcc and clang"
        raise InputError(f"No C compiler was found (tried {tried}). {REMEDY}")
    for flags in FOR_THIS_CPU:
        with suppress(InputError):
            macros = _run([*command, *flags, "-dM", "-E", "-x", "c", "-"])
            if "__GNUC__" in macros:
                return [*command, *flags], "\n".join(sorted(macros.splitlines()))
    raise InputError(f"{shlex.join(command)} does not work as a C compiler like GCC. {REMEDY}")


def _compile(command: list[str], code: str, folder: Path) -> Path:
    source, library = folder / "net.c", folder / "net.so"
    source.write_text(code, "ascii")
    # The language is named, or a C++ compiler would mangle the entry point's name.
    _run([*command, *FLAGS, "-x", "c", str(source), "-o", str(library), "-lm"])
    return library


def _run(command: list[str]) -> str:
    try:
        done = subprocess.run(command, input="", capture_output=True, text=True, errors="replace")
    except OSError as error:
        raise InputError(f"Cannot run the C compiler {command[0]}: {error}. {REMEDY}") from None
    if done.returncode:
        lines = done.stderr.splitlines() or [f"exit status {done.returncode}"]
        cause = next((line for line in lines if "error" in line), lines[-1])
        raise InputError(f"The C compiler {command[0]} failed: {cause.strip()}. {REMEDY}")
    return done.stdout


def _private_cache() -> Path | None:
    """None if there is no folder that only this user can write to."""
    with suppress(OSError, RuntimeError):  # the second: a user without a home
        base = Path(os.environ.get("XDG_CACHE_HOME", ""))
        folder = (base if base.is_absolute() else Path.home() / ".cache") / "cecnn"
        folder.mkdir(0o700, parents=True, exist_ok=True)
        if _is_private(folder):
            return folder
    return None


def _is_private(path: Path) -> bool:
    if not hasattr(os, "geteuid"):
        return False
    status = path.stat()
    return status.st_uid == os.geteuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def _keep(library: bytes, cache: Path, key: str) -> Path:
    path = cache / _name(key, library)
    with atomic(path) as partial:
        partial.chmod(0o700)
        partial.write_bytes(library)
    return path


def _name(key: str, library: bytes) -> str:
    return f"{key}-{_digest(library)}.so"


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:32]
