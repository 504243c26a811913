"""Time and memory on OFDM grids, beside Sionna's own estimators."""

from functools import partial

import torch
from sionna.phy import ofdm

from benchmarks.leaderboard.link import CARRIER, Link
from benchmarks.measure import Work, in_fresh_process, microseconds, publish, table
from cecnn import load
from cecnn.channels import Grid, GridPilots, RayModel, seeded
from cecnn.estimators import DelayWindow, KroneckerLMMSE, LinearLS
from cecnn.evaluation.comparison import Comparison
from cecnn.evaluation.scenario import Scenario
from cecnn.sionna import ChannelEstimator

PANEL = (2, 2, 4)
SUBCARRIERS = (33, 100, 330, 1000, 3300)


def slot_times() -> str:
    link = Link()
    y, no = link.received(link.slot(1, 0), 0)
    time = ofdm.tdl_time_cov_mat("C", 3 / 3.6, CARRIER, link.grid.ofdm_symbol_duration, 14)
    frequency = ofdm.tdl_freq_cov_mat("C", 15e3, 624, 300e-9)
    exact = KroneckerLMMSE().set_covariances(torch.eye(16), time, frequency)
    blocks = {
        "Sionna's LS, linear": ofdm.LSChannelEstimator(link.grid, "lin"),
        "Sionna's LMMSE, time and frequency": ofdm.LMMSEChannelEstimator(
            link.grid, time, frequency
        ),
        "wideband": ChannelEstimator(link.grid, link.panel),
        "wideband, with the data": ChannelEstimator(link.grid, link.panel, constellation="16qam"),
        "ls": ChannelEstimator(link.grid, model=LinearLS()),
        "wiener": ChannelEstimator(link.grid, model=DelayWindow()),
        "lmmse": ChannelEstimator(link.grid, model=exact),
    }
    works = {name: (partial(block, y, no), 1) for name, block in blocks.items()}
    fast = RayModel((4, 4), 4, Grid(14, 624, 15e3), speed=120).draw(1, seeded("bench"))
    pilots = GridPilots.comb(Grid(14, 624), 4, [2, 11])
    moving = pilots.observe(fast, 10, seeded("bench"))
    works["wideband, at 120 km/h"] = (
        partial(load("wideband").estimate, *moving, pilots, (4, 4), True),
        1,
    )
    for name in ("Sionna's LS, linear", "wideband"):
        works[f"{name}, 4 slots a call"] = partial(blocks[name], y.repeat(4, 1, 1, 1, 1), no), 4
    times = microseconds(works)
    rows = [(name, t / 1e3, t / times["Sionna's LS, linear"]) for name, t in times.items()]
    return table("A slot of Sionna Bench, with err_var", ["", "ms", "over Sionna's LS"], rows)


def estimating(subcarriers: int, blind: bool) -> Work:
    grid, generator = Grid(1, subcarriers, 30e3), seeded("bench")
    count = max(1, 3300 // subcarriers)
    channels = RayModel(PANEL, 1, grid).draw(count, generator)
    y, noise_var = (pilots := GridPilots.comb(grid)).observe(channels, 10, generator)
    return partial(load("wideband").estimate, y, None if blind else noise_var, pilots, PANEL), count


def evaluation(count: int) -> Work:
    scenario = Scenario(RayModel(PANEL, 1, Grid()), GridPilots.comb(Grid()))
    comparison = Comparison(scenario, count, 0, progress=False)
    comparison.add("wideband", load("wideband"), {})
    return lambda: comparison.run([10]), count


def tables() -> list[str]:
    rows = []
    for name, blind in (("wideband", False), ("with an unknown noise", True)):
        times = microseconds({str(size): estimating(size, blind) for size in SUBCARRIERS})
        rows.append((name, *(time / 1e3 for time in times.values())))
    counts = (1500, 15_000)
    seconds, megabytes = zip(*(in_fresh_process(evaluation, n) for n in counts), strict=True)
    return [
        slot_times(),
        table("ms per symbol at 2×2×4, in batches of 3,300 subcarriers", ["K", *SUBCARRIERS], rows),
        table(
            "Evaluating wideband at 2×2×4 and 96 subcarriers",
            ["samples", *counts],
            [("seconds", *seconds), ("MB added", *map(round, megabytes))],
        ),
    ]


if __name__ == "__main__":
    publish("grids", tables)
