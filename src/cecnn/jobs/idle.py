"""Warns of settings that the user gave, and that have no effect beside the others."""

from collections.abc import Collection

from cecnn.channels import GridPilots
from cecnn.core.errors import warn
from cecnn.evaluation.scenario import Scenario
from cecnn.settings.schema import Compare, Evaluate, Settings, Train
from cecnn.settings.values import GRID_KEYS, within

Reasons = dict[str, str]  # by key or group


def warn_of_idle_settings(
    settings: Settings, scenario: Scenario, estimators: Collection[str] = (), in_sweep: bool = False
) -> None:
    """`settings` are completed, and `estimators` names the baselines that were built."""
    reasons = _in_scenario(settings, scenario) | _in_comparison(settings, scenario, estimators)
    if isinstance(settings, Train):
        reasons |= _in_training(settings, in_sweep)
    else:
        reasons["trainer"] = "only cecnn train has a trainer"
    for key in sorted(settings.given):
        for idle, reason in reasons.items():
            if within(key, [idle]):
                warn(f"{key} has no effect: {reason}. Leave it out.")
                break


def _in_scenario(settings: Settings, scenario: Scenario) -> Reasons:
    source, pilots = scenario.source, scenario.pilots
    reasons = settings.channel.idle(source)
    if settings.pilots.kind != "random":
        reasons["pilots.seed"] = "only pilots.kind=random draws from it"
    if not settings.interference.users:
        reasons |= dict.fromkeys(
            ("interference.inr", "interference.band"), "interference.users is 0"
        )
    if not settings.interference.spurs:
        reasons["interference.spur_inr"] = "interference.spurs is 0"
    if settings.constellation and isinstance(pilots, GridPilots) and not pilots.usual_data.any():
        reasons["constellation"] = "every symbol carries pilots, as pilots.symbols says"
    if not source.grid_shape:
        reasons |= dict.fromkeys(GRID_KEYS, "these channels lie on no OFDM grid")
    if isinstance(settings, Train) and settings.mix:  # its other arrays take the spreads too
        reasons = {key: why for key, why in reasons.items() if not key.startswith("channel.spread")}
    return reasons


def _in_comparison(settings: Settings, scenario: Scenario, estimators: Collection[str]) -> Reasons:
    if not isinstance(settings, Compare):
        return {"baselines": "this command runs no estimator"}
    unlisted = (name for name in settings.baselines if name not in estimators)
    reasons = {f"baselines.{name}": f"{name} is not among the estimators" for name in unlisted}
    if scenario.source.grid_shape[:1] == (1,):
        reasons["baselines.wiener.doppler"] = "the grid has one symbol"
    tested = scenario.part("test").size
    if tested is not None and (settings.samples or 0) > tested:
        reasons["samples"] = f"the file has only {tested:,} channels to test on"
    if isinstance(settings, Evaluate) and settings.checkpoint is None:
        reasons["trust_code"] = "it applies to checkpoint, which is not set"
    return reasons


def _in_training(settings: Train, in_sweep: bool) -> Reasons:
    reasons = {"workers": "the points of a sweep use none"} if in_sweep else {}
    if "max_epochs" in settings.trainer or settings.trainer.get("max_steps", -1) != -1:
        reasons["recipe.epochs"] = "trainer.max_steps or trainer.max_epochs sets the length"
    return reasons
