"""Decides whether a job's folder already holds its run, and takes the folder over if not."""

from pathlib import Path

from omegaconf import OmegaConf

from cecnn.cli.config import Job, Settings, identity
from cecnn.evaluation.comparison import Comparison
from cecnn.evaluation.results import as_text, read_results
from cecnn.storage import runs


def fingerprint(settings: Settings, comparison: Comparison) -> str:
    """Covers the contents of the input files too: a retrained checkpoint is another config."""
    models = [settings.get("checkpoint"), settings.get("init_from")]
    paths = [runs.model_path(model) for model in models if model is not None]
    contents = [runs.file_digest(path) for path in paths if path.is_file()]
    labels = comparison.scenario.channel_label, comparison.scenario.pilot_label
    return runs.digest([identity(settings), labels, contents, comparison.settings])


def is_finished(folder: Path, mark: str) -> bool:
    return runs.holds(folder, mark) and (folder / runs.RESULTS).is_file()


def take_over(folder: Path, settings: Settings, mark: str, keep: tuple[str, ...] = ()) -> None:
    if place := runs.set_aside(folder, keep):
        print(f"Moved the files of an earlier run to {place}")
    # An escaped ${ stays text when the file is read back.
    runs.claim(folder, OmegaConf.to_yaml(settings).replace("${", r"\${"), mark)


def show(job: Job, skipped: bool = False) -> None:
    if skipped:
        print(f"Skipped, finished before: {job.folder}")
    if not (skipped and job.in_sweep):
        print(f"\n{as_text(read_results(job.folder / runs.RESULTS))}\n\nRun folder: {job.folder}")
