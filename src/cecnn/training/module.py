"""The LightningModule around a network."""

import math
from typing import Any

import torch
from torch import Tensor

from cecnn.channels import Pilots
from cecnn.core.errors import InputError
from cecnn.core.learned import Learned
from cecnn.networks import Network
from cecnn.recording.pairs import unbiased
from cecnn.recording.source import Recording, noise_gain
from cecnn.storage.checkpoint import pack
from cecnn.training.lean import LeanModule
from cecnn.training.recipe import Recipe
from cecnn.training.stream import Batch


class LearningModule(LeanModule):
    """What training is for every network: the optimiser, the schedule, the logs and checkpoints."""

    def __init__(self, network: Learned, recipe: Recipe, top_snr: float) -> None:
        super().__init__()
        self.network, self.recipe = network.train().requires_grad_(), recipe
        self.rates = network.relative_rates(top_snr) if recipe.tuned else {}

    def objective(self, batch: Batch) -> tuple[Tensor, Tensor]:
        """The loss of a training batch, and each sample's squared error per entry."""
        raise NotImplementedError

    def errors(self, batch: Batch) -> Tensor:
        """Each sample's squared error per entry, for a batch of the scenario."""
        raise NotImplementedError

    def training_step(self, batch: Batch, batch_idx: int) -> Tensor:
        loss, errors = self.objective(batch)
        # Lightning writes only every so many steps, and a call of `log` is slow.
        if (self.global_step + 1) % (getattr(self.trainer, "log_every_n_steps", 0) or 1) == 0:
            self.log("nmse/train", errors.detach().mean(), batch_size=len(errors))
            self.log(
                "learning rate", self.trainer.optimizers[0].param_groups[0]["lr"], batch_size=1
            )
        if self.recipe.penalty:
            kernels = (p for name, p in self.named_parameters() if not name.endswith("bias"))
            loss = loss + self.recipe.penalty * sum(kernel.square().sum() for kernel in kernels)
        if not math.isfinite(loss.item()):
            raise InputError(
                "Training diverged: the loss is not finite. Lower recipe.learning_rate."
            )
        return loss

    def validation_step(self, batch: Batch, batch_idx: int) -> None:
        self._log_nmse("nmse/val", batch)

    def test_step(self, batch: Batch, batch_idx: int) -> None:
        self._log_nmse("nmse/test", batch)

    def _log_nmse(self, name: str, batch: Batch) -> None:
        errors = self.errors(batch)
        self.log(name, errors.mean(), prog_bar=True, batch_size=len(errors), sync_dist=True)

    def _groups(self) -> list[dict[str, Any]]:
        """The optimiser's parameter groups: one for each learning rate."""
        usual = self.recipe.learning_rate
        groups: dict[float, list[Tensor]] = {usual: []}
        for name, parameter in self.network.named_parameters():
            groups.setdefault(usual * self.rates.get(name, 1), []).append(parameter)
        return [{"params": parameters, "lr": rate} for rate, parameters in groups.items()]

    def configure_optimizers(self) -> Any:
        recipe, steps = self.recipe, max(1, int(self.trainer.estimated_stepping_batches))
        optimizer = _optimizer(recipe, self._groups())
        schedule = torch.optim.lr_scheduler.LambdaLR(
            optimizer, lambda n: recipe.rate_factor(n, steps)
        )
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint.update(pack(self.network))  # so that cecnn.load opens last.ckpt too

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        """A stored run whose second kernel shares the biases' rate goes on that way."""
        states = checkpoint.get("optimizer_states")
        if states and len(states[0]["param_groups"]) < len(self._groups()):
            self.rates.pop("second.kernel", None)


class EstimatorModule(LearningModule):
    """Minimises the NMSE. With `mixed` array sizes, training batches have DFT pilots and N = U."""

    network: Network

    def __init__(
        self,
        network: Network,
        pilots: Pilots,
        recipe: Recipe,
        top_snr_db: float,
        mixed: bool = False,
        recording: Recording | None = None,
    ) -> None:
        super().__init__(network, recipe, pilots.snr_gain * 10 ** (top_snr_db / 10))
        self.pilots, self.mixed = pilots, mixed
        self.recorded_noise = recording and recording.noise_var * noise_gain(pilots)

    def errors(self, batch: Batch, pilots: Pilots | None = None) -> Tensor:
        errors = self.network.errors(batch.y, batch.noise_var, batch.h, pilots or self.pilots)
        return unbiased(errors, batch.h, self.recorded_noise) if self.recorded_noise else errors

    def objective(self, batch: Batch) -> tuple[Tensor, Tensor]:
        pilots = Pilots.dft(batch.h.shape[2]) if self.mixed else self.pilots
        errors = self.errors(batch, pilots)
        if not self.recipe.tuned:
            return errors.mean(), errors
        # Roughly the inverse of the best NMSE at each SNR, so that all SNRs count alike.
        noise_var = batch.noise_var[:: len(batch.y) // len(errors)]  # one for a pair of rows
        return (errors * (1 + 4.5 * (pilots.gain / noise_var) ** 0.88)).mean(), errors


def _optimizer(recipe: Recipe, groups: list[dict[str, Any]]) -> torch.optim.Optimizer:
    if recipe.optimizer == "adam":
        fused = all(p.is_floating_point() for group in groups for p in group["params"])
        return torch.optim.Adam(groups, betas=(0.9, 0.99 if recipe.tuned else 0.999), fused=fused)
    from pytorch_optimizer import SOAP  # takes a second to import

    # Adam in the eigenbasis of the gradients. For equal time it ends about 0.03 dB lower.
    return SOAP(groups, betas=(0.95, 0.99), weight_decay=0, precondition_frequency=20)
