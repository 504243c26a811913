"""cecnn train."""

from cecnn.cli import folder
from cecnn.cli.baselines import build_baselines, new_comparison
from cecnn.cli.checks import apply_threads, checked_settings
from cecnn.cli.config import Job, Settings, flatten, identity
from cecnn.cli.model import build_mix, build_network, snr_span
from cecnn.cli.resume import checked_progress, resumed
from cecnn.cli.scenario import build_scenario
from cecnn.errors import InputError, whole_number
from cecnn.evaluation.comparison import Comparison
from cecnn.evaluation.results import point
from cecnn.evaluation.scenario import Scenario
from cecnn.networks import Network
from cecnn.storage import runs
from cecnn.training.callbacks import Baselines
from cecnn.training.data import ChannelDataModule
from cecnn.training.fit import build_trainer, fit
from cecnn.training.module import EstimatorModule
from cecnn.training.recipe import Recipe

# Arguments of Trainer that change the weights, and so set one curve apart from another.
TRAINER_KEYS = (
    "max_",
    "min_",
    "limit_train",
    "gradient_",
    "accumulate_",
    "devices",
    "num_nodes",
    "fast_",
    "overfit_",
)


def run(job: Job) -> None:
    settings, earlier = checked_settings(job), None
    if settings["resume"] is not None:
        settings, earlier = resumed(job, settings)
        apply_threads(settings)
    recipe, span = Recipe(**settings["recipe"]), snr_span(settings)
    scenario = build_scenario(settings, job.given)
    mix = build_mix(settings, scenario)
    has_weights = earlier is not None and (earlier / runs.PROGRESS).is_file()
    network = build_network(settings, scenario, recipe, has_weights)
    network.scenario = _record(settings, scenario)
    comparison = _comparison(settings, scenario, network)

    workers = whole_number("workers", settings["workers"], 0, 256)
    if job.in_sweep:
        workers = 0  # joblib's processes cannot have children; the stream is the same either way
    data = ChannelDataModule(
        scenario, recipe, settings["snr"], comparison.samples, settings["seed"], span, mix, workers
    )
    module = EstimatorModule(network, scenario.pilots, recipe, span[1], mixed=bool(mix))
    scoring = Baselines(comparison, data, job.folder, _hyperparameters(settings))
    trainer = build_trainer(
        settings["trainer"], module, scoring, settings["progress"], job.in_sweep
    )

    mark = folder.fingerprint(settings, comparison)
    if job.in_sweep and earlier is None and runs.holds(job.folder, mark):
        earlier = job.folder
    if earlier is not None and folder.is_finished(job.folder, mark):
        folder.show(job, skipped=True)
        return
    progress = checked_progress(earlier, network.scenario, trainer.max_epochs, trainer.max_steps)
    if trainer.is_global_zero:
        in_place = earlier is not None and earlier.samefile(job.folder)
        keep = (runs.PROGRESS, runs.EVENTS, runs.CONFIG, runs.FINGERPRINT) if in_place else ()
        folder.take_over(job.folder, settings, mark, keep)
    fit(trainer, module, data, progress)
    if trainer.is_global_zero:
        folder.show(job)


def _comparison(settings: Settings, scenario: Scenario, network: Network) -> Comparison:
    unusual = scenario.source.size is not None or not scenario.pilots.orthogonal
    also = ["lmmse"] if unusual and scenario.source.bs * scenario.source.ms <= 1024 else []
    baselines = build_baselines(settings, scenario, also)
    if network.label in baselines:
        raise InputError(f"estimators lists {network.label}, which is the model's name. Rename it.")
    own = network, (network.scenario or {})["training"]
    return new_comparison(settings, scenario, {network.label: own, **baselines})


def _record(settings: Settings, scenario: Scenario) -> Settings:
    """What a checkpoint remembers: defaults for `evaluate`, and where and how it was trained."""
    record = {key: settings[key] for key in ("snr", "antennas", "pilots", "channel", "seed")}
    how = {key: settings.get(key) for key in ("model", "recipe", "mix", "snr_range", "init_from")}
    how["trainer"] = {k: v for k, v in settings["trainer"].items() if k.startswith(TRAINER_KEYS)}
    record["training"] = {k: v for k, v in identity(how).items() if v is not None}
    record["point"] = point(scenario.columns(settings["snr"]))
    return record


def _hyperparameters(settings: Settings) -> Settings:
    flat = flatten({key: value for key, value in settings.items() if key != "baselines"})
    return {k: v if isinstance(v, (int, float)) else str(v) for k, v in flat.items()}
