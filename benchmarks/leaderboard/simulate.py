"""Runs the estimators on the same slots, and keeps each finished slot."""

import json
from collections.abc import Callable, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np
import torch
from sionna.phy.ofdm import LSChannelEstimator

from benchmarks.leaderboard.link import BLOCKS, USERS, Link, Slot
from benchmarks.leaderboard.published import EBNO_DB
from cecnn.core.atomic import write_text
from cecnn.estimators import KroneckerLMMSE
from cecnn.progress import progress_bar
from cecnn.sionna import ChannelEstimator
from cecnn.storage import runs

ESTIMATORS = ("wideband", "wideband+data", "ls", "lmmse", "perfect")
BLER_EBNO_DB = (-5.0, 0.0, 5.0, 10.0)

# By estimator, then "energy" (slots,), "error" (slots, 11) or "bler" (slots, 4).
Records = dict[str, dict[str, np.ndarray]]


class Simulation:
    def __init__(self, folder: Path, seed: int, model: str, fit_slots: int) -> None:
        self.folder, self.seed, self.model, self.fit_slots = folder, seed, model, fit_slots
        self.link = Link()

    @cached_property
    def wideband(self) -> Callable:
        return ChannelEstimator(self.link.grid, self.link.panel, self.model)

    @cached_property
    def wideband_data(self) -> Callable:
        return ChannelEstimator(self.link.grid, self.link.panel, self.model, constellation="16qam")

    @cached_property
    def ls(self) -> Callable:
        return LSChannelEstimator(self.link.grid, "lin")

    @cached_property
    def lmmse(self) -> Callable:
        fitted = KroneckerLMMSE(self.fit_slots).fit(self.link, self.seed)
        return ChannelEstimator(self.link.grid, model=fitted)

    def _file(self, name: str) -> Path:
        """Other weights or another fit make other results, which get a file of their own."""
        variant = f"_{self.fit_slots}" if name == "lmmse" else ""
        if name.startswith("wideband"):
            variant = f"_{runs.file_digest(runs.model_path(self.model))}"
        return self.folder / f"slots/seed{self.seed}_{name}{variant}.json"

    def _score(self, name: str, slot: Slot) -> dict[str, object]:
        errors, blers = [], []
        for ebno_db in BLER_EBNO_DB if name == "perfect" else EBNO_DB:
            y, no = self.link.received(slot, ebno_db)
            h, variance = (
                (slot.h, torch.zeros(1))
                if name == "perfect"
                else getattr(self, name.replace("+", "_"))(y, no)
            )
            errors.append(_energy(h - slot.h))
            if ebno_db in BLER_EBNO_DB and name != "lmmse":
                blers.append(self.link.block_errors(slot, y, h, variance, no) / (USERS * BLOCKS))
        return {"energy": _energy(slot.h), "error": errors, "bler": blers}

    @torch.no_grad()
    def run(self, slots: int, names: Sequence[str]) -> Records:
        files = {name: self._file(name) for name in names}
        done = {n: json.loads(f.read_text()) if f.is_file() else [] for n, f in files.items()}
        first = min(slots, *map(len, done.values()))
        for number in progress_bar(range(first, slots), "Slots", slots, initial=first):
            slot = self.link.slot(self.seed, number)
            for name in names:
                if len(done[name]) == number:
                    done[name].append(self._score(name, slot))
                    write_text(files[name], json.dumps(done[name]))
        return {
            name: {key: np.array([row[key] for row in rows[:slots]]) for key in rows[0]}
            for name, rows in done.items()
        }


def _energy(values: torch.Tensor) -> float:
    return float(torch.view_as_real(values).square().sum())
