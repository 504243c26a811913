"""Callbacks that score the baselines beside the network, and show progress."""

from pathlib import Path
from typing import Any, cast

from pytorch_lightning import Callback, LightningModule, Trainer
from pytorch_lightning.loggers import TensorBoardLogger
from tensorboard.compat.proto.event_pb2 import Event, SessionLog
from torch.utils.tensorboard import SummaryWriter
from torch.utils.tensorboard.summary import hparams

from cecnn.evaluation.comparison import Comparison
from cecnn.evaluation.results import write_results
from cecnn.evaluation.scores import compare
from cecnn.progress import progress_bar
from cecnn.storage import runs
from cecnn.storage.checkpoint import pack, write_checkpoint
from cecnn.training.data import ChannelDataModule
from cecnn.training.module import LearningModule


def board(trainer: Trainer) -> SummaryWriter | None:
    """The TensorBoard writer, on the one rank that writes."""
    logger = trainer.logger
    if trainer.is_global_zero and isinstance(logger, TensorBoardLogger):
        return cast(SummaryWriter, logger.experiment)
    return None


class Restart(Callback):
    """Has TensorBoard drop what an interrupted run logged after its last checkpoint."""

    step = 0

    def on_load_checkpoint(
        self, trainer: Trainer, module: LightningModule, checkpoint: dict[str, Any]
    ) -> None:
        self.step = checkpoint["global_step"]

    def on_fit_start(self, trainer: Trainer, module: LightningModule) -> None:
        if writer := board(trainer):
            # The event behind `purge_step`. TensorBoard ignores a folder's first one, hence two.
            for _ in range(2):
                start = Event(session_log=SessionLog(status=SessionLog.START))
                writer._get_file_writer().add_event(start, self.step)


class Baselines(Callback):
    """Scores the baselines on the network's own samples.

    On the validation samples they give TensorBoard's reference lines. After training, the test
    samples give results.csv. `comparison` holds the baselines and the network.
    """

    def __init__(
        self,
        comparison: Comparison,
        data: ChannelDataModule,
        folder: Path,
        settings: dict[str, Any],
    ) -> None:
        self.comparison, self.data, self.folder, self.settings = comparison, data, folder, settings
        self.reference: dict[str, float] = {}

    def on_fit_start(self, trainer: Trainer, module: LightningModule) -> None:
        if not trainer.is_global_zero:
            return
        self.comparison.fit()
        if writer := board(trainer):
            baselines = dict(self.comparison.estimators)
            del baselines[cast(LearningModule, module).network.label]
            scenario = self.data.scenario
            scores = compare(
                baselines, self.data.validation, scenario.pilots, source=scenario.source
            )
            self.reference = {f"nmse/{name}": score.nmse for name, score in scores.items()}
            chart = ["Multiline", ["nmse/(?!train|test)"]]
            writer.add_custom_scalars({"NMSE": {"validation, with baselines": chart}})

    def on_validation_end(self, trainer: Trainer, module: LightningModule) -> None:
        if writer := board(trainer):
            for tag, nmse in self.reference.items():
                writer.add_scalar(tag, nmse, trainer.global_step - 1)

    def on_fit_end(self, trainer: Trainer, module: LightningModule) -> None:
        if not trainer.is_global_zero:
            return
        network = cast(LearningModule, module).network
        write_checkpoint(pack(network), self.folder / runs.MODEL)
        self.comparison.estimators[network.label] = network  # spawned ranks train a copy
        results = self.comparison.run([self.data.snr])
        if writer := board(trainer):
            final = {"nmse/test": next(r.nmse for r in results if r.estimator == network.label)}
            # add_hparams would open a second run in a subfolder.
            for summary in hparams(self.settings, final):
                writer._get_file_writer().add_summary(summary)
            writer.add_scalar("nmse/test", final["nmse/test"], trainer.global_step)
            writer.close()
        write_results(self.folder / runs.RESULTS, results)


class Progress(Callback):
    """One bar for the whole run; Lightning's own starts anew with every short epoch."""

    def on_train_start(self, trainer: Trainer, module: LightningModule) -> None:
        self.bar = progress_bar(
            desc="Training",
            total=trainer.estimated_stepping_batches,
            initial=trainer.global_step,
            mininterval=0.5,
            disable=not trainer.is_global_zero,
        )

    def on_train_batch_end(self, trainer: Trainer, *_: Any) -> None:
        self.bar.update(trainer.global_step - self.bar.n)

    def on_train_epoch_end(self, trainer: Trainer, module: LightningModule) -> None:
        if (nmse := trainer.callback_metrics.get("nmse/val")) is not None:
            self.bar.set_postfix_str(f"validation NMSE {nmse:#.4g}", refresh=False)

    def on_train_end(self, trainer: Trainer, module: LightningModule) -> None:
        self.bar.close()
