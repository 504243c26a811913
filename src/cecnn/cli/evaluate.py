"""cecnn evaluate."""

from dataclasses import replace

from cecnn.core.errors import InputError
from cecnn.evaluation.results import write_results
from cecnn.jobs.baselines import beside, build_baselines, new_comparison
from cecnn.jobs.folder import RunFolder, fingerprint
from cecnn.jobs.idle import warn_of_idle_settings
from cecnn.jobs.inherit import trained_on_file, with_checkpoint
from cecnn.recording.own_noise import warn_of_own_noise
from cecnn.settings.schema import Evaluate
from cecnn.storage import runs


def run(settings: Evaluate, folder: RunFolder) -> None:
    settings, scenario, own = with_checkpoint(settings)
    estimators = beside(own, build_baselines(settings, scenario))
    if not estimators:
        raise InputError("estimators is empty, and there is no checkpoint. Set one of them.")
    fitted = [trained_on_file(e, settings) or e.learns for e, _ in estimators.values()]
    comparison = new_comparison(settings, replace(scenario, held_out=any(fitted)), estimators)
    warn_of_idle_settings(settings, comparison.scenario, estimators)
    snrs = settings.snr if isinstance(settings.snr, list) else [settings.snr]
    warn_of_own_noise(scenario.source, max(snrs))

    mark = fingerprint(settings, comparison, settings.checkpoint)
    if folder.skips(mark):
        return
    comparison.scenario.part("test")  # refuses a file that is too small to split
    folder.take_over(settings, mark)
    comparison.fit()
    write_results(folder.path / runs.RESULTS, comparison.run(snrs))
    folder.show()
