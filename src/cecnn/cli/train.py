"""cecnn train."""

from cecnn.jobs.baselines import compare_with_baselines
from cecnn.jobs.folder import RunFolder, fingerprint
from cecnn.jobs.idle import warn_of_idle_settings
from cecnn.jobs.model import build_network
from cecnn.jobs.scenario import build_scenario
from cecnn.jobs.training import build_training
from cecnn.recording.own_noise import warn_of_own_noise
from cecnn.settings.schema import Train


def run(settings: Train, folder: RunFolder) -> None:
    settings, scenario = build_scenario(settings)
    settings, network = build_network(settings, scenario)
    comparison = compare_with_baselines(settings, scenario, network)
    training = build_training(settings, network, comparison, folder)
    if training.trainer.is_global_zero:
        warn_of_idle_settings(settings, scenario, comparison.estimators, folder.in_sweep)
        warn_of_own_noise(scenario.source, settings.snr_span[1])

    mark = fingerprint(settings, comparison, settings.init_from)
    if folder.skips(mark, resumes=settings.resume is not None):
        return
    earlier = folder.earlier(settings, mark)
    progress = training.progress_in(earlier)
    if training.trainer.is_global_zero:
        folder.take_over(settings, mark, earlier)
    training.fit(progress)  # ends by writing model.ckpt and results.csv
    if training.trainer.is_global_zero:
        folder.show()
