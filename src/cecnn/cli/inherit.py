"""evaluate checkpoint=...: whatever the user did not set comes from the checkpoint."""

from cecnn.cli.config import Settings, defaults
from cecnn.cli.scenario import assemble, build_pilots, build_scenario, build_source, is_set
from cecnn.evaluation.scenario import Scenario
from cecnn.networks import Network


def inherited_scenario(settings: Settings, given: set[str], network: Network) -> Scenario:
    trained = network.scenario
    if trained is None:
        return build_scenario(settings, given)
    pilots = {k: v for k, v in settings["pilots"].items() if is_set(f"pilots.{k}", settings, given)}
    for key in ("snr", "seed"):
        if not is_set(key, settings, given):
            settings[key] = trained[key]
    _inherit_channel(settings, trained["channel"], given)
    # A file brings its own size, unless the model can take only one.
    if settings["channel"]["kind"] != "file" or network.shape is not None:
        for side in ("bs", "ms"):
            if not is_set(f"antennas.{side}", settings, given):
                settings["antennas"][side] = trained["antennas"][side]
        given = given | {"antennas.bs", "antennas.ms"}
    source, label = build_source(settings, given)

    if source.ms == trained["antennas"]["ms"] and not {"kind", "path"} & set(pilots):
        settings["pilots"] = trained["pilots"] | pilots
        if not pilots and network.pilots is not None:  # spares a pilot file that may have moved
            return assemble(settings, source, label, network.pilots)
        pilots = settings["pilots"]
    matrix = build_pilots(settings["pilots"], source.ms, pilots.get("count"))
    return assemble(settings, source, label, matrix)


def _inherit_channel(settings: Settings, trained: Settings, given: set[str]) -> None:
    channel = settings["channel"]
    usual = defaults(f"channel/{channel['kind']}")
    chosen = {k: v for k, v in channel.items() if f"channel.{k}" in given or v != usual[k]}
    if channel["kind"] == trained["kind"]:
        # Another file may have other axes. The split stays, in case it is the same file, moved.
        other_file = ("key", "axes") if "path" in chosen else ()
        settings["channel"] = (
            channel | {k: v for k, v in trained.items() if k not in other_file} | chosen
        )
    elif channel["kind"] == "scm" and not chosen and "channel" not in given:
        settings["channel"] = dict(trained)
