"""NMSE, its standard error and the time per estimate, in constant memory."""

import math
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor
from tqdm.auto import tqdm

from cecnn.channels import ChannelSource
from cecnn.channels.grid_pilots import AnyPilots
from cecnn.evaluation.scenario import Samples

SHARE_DONE = "{l_bar}{bar}| [{elapsed}<{remaining}]"


def squared_errors(estimate: Tensor, h: Tensor, known: Tensor | None = None) -> Tensor:
    """‖H − Ĥ‖² per entry for each sample, (B,). Channels have unit power, so its mean is the NMSE.

    On a grid, only the elements that are `known` (T, K) count.
    """
    missed = estimate - h if known is None else (estimate - h)[..., known]
    return 2 * torch.view_as_real(missed).square().flatten(1).mean(1)


@dataclass
class Score:
    samples: int = 0
    total: float = 0
    total_of_squares: float = 0
    seconds: float = 0

    def add(self, errors: Tensor, seconds: float) -> None:
        self.samples += len(errors)
        self.total += float(errors.double().sum())
        self.total_of_squares += float(errors.double().square().sum())
        self.seconds += seconds

    @property
    def nmse(self) -> float:
        return self.total / self.samples

    @property
    def stderr(self) -> float:
        if self.samples < 2:
            return math.nan
        variance = (self.total_of_squares - self.total * self.nmse) / (self.samples - 1)
        return math.sqrt(max(variance, 0) / self.samples)


@contextmanager
def _own_bar(name: str, estimator: Any, samples: int, shown: bool) -> Iterator[None]:
    if not (estimator.slow and shown):
        yield
        return
    with tqdm(desc=name, total=samples * (1 + 1e-9), leave=False, bar_format=SHARE_DONE) as bar:
        estimator.advance = bar.update
        try:
            yield
        finally:
            del estimator.advance


def compare(
    estimators: Mapping[str, Any],
    blocks: Iterable[Samples],
    pilots: AnyPilots,
    device: str = "cpu",
    progress: tqdm | None = None,
    source: ChannelSource | None = None,
) -> dict[str, Score]:
    """Scores all estimators on the same samples. On a grid, `source` gives array and gaps."""
    known = source.known if source else None
    scores = {name: Score() for name in estimators}
    for channels, y, noise_var in blocks:
        truth, y = channels.to(device), y.to(device)
        for name, estimator in estimators.items():
            given = truth if estimator.genie else None
            first: dict[str, Any] = {"truth": given and given[:1]}
            every: dict[str, Any] = {"truth": given}
            if source and source.grid_shape:
                first = every = {"array": source.array}
            # One-off preparation is not time per estimate.
            if not (scores[name].samples or estimator.slow):
                estimator.estimate(y[:1].clone(), noise_var[:1], pilots, **first)
            # Copies, so that an estimator that writes to its input cannot harm the next one.
            inputs = y.clone(), noise_var.clone()
            start = time.perf_counter()
            with _own_bar(name, estimator, len(y), shown=bool(progress and not progress.disable)):
                estimate = estimator.estimate(*inputs, pilots, **every).cpu()
            seconds = time.perf_counter() - start
            scores[name].add(squared_errors(estimate, channels.h, known), seconds)
        if progress is not None:
            progress.update(len(y))
    return scores
