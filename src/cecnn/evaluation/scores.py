"""NMSE, its standard error, the SINR and the time per estimate, in constant memory."""

import math
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import torch
from torch import Tensor
from tqdm.auto import tqdm

from cecnn.channels import ChannelSource
from cecnn.core.source import AnyPilots
from cecnn.estimators import Bayes, Genie
from cecnn.evaluation.scenario import Samples
from cecnn.evaluation.sinr import rates, sinr_db
from cecnn.ofdm.analysis import Analysis
from cecnn.progress import progress_bar
from cecnn.recording.source import Recording, noise_gain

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
    bits: float | None = None  # under interference: the sum of the samples' rates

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
        variance = (self.total_of_squares - self.total**2 / self.samples) / (self.samples - 1)
        return math.sqrt(max(variance, 0) / self.samples)

    @property
    def sinr_db(self) -> float | None:
        return None if self.bits is None else sinr_db(self.bits / self.samples)

    @property
    def seconds_each(self) -> float:
        return self.seconds / self.samples


@dataclass
class LimitScore(Score):
    """E‖h − ĥ‖² = E‖h − ĥ_genie‖² + E‖ĥ_genie − ĥ‖², as the genie's error is orthogonal to ĥ.

    The first term is cheap, and takes all samples. The second varies little, so a few will do.
    """

    distance: Score = field(default_factory=Score)

    @property
    def nmse(self) -> float:
        return super().nmse + self.distance.nmse

    @property
    def stderr(self) -> float:
        return math.hypot(super().stderr, self.distance.stderr)

    @property
    def seconds_each(self) -> float:
        return self.distance.seconds_each


@dataclass
class ScoreWithoutTruth(Score):
    """Each sample's error is right on average, if the noise's level is. See `recording.pairs`."""

    level_error: float = 0  # the standard error of that level, on the NMSE's scale

    @property
    def nmse(self) -> float:
        return max(0, super().nmse)

    @property
    def stderr(self) -> float:
        return math.hypot(super().stderr, self.level_error)

    @property
    def seconds_each(self) -> float:
        return super().seconds_each / 2  # a sample is estimated twice


def _new_score(estimator: Any, source: ChannelSource | None) -> Score:
    if isinstance(source, Recording):
        level = source.noise_var * noise_gain(source.pilots)
        return ScoreWithoutTruth(level_error=source.uncertainty * level)
    return LimitScore() if isinstance(estimator, Bayes) and estimator.chains else Score()


def errors_of(
    estimate: Tensor, h: Tensor, pilots: AnyPilots, source: ChannelSource | None
) -> Tensor:
    """Each sample's squared error per entry: exact, or on a recording unbiased."""
    if isinstance(source, Recording):
        return source.errors(estimate, h, pilots)
    return squared_errors(estimate, h, source.known if source else None)


@contextmanager
def _own_bar(name: str, estimator: Any, samples: int, shown: bool) -> Iterator[None]:
    if not (estimator.slow and shown):
        yield
        return
    with progress_bar(
        desc=name, total=samples * (1 + 1e-9), leave=False, bar_format=SHARE_DONE
    ) as bar:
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
    known, shown = source.known if source else None, bool(progress and not progress.disable)

    def timed(name: str, estimator: Any, block: Samples) -> tuple[Any, float]:
        keywords: dict[str, Any] = {"truth": block.channels if estimator.genie else None}
        if source and source.grid_shape:
            keywords = {"array": source.array}
        # Copies, so that an estimator that writes to its input cannot harm the next one.
        inputs = block.y.clone(), block.noise_var.clone()
        start = time.perf_counter()
        with _own_bar(name, estimator, len(block.y), shown):
            call = estimator.estimate if block.channels.others is None else estimator.analyse
            found = call(*inputs, block.pilots or pilots, **keywords)
        found = found.cpu() if isinstance(found, Tensor) else found
        return found, time.perf_counter() - start

    scores = {name: _new_score(estimator, source) for name, estimator in estimators.items()}
    for channels, y, noise_var, own in blocks:
        block = Samples(channels.to(device), y.to(device), noise_var, own)
        for name, estimator in estimators.items():
            score = scores[name]
            if not (score.samples or estimator.slow):
                timed(name, estimator, block.first(1))  # one-off preparation is not timed
            limit = isinstance(score, LimitScore)
            estimate, seconds = timed(name, Genie() if limit else estimator, block)
            if isinstance(estimate, Analysis):
                bits = rates(estimate.h, estimate.covariance, block.channels, noise_var, known)
                score.bits, estimate = (score.bits or 0) + float(bits.sum()), estimate.h.cpu()
            score.add(errors_of(estimate, channels.h, own or pilots, source), seconds)
            if isinstance(score, LimitScore) and (due := estimator.chains - score.distance.samples):
                mean, seconds = timed(name, estimator, block.first(due))
                score.distance.add(squared_errors(mean, estimate[:due]), seconds)
        if progress is not None:
            progress.update(len(y) // (2 if own else 1))
    return scores
