"""`make model-card`: how often `cecnn inspect` is right, on simulated files."""

import argparse
import contextlib
import io
import itertools
import random
import re
import tempfile
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import torch

from benchmarks.gauntlet.findings import findings_of
from benchmarks.measure import table
from cecnn import load
from cecnn.channels import TR38901, Grid, GridPilots, Interfered, Interference, RayModel, seeded
from cecnn.cli.main import main as cecnn
from cecnn.core.seeds import complex_normal, derive_seed
from cecnn.estimators import DelayWindow, LinearLS
from cecnn.evaluation.scores import squared_errors
from cecnn.inspection.setup_findings import limits

PANELS = (1, 1, 1), (2, 1, 1), (2, 1, 2), (1, 1, 8), (2, 2, 4), (1, 2, 4)


@dataclass(frozen=True)
class Recording:
    h: torch.Tensor
    pilots: torch.Tensor
    noise: torch.Tensor
    array: tuple[int, ...]
    grid: Grid
    saved_pilots: torch.Tensor | None = None

    @property
    def y(self) -> torch.Tensor:
        return (self.h * self.pilots.to(self.h)).sum(2) + self.noise

    def findings(self) -> list[str]:
        pilots = self.pilots if self.saved_pilots is None else self.saved_pilots
        return findings_of(self.y, pilots, array=self.array)

    def inspected(self, *flags: str) -> str:
        pilots = self.pilots if self.saved_pilots is None else self.saved_pilots
        with (
            tempfile.TemporaryDirectory() as folder,
            contextlib.redirect_stdout(io.StringIO()) as out,
        ):
            np.savez(path := Path(folder, "capture.npz"), Y=self.y, pilots=pilots)
            array = ["--array", ",".join(map(str, self.array))]
            cecnn(["inspect", str(path), "--axes", "sample,bs,symbol,subcarrier", *array, *flags])
        return out.getvalue()


def recording(
    key: object, lowest_snr: float = -5, panels: tuple = PANELS, urban: float = 0.5
) -> Recording:
    choose, generator = random.Random(derive_seed(key)), seeded(key)
    grid, array = Grid(14, 12 * choose.choice([8, 16, 24]), 30e3), choose.choice(panels)
    streams, symbols = choose.choice([1, 1, 2]), choose.choice([[2, 11], [2, 7, 11]])
    pilots = GridPilots.dmrs(grid, streams, symbols, choose.choice([1, 1, 2]))
    model = TR38901 if choose.random() < urban else RayModel
    h = model(array, streams, grid, speed=(0, 60)).draw(choose.choice([1, 4, 12]), generator).h
    sigma = 10 ** (-choose.uniform(lowest_snr, 30) / 20)
    return Recording(
        h, pilots.values, sigma * complex_normal(generator, *h[:, :, 0].shape), array, grid
    )


def _shifted(r: Recording) -> Recording:
    h, pilots, noise = (torch.fft.ifftshift(x, -1) for x in (r.h, r.pilots, r.noise))
    return replace(r, h=h, pilots=pilots, noise=noise)


def _interfered(r: Recording) -> Recording:
    source = Interfered(RayModel(r.array, 1, r.grid), Interference(1, 10))
    others = source.draw(len(r.h), seeded("others")).others[:, :, 0]
    sent = complex_normal(seeded("sent"), len(r.h), 1, *r.pilots.shape[1:]).sgn()
    return replace(r, noise=r.noise + r.noise.std() * others * sent)


def _second(r: Recording) -> torch.Tensor:
    return (torch.arange(r.h.shape[1]) == 1)[:, None, None]


def _distorted(r: Recording) -> Recording:
    """By a transmitter whose error is 6 dB over the noise."""
    error = 2 * r.noise.std() * complex_normal(seeded("error"), len(r.h), 1, *r.pilots.shape)
    return replace(r, noise=r.noise + (r.h * error).sum(2))


def _bursts(r: Recording) -> Recording:
    noise = r.noise.clone()
    noise[0, :, 11, 30:38] *= 30
    return replace(r, noise=noise)


