"""Named estimators in one scenario: fitted together, and scored into rows of results."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from cecnn.core.method import Method
from cecnn.evaluation.results import Result, decibels
from cecnn.evaluation.scenario import Scenario
from cecnn.evaluation.scores import Score, ScoreWithoutTruth, compare
from cecnn.progress import is_watched, progress_bar


@dataclass
class Comparison:
    scenario: Scenario
    samples: int
    seed: int
    device: str = "cpu"
    progress: bool = True
    estimators: dict[str, Method] = field(default_factory=dict)
    settings: dict[str, str] = field(default_factory=dict)

    def add(self, name: str, estimator: Method, settings: Mapping[str, object]) -> None:
        self.estimators[name] = estimator
        self.settings[name] = "; ".join(f"{key}={value}" for key, value in settings.items())

    def fit(self) -> None:
        bar = progress_bar(
            self.estimators.items(), "Fitting", leave=False, delay=1, disable=not self.progress
        )
        for name, estimator in bar:
            bar.set_postfix_str(name, refresh=estimator.learns and is_watched())
            estimator.fit(self.scenario.part("train"), self.seed)

    def run(self, snrs: Sequence[float]) -> list[Result]:
        """Scores every estimator on the test samples at each SNR."""
        total = len(snrs) * self.scenario.part("test").available(self.samples)
        results = []
        with progress_bar(
            desc="Testing", total=total, leave=False, disable=not self.progress
        ) as bar:
            for snr in snrs:
                blocks = self.scenario.samples("test", self.samples, snr, self.seed)
                scores = compare(
                    self.estimators,
                    blocks,
                    self.scenario.pilots,
                    self.device,
                    bar,
                    self.scenario.source,
                )
                results += [self._result(name, snr, score) for name, score in scores.items()]
        return results

    def _result(self, name: str, snr: float, score: Score) -> Result:
        return Result(
            estimator=name,
            samples=score.samples,
            nmse=score.nmse,
            nmse_db=decibels(score.nmse),
            stderr=score.stderr,
            us_per_estimate=1e6 * score.seconds_each,
            sinr_db=score.sinr_db,
            without_truth="yes" if isinstance(score, ScoreWithoutTruth) else "",
            seed=str(self.seed),
            settings=self.settings[name],
            **self.scenario.columns(snr),
        )
