"""Sets up Lightning's Trainer for a run, and runs it."""

import logging
import traceback
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pytorch_lightning import Callback, LightningModule, Trainer
from pytorch_lightning.callbacks import ModelCheckpoint
from pytorch_lightning.loggers import TensorBoardLogger
from pytorch_lightning.plugins.io import TorchCheckpointIO
from pytorch_lightning.utilities.exceptions import MisconfigurationException, SIGTERMException

from cecnn.core.errors import InputError, one_of, whole_number
from cecnn.evaluation.device import check_device
from cecnn.storage import runs
from cecnn.storage.checkpoint import outgrown, read_checkpoint, shapes, write_checkpoint
from cecnn.training.callbacks import Baselines, Progress, Restart
from cecnn.training.cluster import (
    LeaveSignalsAlone,
    arrange_ranks,
    awaiting_requeue,
    under_submitit,
)
from cecnn.training.data import ChannelDataModule
from cecnn.training.keep_start import KeepStart
from cecnn.training.module import LearningModule
from cecnn.training.pictures import Pictures

HARMLESS_WARNINGS = (
    "Checkpoint directory .* exists and is not empty",  # it is the run's own folder
    ".*LeafSpec.*",  # Lightning's use of a deprecated torch class
    "The number of training batches .* is smaller than the logging interval",
    "You're resuming from a checkpoint that ended before the epoch ended",  # the stream resumes
    ".*does not have many workers",  # validation samples are in memory
    "GPU available but not used",
    "The `srun` command is available",  # one task starts its own ranks
)


def quieten() -> None:
    for name in ("pytorch_lightning", "lightning_fabric"):
        logging.getLogger(name).setLevel(logging.WARNING)
    for message in HARMLESS_WARNINGS:
        warnings.filterwarnings("ignore", message)


class AtomicCheckpointIO(TorchCheckpointIO):
    """Lightning's own writer moves files across file systems, where a kill can truncate them."""

    def save_checkpoint(
        self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None
    ) -> None:
        write_checkpoint(checkpoint, Path(path))


class MovableCheckpoint(ModelCheckpoint):
    def state_dict(self) -> dict[str, Any]:
        return {}  # it would hold absolute paths, and a run should resume wherever it is moved


class Quiet(Callback):
    def setup(self, trainer: Trainer, module: LightningModule, stage: str) -> None:
        quieten()  # again, because spawned ranks start with fresh filters


def build_trainer(
    options: dict[str, Any],
    module: LearningModule,
    baselines: Baselines,
    progress: bool,
    in_sweep: bool = False,
    start: dict[str, Any] | None = None,
) -> Trainer:
    """`options` are the user's arguments for Trainer; they win over the recipe's.

    `start` is the packed network that the trained one must beat, if any.
    """
    quieten()
    _check(options)
    folder, (options, environment) = baselines.folder, arrange_ranks(options, in_sweep)
    judges = [KeepStart(start, baselines.data)] if start else []  # before model.ckpt is written
    callbacks = [Quiet(), Restart(), *judges, baselines, Pictures(baselines.data)]
    if under_submitit():
        callbacks.append(LeaveSignalsAlone())
    if options.pop("enable_progress_bar", True) and progress:
        callbacks.append(Progress())
    if options.get("enable_checkpointing", True):
        saver = MovableCheckpoint(
            folder,
            Path(runs.PROGRESS).stem,
            save_on_train_epoch_end=True,
            enable_version_counter=False,
        )
        callbacks.append(saver)
    if options.get("logger", True):
        options["logger"] = TensorBoardLogger(folder, name="", version="", default_hp_metric=False)
    defaults: dict[str, Any] = {
        "max_epochs": -1 if options.get("max_steps", -1) != -1 else module.recipe.epochs,
        "gradient_clip_val": 1 if module.recipe.tuned else None,
        "default_root_dir": folder,
        "plugins": [AtomicCheckpointIO(), *environment],
        "enable_progress_bar": False,
        "enable_model_summary": False,
        "num_sanity_val_steps": 0,
        "use_distributed_sampler": False,
    }
    try:
        trainer = Trainer(callbacks=callbacks, **(defaults | options))
    except (MisconfigurationException, TypeError, ValueError) as error:
        raise _refused(error) from None
    if trainer.strategy.root_device.type != "cuda":  # touching CUDA here would rule out a fork
        check_device("trainer.accelerator", trainer.strategy.root_device.type)
    return trainer


def _refused(error: Exception) -> InputError:
    return InputError(
        f"Lightning refuses the settings under trainer: {' '.join(str(error).split())} "
        "(trainer.* takes the arguments of pytorch_lightning.Trainer)."
    )


def _check(options: dict[str, Any]) -> None:
    """What Trainer accepts at first, only to fail in the middle of the run."""
    for key in ("max_epochs", "max_steps"):
        whole_number(f"trainer.{key}", options.get(key, -1), -1, 10**12)
    if options.get("max_epochs") == options.get("max_steps", -1) == -1:
        raise InputError(
            "trainer.max_epochs is -1, but the schedule needs an end. Set trainer.max_steps."
        )
    one_of("trainer.precision", str(options.get("precision", 32)), ("32", "32-true"))
    if not isinstance(options.get("logger", True), bool):
        raise InputError(f"trainer.logger is {options['logger']!r}. Set it to true or false.")
    for key in {"callbacks", "plugins"} & set(options):
        raise InputError(f"trainer.{key} takes objects, which settings cannot hold. Remove it.")


@dataclass(frozen=True)
class Training:
    trainer: Trainer
    module: LearningModule
    data: ChannelDataModule

    def progress_in(self, run: Path | None) -> Path | None:
        """The checkpoint to go on from. A run that died in its first epoch has none."""
        if run is None or not (run / runs.PROGRESS).is_file():
            return None
        saved, record = read_checkpoint(run / runs.PROGRESS), self.module.network.scenario or {}
        if saved["scenario"]["point"] != record["point"]:
            raise InputError(
                f"resume: a channel or pilot file, or the channel's code, has changed since {run} "
                "was trained. Restore it, or start a new run from those weights with init_from."
            )
        if shapes(saved["weights"]) != shapes(self.module.network.state_dict()):
            raise outgrown(run)
        epochs, steps, trainer = saved["epoch"] + 1, saved["global_step"], self.trainer
        spent = 0 <= trainer.max_steps <= steps or 0 <= (trainer.max_epochs or 0) <= epochs
        if spent and saved["scenario"]["training"] != record["training"]:
            raise InputError(
                f"resume: {run} has done {steps:,} steps in {epochs} epochs, so the new settings "
                "would train nothing. Raise its limit: trainer.max_steps or trainer.max_epochs if "
                "it was given one, else recipe.epochs."
            )
        return run / runs.PROGRESS

    def fit(self, progress: Path | None) -> None:
        """Trains from the start, or on from the checkpoint `progress`."""
        try:
            with awaiting_requeue(self.trainer):
                self.trainer.fit(self.module, self.data, ckpt_path=progress, weights_only=True)
        except SIGTERMException:
            raise SystemExit(143) from None  # Lightning would exit as if all went well
        except (MisconfigurationException, ValueError) as error:
            if isinstance(error, InputError) or "pytorch_lightning" not in _origin(error):
                raise
            raise _refused(error) from None  # some settings are checked only against the data


def _origin(error: Exception) -> str:
    return traceback.extract_tb(error.__traceback__)[-1].filename
