"""The tables of docs/realtime.md: a 5G slot in C, its time and its accuracy, on test samples."""

import argparse
import ctypes
import time
import warnings
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np
import torch
from sionna.phy import ofdm

from benchmarks import interference
from benchmarks.leaderboard import published, report
from benchmarks.leaderboard.link import Link
from benchmarks.measure import microseconds, publish, table
from cecnn import EstimateWarning, load
from cecnn.channels import TR38901, Channels, Grid, GridPilots, seeded
from cecnn.evaluation.results import decibels
from cecnn.evaluation.scores import squared_errors
from cecnn.native.build import load_library
from cecnn.ofdm.grid import Panel
from cecnn.ofdm.wideband.export.c_file import generate
from cecnn.sionna import ChannelEstimator

MODEL, ARRAY, SYMBOLS, SNRS = "wideband-fast", Panel(2, 1, 2), [2, 7, 11], (-10, 0, 10, 20)
ALLOCATIONS = (273, 1), (273, 2), (51, 1), (4, 1)  # blocks and layers
BITS = sum(1 << t for t in SYMBOLS)
ROUNDS, TIMED_SLOTS = 15, 6
LONG_DELAYS = 5e-6  # seconds; an echo this late is beyond the cyclic prefix


@cache
def compiled(array: tuple[int, ...] = ARRAY, model: str = MODEL):
    return load(model).native(array=array)


def yardstick(x: torch.Tensor) -> float:
    """The seconds of one turn, once it is in the cache."""
    for _ in range(3):
        start = time.perf_counter()
        torch.fft.ifft(torch.fft.fft(x))
    return time.perf_counter() - start


