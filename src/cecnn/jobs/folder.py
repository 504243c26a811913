"""Decides whether a job's folder already holds its run, and takes the folder over if not."""

from dataclasses import dataclass, replace
from pathlib import Path

from cecnn.core.errors import InputError
from cecnn.evaluation.comparison import Comparison
from cecnn.evaluation.results import as_text, read_results
from cecnn.settings.schema import Compare, Train
from cecnn.settings.values import as_yaml, identity
from cecnn.storage import runs


def fingerprint(settings: Compare, comparison: Comparison, model: str | int | None) -> str:
    """Covers the contents of the input files too: a retrained `model` is another config."""
    paths = [] if model is None else [runs.model_path(str(model))]
    contents = [runs.file_digest(path) for path in paths if path.is_file()]
    labels = comparison.scenario.channel_label, comparison.scenario.pilot_label
    return runs.digest([identity(settings.values()), labels, contents, comparison.settings])


@dataclass(frozen=True)
class RunFolder:
    path: Path
    in_sweep: bool

    def skips(self, mark: str, resumes: bool = False) -> bool:
        """A single run that is asked for again is done again, unless it `resumes`."""
        finished = runs.holds(self.path, mark) and (self.path / runs.RESULTS).is_file()
        if skipped := finished and (self.in_sweep or resumes):
            print(f"Skipped, finished before: {self.path}")
            if not self.in_sweep:
                self.show()
        return skipped

    def earlier(self, settings: Train, mark: str) -> Path | None:
        """The run that this one continues."""
        if settings.resume is not None:
            return runs.folder_of(settings.resume)
        return self.path if self.in_sweep and runs.holds(self.path, mark) else None

    def take_over(self, settings: Compare, mark: str, earlier: Path | None = None) -> None:
        if isinstance(settings, Train):
            settings = replace(settings, resume=None)
        elif any((self.path / name).exists() for name in (runs.MODEL, runs.PROGRESS)):
            raise InputError(f"{self.path} holds a training run. Choose another hydra.run.dir.")
        in_place = earlier is not None and earlier.samefile(self.path)
        keep = (runs.PROGRESS, runs.EVENTS, runs.CONFIG, runs.FINGERPRINT) if in_place else ()
        if place := runs.set_aside(self.path, keep):
            print(f"Moved the files of an earlier run to {place}")
        runs.claim(self.path, as_yaml(settings.values()), mark)

    def show(self) -> None:
        print(f"\n{as_text(read_results(self.path / runs.RESULTS))}\n\nRun folder: {self.path}")
