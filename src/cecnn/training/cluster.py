"""Who starts DDP's ranks, and who answers the scheduler's signals."""

import os
import re
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pytorch_lightning import Callback, LightningModule, Trainer
from pytorch_lightning.plugins.environments import LightningEnvironment, TorchElasticEnvironment

from cecnn.core.errors import InputError


def arrange_ranks(options: dict[str, Any], in_sweep: bool) -> tuple[dict[str, Any], list[Any]]:
    """Trainer's arguments with the strategy that works here, and the plugins that it needs."""
    strategy, nodes = str(options.get("strategy", "auto")), options.get("num_nodes", 1)
    # A sweep may run in a batch script, which has SLURM_NTASKS but is one process.
    tasks = int(os.environ.get("SLURM_STEP_NUM_TASKS" if in_sweep else "SLURM_NTASKS", 1))
    several = options.get("devices") != 1 or nodes != 1 or strategy != "auto"
    spawns = re.match("ddp_(spawn|fork|notebook)", strategy)
    if not several or (not spawns and (tasks > 1 or TorchElasticEnvironment.detect())):
        return dict(options), []  # any other ranks are running already
    if in_sweep and nodes != 1:
        raise InputError(
            f"trainer.num_nodes is {nodes!r}, but this point is a single task. Use launcher=slurm "
            "with hydra.launcher.nodes, and hydra.launcher.tasks_per_node equal to trainer.devices."
        )
    if in_sweep and not spawns:  # plain DDP would run the whole sweep again in every rank
        strategy = re.sub("^(auto|ddp)", "ddp_spawn", strategy)
    # Left to itself, Lightning would read SLURM_PROCID, and take every rank for rank 0.
    return options | {"strategy": strategy}, [LightningEnvironment()]


def under_submitit() -> bool:
    return getattr(signal.getsignal(signal.SIGTERM), "__module__", "").startswith("submitit")


class LeaveSignalsAlone(Callback):
    def setup(self, trainer: Trainer, module: LightningModule, stage: str) -> None:
        # Lightning has no switch for its handler, which stops the training on SIGTERM.
        trainer._signal_connector.register_signal_handlers = lambda: None  # type: ignore[method-assign]


@contextmanager
def awaiting_requeue(trainer: Trainer) -> Iterator[None]:
    """submitit sits out SIGTERM and requeues on the SIGUSR2 that follows, so all ranks must too."""
    if not under_submitit():
        yield
        return
    handler = signal.signal(signal.SIGTERM, signal.SIG_IGN)  # spawned ranks inherit this
    try:
        yield
    except SystemExit:  # requeued: no rank may go on writing to the folder
        if trainer.strategy.launcher is not None:
            trainer.strategy.launcher.kill(signal.SIGKILL)
        raise
    finally:
        signal.signal(signal.SIGTERM, handler)
