"""resume=RUN: the settings of the earlier run, with the changes that leave its weights valid."""

from collections.abc import Collection

from omegaconf import OmegaConf

from cecnn.core.errors import InputError
from cecnn.settings.values import OPERATIONAL, Values, flatten, identity, plain, within
from cecnn.settings.yaml_file import read_yaml
from cecnn.storage import runs

CHANGEABLE = (*OPERATIONAL, "trainer", "estimators", "baselines", "samples", "recipe.epochs")


def resumed(run: str | int, values: Values, given: Collection[str]) -> Values:
    file = runs.folder_of(run) / runs.CONFIG
    if not file.is_file() or "model" not in (stored := read_yaml(file)):
        raise InputError(f"resume is {run}, which is no training run. Name its folder.")
    before, now = identity(plain(stored)), identity(values)
    for key, value in flatten(values).items():
        if not within(key, given):
            continue
        if within(key, CHANGEABLE):
            OmegaConf.update(stored, key, value, merge=False, force_add=True)
        elif value is not None and not _same(now.get(key), before.get(key)):
            raise InputError(
                f"{key} is {value!r}, but the resumed run has {before.get(key)!r}. Leave it out, "
                "or start a new run from those weights with init_from."
            )
    return plain(stored) | {"resume": None}


def _same(new: object, old: object) -> bool:
    """Also true for a path that the run has stored in its absolute form."""
    return new == old or (isinstance(new, str) and runs.anchored(new) == old)
