"""`make model-card`: the tables of docs/data.md, on test samples."""

import itertools
import warnings
from typing import NamedTuple

import torch

from benchmarks.measure import card_parser, table
from cecnn import EstimateWarning, load
from cecnn.channels import TR38901, Grid, GridPilots, Interfered, Interference, RayModel, seeded
from cecnn.core.source import Channels
from cecnn.estimators import GridEstimator
from cecnn.evaluation.results import decibels
from cecnn.evaluation.scores import squared_errors

PANEL, SNRS = (2, 1, 2), (-10, 0, 10, 20, 30, 40)
SYMBOL, PLACE = torch.arange(14)[:, None], torch.arange(144)


class Trial(NamedTuple):
    array: tuple[int, ...] = PANEL
    streams: int = 1
    symbols: tuple[int, ...] = (2, 11)
    speed: float = 30
    sent: str = "16qam"
    told: str | None = None
    empty: torch.Tensor | None = None
    inr: float | None = None


HARD = {
    "256-QAM at 120 km/h": [
        Trial(array, 1, symbols, 120, "256qam")
        for array, symbols in itertools.product([(1,), PANEL], [(2,), (2, 7, 11)])
    ],
    "as many streams as antennas": [
        Trial(streams=4, sent="256qam"),
        Trial(streams=4, symbols=(2, 7, 11), speed=120, sent="qpsk"),
        Trial((2,), 2, (2,)),
    ],
    "an interferer": [Trial(inr=20), Trial(streams=2, symbols=(2,), sent="64qam", inr=10)],
    "empty elements marked as data": [
        Trial(array, empty=empty)
        for array in [(1,), PANEL]
        for empty in (SYMBOL >= 0, SYMBOL >= 9, PLACE >= 96, (SYMBOL + PLACE) % 6 == 0)
    ],
    "a wrong constellation": [
        Trial(array, sent=sent, told=told)
        for array in [(1,), PANEL]
        for sent, told in [("16qam", "qpsk"), ("qpsk", "16qam"), ("256qam", "64qam")]
    ],
}


def gain(estimator: GridEstimator, trial: Trial, channels: Channels, snr: float, key: object):
    """The pilots' NMSE, what the data gain, and the variance over the error, in dB."""
    grid = Grid(*channels.h.shape[3:])
    pilots = GridPilots.dmrs(grid, trial.streams, trial.symbols)
    y, noise_var = pilots.observe(channels, snr, seeded(key, "noise"), constellation=trial.sent)
    if trial.empty is not None:
        y = y.where(~trial.empty, pilots.observe(channels, snr, seeded(key, "noise"))[0])
    call = y, noise_var, pilots, trial.array
    with warnings.catch_warnings(action="ignore", category=EstimateWarning):
        alone = estimator.estimate(*call)
        helped, variance = estimator.estimate(*call, True, constellation=trial.told or trial.sent)
    alone, helped = (decibels(float(squared_errors(h, channels.h).mean())) for h in (alone, helped))
    return alone, alone - helped, decibels(float(variance.mean())) - helped


def draw(trial: Trial, slots: int, key: object) -> Channels:
    source = RayModel(trial.array, trial.streams, Grid(14, len(PLACE), 30e3), speed=trial.speed)
    source = Interfered(source, Interference(1, trial.inr)) if trial.inr else source
    return source.draw(slots, seeded(key, "data"))


def one_symbol(estimator: GridEstimator, split: str) -> str:
    channels = TR38901(PANEL, 1, Grid(14, 288, 30e3), speed=30).draw(48, seeded(split, "data"))
    rows = []
    for name, snr in (("qpsk", 0), ("16qam", 10), ("64qam", 15)):
        figures = gain(estimator, Trial(symbols=(2,), sent=name), channels, snr, split)
        rows.append((f"{name} at {snr} dB", *(f"{x:.1f}" for x in figures)))
    return table("One DMRS symbol [dB]", ["", "pilots alone", "gain", "variance over error"], rows)


def hard_cases(estimator: GridEstimator, split: str) -> str:
    rows = []
    for name, trials in HARD.items():
        drawn = [(trial, draw(trial, 12, split)) for trial in trials]
        gains = [[gain(estimator, *one, snr, split)[1] for one in drawn] for snr in SNRS]
        rows.append((name, *(f"{min(row):+.1f} to {max(row):+.1f}" for row in gains)))
    return table("The least and the most gain [dB]", ["SNR [dB]", *SNRS], rows)


def main() -> None:
    parser = card_parser(__doc__)
    flags = parser.parse_args()
    for part in (one_symbol, hard_cases):
        print(part(load(flags.model), flags.split), flush=True)


if __name__ == "__main__":
    main()
