"""cecnn train."""

from pathlib import Path

from cecnn.cli import folder
from cecnn.cli.baselines import build_baselines
from cecnn.cli.checks import apply_threads, checked_settings
from cecnn.cli.config import Job, Settings, flatten, identity
from cecnn.cli.model import build_mix, build_network, snr_span
from cecnn.cli.resume import resumed
from cecnn.cli.scenario import build_scenario, sample_count
from cecnn.errors import InputError, whole_number
from cecnn.evaluation.comparison import Comparison
from cecnn.storage import runs
from cecnn.storage.checkpoint import read_checkpoint
from cecnn.training.callbacks import Baselines
from cecnn.training.data import ChannelDataModule
from cecnn.training.fit import build_trainer, fit
from cecnn.training.module import EstimatorModule
from cecnn.training.recipe import Recipe


def run(job: Job) -> None:
    settings, earlier = checked_settings(job), None
    if settings["resume"] is not None:
        settings, earlier = resumed(job, settings)
        apply_threads(settings)
    recipe = Recipe(**settings["recipe"])
    scenario = build_scenario(settings, job.given)
    samples = sample_count(settings, scenario)
    workers = whole_number("workers", settings["workers"], 0, 256)
    if workers and job.in_sweep:
        workers = 0  # joblib's processes cannot have children; the stream is the same either way
    mix = build_mix(settings, scenario)
    data = ChannelDataModule(
        scenario,
        recipe,
        settings["snr"],
        samples,
        settings["seed"],
        snr_span(settings),
        mix,
        workers,
    )
    network = build_network(settings, scenario, recipe)
    network.scenario = _scenario_record(settings)

    comparison = Comparison(
        scenario, samples, settings["seed"], settings["device"], settings["progress"]
    )
    comparison.add(network.label, network, network.scenario["training"])
    unusual = scenario.source.size is not None or not scenario.pilots.orthogonal
    also = ["lmmse"] if unusual and scenario.source.bs * scenario.source.ms <= 1024 else []
    for name, baseline in build_baselines(settings, scenario, also).items():
        if name == network.label:
            raise InputError(f"estimators lists {name}, which is the model's name. Rename it.")
        comparison.add(name, *baseline)

    module = EstimatorModule(network, scenario.pilots, recipe, mixed=bool(mix))
    scoring = Baselines(comparison, data, job.folder, _hyperparameters(settings))
    trainer = build_trainer(_trainer_options(job, settings), module, scoring, settings["progress"])

    mark = folder.fingerprint(settings, scenario)
    if job.in_sweep and earlier is None and runs.holds(job.folder, mark):
        earlier = job.folder
    if earlier is not None and folder.is_finished(job.folder, mark):
        folder.show(job, skipped=True)
        return
    progress = _progress(earlier)
    if trainer.is_global_zero:
        in_place = earlier is not None and earlier.samefile(job.folder)
        keep = (runs.PROGRESS, runs.EVENTS, runs.CONFIG, runs.FINGERPRINT) if in_place else ()
        folder.take_over(job.folder, settings, mark, keep)
    fit(trainer, module, data, progress)
    if trainer.is_global_zero:
        folder.show(job)


def _progress(earlier: Path | None) -> Path | None:
    """A run that died in its first epoch has no checkpoint, and starts again."""
    if earlier is None or not (earlier / runs.PROGRESS).is_file():
        return None
    read_checkpoint(earlier / runs.PROGRESS)  # for its clear errors
    return earlier / runs.PROGRESS


def _scenario_record(settings: Settings) -> Settings:
    """What a checkpoint remembers: defaults for `evaluate`, and how it was trained."""
    record = {key: settings[key] for key in ("snr", "antennas", "pilots", "channel", "seed")}
    training = {
        key: settings.get(key) for key in ("model", "recipe", "mix", "snr_range", "init_from")
    }
    training["trainer"] = {k: v for k, v in settings["trainer"].items() if k != "accelerator"}
    record["training"] = {k: v for k, v in identity(training).items() if v is not None}
    return record


def _hyperparameters(settings: Settings) -> Settings:
    flat = flatten({key: value for key, value in settings.items() if key != "baselines"})
    return {k: v if isinstance(v, (int, float)) else str(v) for k, v in flat.items()}


def _trainer_options(job: Job, settings: Settings) -> Settings:
    options = dict(settings["trainer"])
    if (
        job.in_sweep
        and options.get("strategy", "auto") in ("auto", "ddp")
        and options["devices"] != 1
    ):
        options["strategy"] = "ddp_spawn"  # plain DDP would run the whole sweep in every rank
    return options
