"""On a recording, training must earn its place: else the model stays as it started."""

from typing import Any, cast

from pytorch_lightning import Callback, LightningModule, Trainer

from cecnn.core.errors import warn
from cecnn.evaluation.gain import judge
from cecnn.recording.source import Recording
from cecnn.storage.checkpoint import unpack
from cecnn.training.data import ChannelDataModule
from cecnn.training.module import LearningModule

JUDGED_BLOCKS = 4  # of validation samples, at most


class KeepStart(Callback):
    """`start` is a packed network. last.ckpt holds it too, for a run that resumes."""

    def __init__(self, start: dict[str, Any], data: ChannelDataModule) -> None:
        self.start, self.data = start, data

    def state_dict(self) -> dict[str, Any]:
        return self.start

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.start = state_dict

    def on_fit_end(self, trainer: Trainer, module: LightningModule) -> None:
        if not trainer.is_global_zero:
            return
        trained, data = cast(LearningModule, module).network, self.data
        start, source = unpack(self.start), cast(Recording, data.scenario.source)
        start.scenario = trained.scenario
        blocks = data.scenario.samples("val", JUDGED_BLOCKS * source.block, data.snr, data.seed)
        better, reason = judge(trained, start, source, blocks)
        if better:
            print(f"Training improved on its start, on the validation samples. {reason}.")
            return
        cast(LearningModule, module).network = start
        warn(
            "The trained model is no better than its start on the validation samples, so "
            f"model.ckpt keeps the start. {reason}. More samples, a lower recipe.learning_rate "
            "or an exact channel.noise_var may help."
        )