def through_the_air(key: object, offset: float = 0, late: int = 0) -> Recording:
    """Slots made in the time domain, at an SNR of 35 dB, on a line of four antennas.

    A frequency `offset` in spacings makes ICI, and an echo `late` samples after the prefix ISI.
    """
    generator, grid, size, prefix = seeded(key), Grid(14, 192, 30e3), 256, 18
    pilots = GridPilots.dmrs(grid, 1, [2, 7, 11]).values.cfloat()
    data = complex_normal(generator, 6, 14, 192).sgn()
    time = torch.fft.ifft(torch.where(pilots != 0, pilots, data), size, norm="ortho")
    time = torch.cat([time[..., -prefix:], time], 2).flatten(1)
    delays = [0, 2, 5, prefix + late if late else 9]
    paths = complex_normal(generator, 4, 6, 4, 1) * torch.tensor([0.7, 0.5, 0.4, 0.3]).view(
        4, 1, 1, 1
    )
    y = sum(path * time.roll(delay, 1)[:, None] for path, delay in zip(paths, delays, strict=True))
    y = y * (2j * torch.pi * offset / size * torch.arange(time.shape[1])).exp()
    y = torch.fft.fft(y.unflatten(2, (14, -1))[..., prefix:], norm="ortho")[..., :192]
    y = y + 10 ** (-35 / 20) * complex_normal(generator, *y.shape)
    return Recording(torch.zeros(6, 4, 1, 14, 192) * 1j, pilots, y, (4, 1, 1), grid)


def _turned(r: Recording, axis: int) -> Recording:
    """By 80% of what the pilots can show, along frequency (0) or time (1)."""
    steps = -torch.arange(r.grid.subcarriers) if axis == 0 else torch.arange(14)[:, None]
    turns = 0.8 * limits(GridPilots(r.pilots))[axis][0] * steps
    return replace(r, h=r.h * (2j * torch.pi * turns).exp())


# By the words with which the finding begins.
FAULTS: dict[str, Callable[[Recording], Recording]] = {
    "No signal": lambda r: replace(
        r, saved_pilots=r.pilots * complex_normal(seeded(0), *r.pilots.shape[1:]).sgn()
    ),
    "DC first": _shifted,
    "Spurs": lambda r: replace(
        r, noise=r.noise * (1 + 9 * (torch.arange(r.grid.subcarriers) == 36))
    ),
    "Dead antenna": lambda r: replace(r, h=r.h * ~_second(r)[..., None]),
    "Noisy antenna": lambda r: replace(r, noise=r.noise * (1 + 2.2 * _second(r))),
    "Noisy symbol": lambda r: replace(
        r, noise=r.noise * (1 + 2.2 * (torch.arange(14) == 11)[:, None])
    ),
    "Bursts": _bursts,
    "An interferer": _interfered,
    "Distortion": _distorted,
    "A timing offset": lambda r: _turned(r, 0),
    "A frequency offset": lambda r: _turned(r, 1),
    "An antenna order": lambda r: replace(
        r, h=r.h.unflatten(1, (2, -1)).transpose(1, 2).flatten(1, 2)
    ),
}


def faulty(name: str, key: object, urban: float = 0.5) -> Recording:
    panels = ((2, 2, 4), (2, 1, 8)) if name == "An antenna order" else PANELS[2:]
    return FAULTS[name](recording(key, 20 if name == "Distortion" else 5, panels, urban))


def findings(text: str) -> list[str]:
    return re.findall(r"^- (.*)", text, re.MULTILINE)


def rankings(r: Recording, text: str) -> list[bool]:
    """For each pair that differs by more than its intervals: whether the true channel agrees."""
    rows = re.findall(r"^(\w+) +\S+ ± \S+ +(\S+) ± (\S+)$", text, re.MULTILINE)
    estimators = {"ls": LinearLS(), "wiener": DelayWindow(), "wideband": load("wideband")}
    with warnings.catch_warnings(action="ignore"):
        true = {
            n: squared_errors(e.estimate(r.y, None, r.pilots, r.array), r.h).mean()
            for n, e in estimators.items()
        }
    return [
        bool(true[a[0]] < true[b[0]]) == (float(a[1]) < float(b[1]))
        for a, b in itertools.combinations(rows, 2)
        if abs(float(a[1]) - float(b[1])) > float(a[2]) + float(b[2])
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--split", default="test", help="val tries out changes on other samples")
    parser.add_argument("--faulty", type=int, default=10, help="files for each finding")
    flags = parser.parse_args()
    clean = [recording((flags.split, "clean", number)) for number in range(50)]
    texts, rows = [one.inspected() for one in clean], []
    for name in FAULTS:
        made = (faulty(name, (flags.split, name, n)).inspected() for n in range(flags.faulty))
        counts = (sum(f"- {name}" in text for text in group) for group in (made, texts))
        rows.append((name, *counts))
    print(
        table(
            "Files with the finding",
            ["", f"of {flags.faulty} made to have it", "of 50 clean ones"],
            rows,
        )
    )
    pairs = [right for one, text in zip(clean, texts, strict=True) for right in rankings(one, text)]
    print(
        f"Of {len(pairs)} pairs that differ by more than their intervals, {sum(pairs)} rank truly."
    )


if __name__ == "__main__":
    main()
