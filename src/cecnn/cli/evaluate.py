"""cecnn evaluate."""

from dataclasses import replace

from cecnn import load
from cecnn.cli import folder
from cecnn.cli.baselines import Named, build_baselines, new_comparison, weights_of
from cecnn.cli.checks import checked_settings, snr_list
from cecnn.cli.config import Job, Settings
from cecnn.cli.inherit import inherited_scenario
from cecnn.cli.scenario import build_scenario
from cecnn.errors import InputError, blame
from cecnn.estimators import Estimator
from cecnn.evaluation.results import TRAINED_AT, write_results
from cecnn.evaluation.scenario import Scenario
from cecnn.storage import runs


def run(job: Job) -> None:
    settings = checked_settings(job)
    own: Named = {}
    if settings["checkpoint"] is None:
        scenario = build_scenario(settings, job.given)
    else:
        scenario, own = _with_checkpoint(settings, job.given)
    estimators = own | build_baselines(settings, scenario)
    if not estimators:
        raise InputError("estimators is empty, and there is no checkpoint. Set one of them.")
    fitted = [_trained_on_file(e, settings) or e.learns for e, _ in estimators.values()]
    scenario = replace(scenario, held_out=any(fitted))
    comparison = new_comparison(settings, scenario, estimators)

    mark = folder.fingerprint(settings, comparison)
    if job.in_sweep and folder.is_finished(job.folder, mark):
        folder.show(job, skipped=True)
        return
    if any((job.folder / name).exists() for name in (runs.MODEL, runs.PROGRESS)):
        raise InputError(f"{job.folder} holds a training run. Choose another hydra.run.dir.")
    scenario.part("test")  # refuses a file that is too small to split
    folder.take_over(job.folder, settings, mark)
    comparison.fit()
    write_results(job.folder / runs.RESULTS, comparison.run(snr_list(settings)))
    folder.show(job)


def _with_checkpoint(settings: Settings, given: set[str]) -> tuple[Scenario, Named]:
    name = str(settings["checkpoint"])
    with blame("checkpoint"):
        network = load(name)
    scenario = inherited_scenario(settings, given, network)
    with blame("checkpoint"):
        network.check(scenario.source.bs, scenario.pilots)
    if network.scenario is None:
        return scenario, {network.label: (network, weights_of(name))}
    settings["checkpoint"] = str(runs.model_path(name).absolute())
    options = network.scenario["training"] | {TRAINED_AT: network.scenario["point"]}
    return scenario, {network.label: (network, options)}


def _trained_on_file(estimator: Estimator, settings: Settings) -> bool:
    """Whether a model may have seen these channels. In doubt, only the test split is used."""
    trained, channel = getattr(estimator, "scenario", None), settings["channel"]
    if not trained or trained["antennas"] != settings["antennas"]:
        return False
    if not trained["channel"]["kind"] == channel["kind"] == "file":
        return False
    if (seed := trained["channel"]["split_seed"]) != channel["split_seed"]:
        raise InputError(
            f"channel.split_seed is {channel['split_seed']}, but a model was trained with {seed}, "
            f"so it could be tested on its training channels. Set channel.split_seed={seed}."
        )
    return True
