"""Builds what Lightning needs to train a network."""

from typing import cast

from cecnn.channels import Interfered, Pilots
from cecnn.core.errors import blame
from cecnn.core.learned import Learned
from cecnn.evaluation.comparison import Comparison
from cecnn.jobs.folder import RunFolder
from cecnn.jobs.model import packed_start
from cecnn.networks import Network, Wideband
from cecnn.recording.source import Recording
from cecnn.settings.schema import Train
from cecnn.settings.values import flatten
from cecnn.training.callbacks import Baselines
from cecnn.training.data import ChannelDataModule
from cecnn.training.fit import Training, build_trainer
from cecnn.training.grid_module import GridModule
from cecnn.training.module import EstimatorModule, LearningModule


def build_training(
    settings: Train, network: Learned, comparison: Comparison, folder: RunFolder
) -> Training:
    scenario, recipe, span = comparison.scenario, settings.recipe, settings.snr_span
    with blame("mix"):
        mix = settings.mix.build(scenario.source, settings.seed) if settings.mix else []
        if settings.interference:
            mix = [(Interfered(source, settings.interference), pilots) for source, pilots in mix]
        for source, pilots in mix:
            network.check(source.bs, pilots)
    # joblib's processes cannot have children; the stream is the same either way.
    workers = 0 if folder.in_sweep else settings.workers
    draws = network.noise_draws if recipe.tuned and scenario.source.size is None else 1
    data = ChannelDataModule(
        scenario, recipe, settings.snr, comparison.samples, settings.seed, span, mix, workers, draws
    )
    recording = scenario.source if isinstance(scenario.source, Recording) else None
    module: LearningModule
    if isinstance(network, Wideband):
        module = GridModule(network, data)
    else:
        narrowband = cast(Network, network), cast(Pilots, scenario.pilots)
        module = EstimatorModule(*narrowband, recipe, span[1], bool(mix), recording)
    flat = flatten({key: value for key, value in settings.values().items() if key != "baselines"})
    shown = {k: v if isinstance(v, (int, float)) else str(v) for k, v in flat.items()}
    scoring = Baselines(comparison, data, folder.path, shown)
    start = packed_start(settings, network) if recording else None
    trainer = build_trainer(
        settings.trainer, module, scoring, settings.progress, folder.in_sweep, start
    )
    return Training(trainer, module, data)
