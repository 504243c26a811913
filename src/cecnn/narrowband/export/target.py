"""The one array and the one pilot matrix that an exported or compiled network is made for."""

from typing import Any

from cecnn.core.errors import InputError, whole_number
from cecnn.core.source import MAX_BS, MAX_MS
from cecnn.narrowband.network import Network
from cecnn.narrowband.pilots import Pilots


def target(
    network: Network, bs: int | None, ms: int | None, pilots: Any, flags: bool = False
) -> tuple[int, Pilots]:
    """S and the pilots. What is None is as in training. Messages name `flags`, or arguments."""
    dashes, remedy = ("--", "Add --bs S --ms U") if flags else ("", "Pass bs= and ms=")
    trained = network.scenario["antennas"] if network.scenario and network.pilots else {}
    own_bs, own_ms = network.shape or (trained.get("bs"), trained.get("ms"))
    if pilots is not None:
        pilots = pilots if isinstance(pilots, Pilots) else Pilots(pilots)
        own_ms = pilots.ms
    bs, ms = own_bs if bs is None else bs, own_ms if ms is None else ms
    if bs is None or ms is None:
        raise InputError(f"{network.label} fits any array, and its export fits one. {remedy}.")
    bs, ms = whole_number(f"{dashes}bs", bs, 1, MAX_BS), whole_number(f"{dashes}ms", ms, 1, MAX_MS)
    if pilots is None:
        return bs, network.pilots if network.pilots and network.pilots.ms == ms else Pilots.dft(ms)
    if pilots.ms != ms:
        raise InputError(
            f"{dashes}ms is {ms}, but the pilots are {pilots.ms}×{pilots.count}. "
            "Give them as U×N, with a row for each MS antenna."
        )
    return bs, pilots
