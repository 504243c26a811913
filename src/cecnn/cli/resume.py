"""resume=RUN: the settings of the earlier run, and the checkpoint to go on from."""

from pathlib import Path

from omegaconf import OmegaConf

from cecnn.cli.checks import path_setting
from cecnn.cli.config import OPERATIONAL, Job, Settings, flatten, identity, plain
from cecnn.cli.yaml_file import read_yaml
from cecnn.errors import InputError
from cecnn.storage import runs
from cecnn.storage.checkpoint import read_checkpoint

CHANGEABLE = (*OPERATIONAL, "trainer", "estimators", "baselines", "samples", "recipe.epochs")


def resumed(job: Job, settings: Settings) -> tuple[Settings, Path]:
    """The earlier run's settings, with the changes that leave its weights valid, and its folder."""
    run = path_setting("resume", settings["resume"])
    run = run.parent if run.is_file() else run
    stored = read_yaml(run / runs.CONFIG) if (run / runs.CONFIG).is_file() else None
    if stored is None or "model" not in stored:
        raise InputError(
            f"resume is {settings['resume']}, which is no training run. Name its folder."
        )
    before, now = identity(plain(stored)), identity(settings)
    for key, value in flatten(settings).items():
        if not any(_within(key, name) for name in job.given):
            continue
        if any(_within(key, name) for name in CHANGEABLE):
            OmegaConf.update(stored, key, value, merge=False, force_add=True)
        elif value is not None and not _same(now[key], before.get(key)):
            raise InputError(
                f"{key} is {value!r}, but the resumed run has {before.get(key)!r}. Leave it out, "
                "or start a new run from those weights with init_from."
            )
    return plain(stored) | {"resume": None}, run


def checked_progress(
    run: Path | None, record: Settings, max_epochs: int | None, max_steps: int
) -> Path | None:
    """The checkpoint to go on from. A run that died in its first epoch has none."""
    if run is None or not (run / runs.PROGRESS).is_file():
        return None
    saved = read_checkpoint(run / runs.PROGRESS)
    if saved["scenario"]["point"] != record["point"]:
        raise InputError(
            f"resume: a channel or pilot file has changed since {run} was trained. Restore it, "
            "or start a new run from those weights with init_from."
        )
    epochs, steps = saved["epoch"] + 1, saved["global_step"]
    spent = 0 <= max_steps <= steps or 0 <= (max_epochs or 0) <= epochs
    if spent and saved["scenario"]["training"] != record["training"]:
        raise InputError(
            f"resume: {run} has done {steps:,} steps in {epochs} epochs, so the new settings would "
            "train nothing. Raise its limit: trainer.max_steps or trainer.max_epochs if it was "
            "given one, else recipe.epochs."
        )
    return run / runs.PROGRESS


def _within(key: str, name: str) -> bool:
    return key == name or key.startswith(f"{name}.")


def _same(new: object, old: object) -> bool:
    """Also true for a path that the run has stored in its absolute form."""
    return new == old or (isinstance(new, str) and str(runs.model_path(new).absolute()) == old)