def timed_slots(
    blocks: int, layers: int, array: Panel = ARRAY, slots: int = TIMED_SLOTS
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The sequence; Y of ordinary slots at each SNR; and Y with interference or long delays."""
    grid, generator = Grid(14, 12 * blocks, 30e3), seeded("bench", blocks)
    users = TR38901(array, 4, grid, "uma", speed=30).draw(slots, generator)
    own, others = replace(users, h=users.h[:, :, :layers]), users.h[:, :, 2:]
    pilots = GridPilots.dmrs(grid, layers, SYMBOLS)
    echo = others[:, :, :layers] * grid.delayed(torch.tensor(LONG_DELAYS))
    hard = [(replace(own, h=own.h + echo), 30)]
    for count, snr, inr, share in interference.NEIGHBOURS:
        band = torch.arange(grid.subcarriers) < share * grid.subcarriers
        level = (10 ** (inr / 10) / count) ** 0.5
        hard.append((replace(own, others=others[:, :, :count] * band * level), snr))
    sequence = GridPilots.dmrs(grid, 1, SYMBOLS).values[0, SYMBOLS].numpy().astype(np.complex64)
    return sequence, *(
        torch.cat([pilots.observe(*case, generator)[0] for case in cases]).numpy()
        for cases in ([(own, snr) for snr in SNRS], hard)
    )


def slot_timer(code: str) -> ctypes.CDLL:
    driver = Path(__file__).with_name("slots.c").read_text().replace('#include "chest.h"', "")
    library = load_library(code + driver)
    library.timed_slot.restype = ctypes.c_double
    library.timed_slot.argtypes = [ctypes.c_int] * 5 + [ctypes.c_void_p] * 3
    library.prepare()
    return library


def times() -> list[str]:
    """Each slot's time is its median over the rounds, over the yardstick that ran just before."""
    library, x = (
        slot_timer(generate(load(MODEL), ARRAY, "chest").code),
        torch.randn(12, 2048, dtype=torch.complex64),
    )
    columns = []
    for blocks, layers in ALLOCATIONS:
        sequence, usual, hard = timed_slots(blocks, layers)
        h = np.zeros((ARRAY.antennas, layers, *usual.shape[2:]), np.complex64)
        slots, run = [*usual, *hard], partial(library.timed_slot, blocks, layers, BITS, 0, 0)
        seconds, sticks = np.empty((2, ROUNDS, len(slots)))
        for turn, first in np.ndindex(ROUNDS, len(slots) // TIMED_SLOTS):
            some = range(first * TIMED_SLOTS, (first + 1) * TIMED_SLOTS)
            sticks[turn, some] = yardstick(x)
            # The first call follows torch, and only brings the code back into the cache.
            for slot in (some[0] - 1, *some):
                spent = run(slots[slot].ctypes.data, sequence.ctypes.data, h.ctypes.data)
                if slot in some:
                    seconds[turn, slot] = spent
        assert (seconds > 0).all()
        ratios, spent = np.median(seconds / sticks, 0), 1e6 * np.median(seconds, 0)
        figures = (f for x in (ratios, spent) for f in (np.median(x[: len(usual)]), x.max()))
        columns.append([*figures, 1e6 * np.median(sticks)])
    names = (
        "median slot",
        "slowest slot",
        "median slot [µs]",
        "slowest slot [µs]",
        "yardstick [µs]",
    )
    header = ["", *(f"{blocks} blocks, {layers} layer(s)" for blocks, layers in ALLOCATIONS)]
    rows = [(name, *map(float, row)) for name, *row in zip(names, *columns, strict=True)]
    return [table("A slot in C, in yardsticks", header, rows)]


def sionna_time() -> list[str]:
    link = Link()
    y, no = link.received(link.slot(1, 0), 0)
    blocks = {
        "Sionna's LS, linear": ofdm.LSChannelEstimator(link.grid, "lin"),
        f"{MODEL} through native": ChannelEstimator(link.grid, link.panel, compiled((1, 4, 4))),
    }
    spent = microseconds({name: (partial(block, y, no), 1) for name, block in blocks.items()})
    rows = [(name, t / 1e3, t / spent["Sionna's LS, linear"]) for name, t in spent.items()]
    return [table("A slot of Sionna Bench, with err_var", ["", "ms", "over Sionna's LS"], rows)]


def accuracy() -> list[str]:
    estimators = {
        f"{MODEL} in C": compiled(),
        f"{MODEL} in torch": load(MODEL),
        "wideband in C": compiled(model="wideband"),
        "wideband in torch": load("wideband"),
    }
    rows = {name: [name] for name in estimators}
    for blocks in (273, 51, 4):
        grid = Grid(14, 12 * blocks, 30e3)
        channels = TR38901(ARRAY, 1, grid, "uma", speed=30).draw(60, seeded(7000 + blocks))
        pilots = GridPilots.dmrs(grid, 1, SYMBOLS)
        seen = [pilots.observe(channels, snr, seeded("test", "noise"))[0] for snr in SNRS]
        for name, estimator in estimators.items():
            scores = (_nmse(estimator.estimate(y, None, pilots, ARRAY), channels) for y in seen)
            rows[name].append(" / ".join(f"{score:.1f}" for score in scores))
    title = "NMSE [dB] at −10 / 0 / 10 / 20 dB, with the noise unknown"
    return [table(title, ["", "273 blocks", "51 blocks", "4 blocks"], rows.values())]


def neighbours() -> list[str]:
    card, rows = interference.Card(MODEL, "test", 24), []
    for array in interference.PANELS:
        card.network = compiled(array)
        found = [card.sinrs(case, array) for case in interference.NEIGHBOURS]
        rows.append(
            (
                "×".join(map(str, array)),
                *(f"{f['not told']:.1f} ({f['true channel']:.1f})" for f in found),
            )
        )
    title = "SINR [dB] with the noise unknown, and that of the true channel"
    cases = (", ".join(f"{x:.2g}" for x in case) for case in interference.NEIGHBOURS)
    return [table(title, ["", *cases], rows)]


def leaderboard(slots: int) -> list[str]:
    link = Link()
    blocks = (
        ChannelEstimator(link.grid, link.panel, compiled((1, 4, 4))),
        ofdm.LSChannelEstimator(link.grid, "lin"),
    )
    errors = np.empty((len(blocks), slots, len(published.EBNO_DB)))
    for number in range(slots):
        slot = link.slot(0, number)
        for point, ebno_db in enumerate(published.EBNO_DB):
            for block, error in zip(blocks, errors, strict=True):
                h = block(*link.received(slot, ebno_db))[0]
                error[number, point] = torch.view_as_real(h - slot.h).square().sum()
    share, half = report.ratio(*errors)
    rival = np.divide(published.NMSE["rkhs"], published.NMSE["ls_linear"])
    leads = (
        f"{decibels(r / s):.2f} ± {decibels(1 + d / s):.2f}"
        for r, s, d in zip(rival, share, half, strict=True)
    )
    title = f"Sionna Bench, {slots} slots: the lead over rkhs [dB], each held to its own LS"
    return [table(title, ["Eb/N0 [dB]", *published.EBNO_DB], [(MODEL, *leads)])]


def _nmse(h: torch.Tensor, channels: Channels) -> float:
    return decibels(float(squared_errors(h, channels.h).mean()))


def tables() -> list[str]:
    return times() + sionna_time()


def main() -> None:
    parts = {"times": tables, "accuracy": accuracy, "interference": neighbours}
    parts["leaderboard"] = lambda: leaderboard(flags.slots)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--slots", type=int, default=published.SLOTS, help="of Sionna Bench")
    flags = parser.parse_args()
    warnings.simplefilter("ignore", EstimateWarning)
    publish("realtime", *(parts[name] for name in flags.only))


if __name__ == "__main__":
    main()
