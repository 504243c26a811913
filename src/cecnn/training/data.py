"""The DataModule: fresh samples for training, fixed ones for validation and testing."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import cast

import torch
from pytorch_lightning import LightningDataModule
from torch.utils.data import DataLoader, Dataset

from cecnn.core.source_settings import Setup
from cecnn.evaluation.scenario import Samples, Scenario
from cecnn.recording.source import Recording
from cecnn.training.recipe import Recipe
from cecnn.training.rehearsal import with_rehearsal
from cecnn.training.stream import Batch, Blocks, Epochs


def _as_batch(samples: Samples) -> Batch:
    return Batch(samples.channels.h, samples.y, samples.noise_var.float(), None, samples.pilots)


class ChannelDataModule(LightningDataModule):
    """Validates and tests in `scenario` at `snr`. Trains there too, unless told otherwise.

    snr_range  train on SNRs uniform in this range of dB
    mix        train on these sources in turn, each with its pilots
    """

    def __init__(
        self,
        scenario: Scenario,
        recipe: Recipe,
        snr: float,
        test_samples: int,
        seed: int = 0,
        snr_range: Sequence[float] | None = None,
        mix: Sequence[Setup] = (),
        workers: int = 0,
        noise_draws: int = 1,
    ) -> None:
        super().__init__()
        self.scenario, self.recipe, self.snr, self.seed = scenario, recipe, snr, seed
        self.test_samples, self.workers, self.noise_draws = test_samples, workers, noise_draws
        self.snr_range = (snr, snr) if snr_range is None else (snr_range[0], snr_range[1])
        train = scenario.part("train")
        self.sources = list(mix) or [(train, scenario.pilots)]
        if isinstance(train, Recording):
            self.sources = with_rehearsal(train, seed)

    @cached_property
    def validation(self) -> list[Samples]:
        return list(self.scenario.samples("val", self.scenario.source.block, self.snr, self.seed))

    def train_dataloader(self) -> Epochs:
        trainer = self.trainer
        if trainer is None:
            blocks = Blocks(self.sources, self.snr_range, self.recipe.batch_size, self.seed)
            blocks.noise_draws = self.noise_draws
            return Epochs(blocks, self.recipe.batches, self.workers, lambda: 0)
        device = trainer.strategy.root_device
        blocks = Blocks(
            self.sources,
            self.snr_range,
            self.recipe.batch_size,
            self.seed,
            trainer.global_rank,
            # Workers cannot share a GPU, and Apple's has no double precision.
            device if device.type == "cuda" and not self.workers else "cpu",
            self.noise_draws,
        )
        return Epochs(
            blocks,
            self.recipe.batches,
            self.workers,
            lambda: trainer.global_step * trainer.accumulate_grad_batches,
        )

    def transfer_batch_to_device(self, batch: Batch, device: torch.device, index: int) -> Batch:
        if device.type == "cpu":  # samples are drawn there, or on the training's own device
            return batch
        return cast(Batch, super().transfer_batch_to_device(batch, device, index))

    def val_dataloader(self) -> DataLoader[Batch]:
        batches = [_as_batch(samples) for samples in self.validation]
        return DataLoader(cast(Dataset[Batch], batches), batch_size=None)

    def test_dataloader(self) -> Iterator[Batch]:
        return map(_as_batch, self.scenario.samples("test", self.test_samples, self.snr, self.seed))
