"""Finds the arrays that go with Y: in its own file, or in others."""

from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from cecnn.core.errors import InputError
from cecnn.storage.reading import open_variables
from cecnn.storage.selection import Wanted
from cecnn.storage.variable import Variable, Variables, is_called

Pick = Callable[[Variables], Variable]  # the array that is meant, in a file that a flag names


class Inputs:
    """Y's file and the others that were named. They stay open, to be read in pieces."""

    def __init__(self, path: Path, stack: ExitStack, wanted: Wanted) -> None:
        self.variables = stack.enter_context(open_variables(path))
        self.paths, self._stack = [path], stack
        self.wanted, self.option = wanted, wanted.option

    def find(self, name: str | Path, pick: Pick, masks: bool = False) -> Variable | None:
        """In the file of this name; else Y's file's variable. With `masks`, booleans count too."""
        if _is_file(path := Path(name).expanduser()):
            self.paths.append(path)
            return pick(self._stack.enter_context(open_variables(path, masks)))
        return (self.variables.with_masks() if masks else self.variables).find(path.as_posix())

    def missing(self, name: str | Path, remedy: str) -> InputError:
        return self.variables.refusal(
            f"has no variable {name}, and there is no file of that name", remedy
        )


def called(*names: str) -> Pick:
    """Picks a file's only array, or else the one with one of these names."""

    def pick(variables: Variables) -> Variable:
        arrays = variables.wholes()
        arrays = [array for array in arrays if is_called(array.name, *names)] or arrays
        if len(arrays) != 1:
            raise variables.refusal(
                "has several arrays", f'Save the one that is meant on its own, or as "{names[0]}"'
            )
        return arrays[0]

    return pick


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:  # a long list of names is no path
        return False
