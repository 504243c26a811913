"""Draws a set-up, and scores an estimator on it."""

import math
import random
import warnings
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from torch import Tensor

from benchmarks import patterns
from benchmarks.gauntlet.flaws import FLAWS, OVER_TIME, Link
from cecnn.channels import Grid, GridPilots, RayModel, seeded
from cecnn.core.seeds import derive_seed, uniform
from cecnn.estimators import GridEstimator, LinearLS
from cecnn.evaluation.results import decibels
from cecnn.ofdm.constellation import qam

CHANCE = 0.14  # of each flaw
SLOTS, ENTRIES = 8, 2**20  # the most of a set-up, and of its H
ARRAYS = (1, 1, 1), (2, 1, 1), (1, 1, 2), (2, 1, 2), (4, 1, 1), (1, 1, 8), (2, 2, 4), (2, 4, 8)
DMRS = [2], [2, 3], [2, 11], [2, 7, 11], [2, 5, 8, 11], [2, 3, 10, 11]
SPACING = 30e3


class SetUp(NamedTuple):
    name: str
    y: Tensor
    h: Tensor
    noise_var: float | None
    pilots: GridPilots
    array: tuple[int, int, int]
    options: dict[str, Any]  # `bundle` and `constellation`
    followed: bool  # whether the pilots span enough time to show a change


class Outcome(NamedTuple):
    name: str
    over_ls: float  # dB; infinite after a crash
    variance: float  # over the squared error, in dB
    warned: bool


@cache
def _irregular() -> list[tuple[str, patterns.Case]]:
    return [(name, case) for name, case in patterns.cases() if case.pilots.size < 2**14]


def _pattern(choose: random.Random) -> tuple[str, Any, dict[str, Any]]:
    """A name, the pilots (U, T, K), and the options that they need."""
    grid, kind = Grid(14, 12 * choose.choice([1, 2, 4, 8, 16, 32]), SPACING), choose.random()
    place, size = np.arange(grid.subcarriers), f"{grid.subcarriers // 12} blocks"
    if kind < 0.15:
        name, case = choose.choice(_irregular())
        return name, case.pilots, {"bundle": case.bundle}
    if kind < 0.22:
        pilots = GridPilots.comb(grid, 1, [0, 4, 7, 11]).values.numpy()
        staggered = place % 6 == 3 * np.isin(np.arange(14), [4, 11])[:, None]
        return f"LTE's pattern on {size}", pilots * staggered, {}
    symbols = choose.choice(DMRS)
    if kind < 0.32:
        name, pilots = f"full symbols {symbols}", GridPilots.comb(grid, 1, symbols)
    else:
        kind, layers = (
            choose.choice([1, 1, 2]),
            choose.choice([1, 1, 2, 4, 8 if 3 in symbols else 3]),
        )
        name = f"{layers} layers of type {kind} on {symbols}"
        pilots = GridPilots.dmrs(grid, layers, symbols, kind)
    if grid.subcarriers > 24 and choose.random() < 0.2:
        gaps = (place == len(place) // 2) | (place // 12 == choose.randrange(len(place) // 12))
        return f"{name}, {size} with gaps", pilots.values.numpy() * ~gaps, {}
    return f"{name}, {size}", pilots.values, {}


def draw(*key: object) -> SetUp:
    choose, generator = random.Random(derive_seed(*key)), seeded(*key)
    name, values, options = _pattern(choose)
    pilots, array, snr = GridPilots(values), choose.choice(ARRAYS), choose.uniform(-5, 45)
    grid, times = Grid(*pilots.grid_shape, SPACING), pilots.used.any(1).nonzero()
    followed = bool(2 * (times.max() - times.min()) >= grid.symbols - 1)
    spread, speed = 10 ** choose.uniform(-7.7, -6.4), 10 ** choose.uniform(0, 2) if followed else 1
    source = RayModel(
        array, pilots.ms, grid, delay_spread=spread, speed=speed * 14 / max(14, grid.symbols)
    )
    count = max(1, min(SLOTS, ENTRIES // (source.bs * pilots.values.numel())))
    x = pilots.values.cfloat()[None]
    if choose.random() < 0.12 and pilots.usual_data.any() and pilots.ms <= source.bs:
        options["constellation"], count = choose.choice(["qpsk", "16qam", "64qam"]), min(2, count)
        points = qam(options["constellation"]).cfloat()
        picks = (len(points) * uniform(generator, count, *x.shape[1:])).long()
        x, name = x + points[picks] * pilots.usual_data, f"{name}, {options['constellation']}"
    link = Link(source, choose, generator, x, source.draw(count, generator).h, 10 ** (-snr / 20))
    flaws = [f for f in FLAWS if choose.random() < CHANCE and (followed or f not in OVER_TIME)]
    for flaw in flaws:
        flaw(link)
    given = link.sigma**2 if link.even and choose.random() < 0.5 else None
    name += f", {'×'.join(map(str, array))}, {snr:.0f} dB {'given' if given else 'unknown'}"
    name = ", ".join([name, *(flaw.__name__.replace("_", " ") for flaw in flaws)])
    return SetUp(name, link.received(), link.h, given, pilots, array, options, followed)


def score(estimator: GridEstimator, setup: SetUp) -> Outcome:
    """On each stream's own band."""
    call = setup.y, setup.noise_var, setup.pilots, setup.array
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        h, variance = estimator.estimate(*call, True, **setup.options)
    ls = LinearLS().estimate(*call, bundle=setup.options.get("bundle"))
    sent = setup.pilots.bands | setup.pilots.usual_data
    error, ls_error = (float((x - setup.h)[..., sent].abs().square().mean()) for x in (h, ls))
    rating = decibels(float(variance[..., sent].mean()) / error) if setup.followed else 0
    over = decibels(error / ls_error) if math.isfinite(error) else math.inf
    return Outcome(setup.name, over, rating, bool(caught))
