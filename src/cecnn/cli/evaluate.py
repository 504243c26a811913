"""cecnn evaluate."""

from dataclasses import replace

from cecnn import load
from cecnn.cli import folder
from cecnn.cli.baselines import build_baselines
from cecnn.cli.checks import checked_settings, snr_list
from cecnn.cli.config import Job, Settings, flatten
from cecnn.cli.inherit import inherited_scenario
from cecnn.cli.scenario import build_scenario, sample_count
from cecnn.errors import InputError, blame
from cecnn.estimators import Estimator
from cecnn.evaluation.comparison import Comparison
from cecnn.evaluation.results import write_results
from cecnn.evaluation.scenario import Scenario
from cecnn.networks import Network
from cecnn.storage import runs


def run(job: Job) -> None:
    settings = checked_settings(job)
    if settings["checkpoint"] is None:
        scenario = build_scenario(settings, job.given)
        estimators = build_baselines(settings, scenario)
    else:
        scenario, network = _with_checkpoint(settings, job.given)
        own = {network.label: (network, _training(network, settings))}
        estimators = {**own, **build_baselines(settings, scenario)}
    if not estimators:
        raise InputError("estimators is empty, and there is no checkpoint. Set one of them.")
    held_out = any(e.learns or _trained_on_file(e, scenario) for e, _ in estimators.values())
    scenario = replace(scenario, held_out=held_out)
    samples = sample_count(settings, scenario)
    comparison = Comparison(
        scenario, samples, settings["seed"], settings["device"], settings["progress"]
    )
    for name, estimator in estimators.items():
        comparison.add(name, *estimator)

    mark = folder.fingerprint(settings, scenario)
    if job.in_sweep and folder.is_finished(job.folder, mark):
        folder.show(job, skipped=True)
        return
    if (job.folder / runs.MODEL).exists():
        raise InputError(f"{job.folder} holds a training run. Choose another hydra.run.dir.")
    scenario.part("test")  # refuses a file that is too small to split
    folder.take_over(job.folder, settings, mark)
    comparison.fit()
    write_results(job.folder / runs.RESULTS, comparison.run(snr_list(settings)))
    folder.show(job)


def _with_checkpoint(settings: Settings, given: set[str]) -> tuple[Scenario, Network]:
    name = str(settings["checkpoint"])
    with blame("checkpoint"):
        network = load(name)
    if name != "universal":
        settings["checkpoint"] = str(runs.model_path(name).absolute())
    scenario = inherited_scenario(settings, given, network)
    with blame("checkpoint"):
        network.check(scenario.source.bs, scenario.pilots)
    return scenario, network


def _training(network: Network, settings: Settings) -> Settings:
    """The model's settings for results.csv. Away from its training point, they name that point."""
    trained = network.scenario or {}
    point = ("snr", "antennas", "pilots", "channel")
    if all(trained.get(key) == settings[key] for key in point):
        return dict(trained["training"])
    origin = flatten({key: trained[key] for key in point if key in trained}, "trained.")
    return dict(trained.get("training", {})) | origin


def _trained_on_file(estimator: Estimator, scenario: Scenario) -> bool:
    """Whether a model may have seen these channels. In doubt, only the test split is used."""
    trained = getattr(estimator, "scenario", None)
    shape = {"bs": scenario.source.bs, "ms": scenario.source.ms}
    return bool(trained and trained["channel"]["kind"] == "file" and trained["antennas"] == shape)
