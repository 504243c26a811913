"""`make model-card`: how often `cecnn inspect` is right, on simulated files."""

import argparse
import contextlib
import io
import itertools
import random
import re
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import torch

from benchmarks.gauntlet.findings import findings_of
from benchmarks.measure import table
from cecnn.channels import TR38901, Grid, GridPilots, Interfered, Interference, RayModel, seeded
from cecnn.cli.main import main as cecnn
from cecnn.core.seeds import complex_normal, derive_seed
from cecnn.inspection.setup_findings import limits
from cecnn.ofdm.constellation import qam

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


def inspected(variables: dict[str, Any], *flags: str) -> str:
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()) as out:
        np.savez(path := Path(folder, "capture.npz"), **variables)
        cecnn(["inspect", str(path), "--axes", "sample,bs,symbol,subcarrier", *flags])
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
    "An antenna order": lambda r: replace(r, array=(1, 8, 2)),
}


def faulty(name: str, key: object, urban: float = 0.5) -> Recording:
    panels = ((1, 2, 8), (1, 1, 16)) if name == "An antenna order" else PANELS[2:]
    return FAULTS[name](recording(key, 20 if name == "Distortion" else 5, panels, urban))


def with_data(key: object) -> tuple[dict[str, Any], str]:
    """The variables of a small file with data, and its flags."""
    choose, generator = random.Random(derive_seed(key)), seeded(key)
    grid, name = Grid(14, 96, 30e3), choose.choice(["qpsk", "16qam", "64qam"])
    array, streams = choose.choice([((1,), 1), ((2,), 1), ((4,), 1), ((4,), 2)])
    pilots = GridPilots.dmrs(grid, streams, choose.choice([[2], [2, 11], [2, 7, 11]]))
    h = RayModel(array, streams, grid, speed=(0, 60)).draw(choose.choice([1, 4]), generator).h
    picks = torch.randint(len(qam(name)), h[:, 0].shape, generator=generator)
    sent = qam(name)[picks] * pilots.usual_data
    y = (h * (sent + pilots.values.cfloat())[:, None]).sum(2)
    y += 10 ** (-choose.uniform(10, 35) / 20) * complex_normal(generator, *y.shape)
    return {"Y": y, "pilots": pilots.values, "sent": sent}, f"--constellation {name}"


def rankings(key: object) -> list[bool]:
    """For each pair that hard decisions rank: whether the EVM against the sent symbols agrees."""
    stored, flags = with_data(key)
    blind, known = (inspected(stored, *f"{flags} {more}".split()) for more in ("", "--sent sent"))
    rows = re.findall(r"^(\S+) .* (\S+) ± \S+ +\S+ ± \S+ +\S+ of ", known, re.MULTILINE)
    true = {name: float(evm) for name, evm in rows}
    verdict = "".join(re.findall(r"Best by the EVM: (.*)\.", blind))
    verdict = verdict.replace(" (cannot tell which)", "")
    groups = [group.split(", ") for group in verdict.split("; then ")]
    return [
        true[better] <= true[worse]
        for first, second in itertools.combinations(groups, 2)
        for better, worse in itertools.product(first, second)
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--split", default="test", help="val tries out changes on other samples")
    parser.add_argument("--faulty", type=int, default=10, help="files for each finding")
    parser.add_argument("--ranked", type=int, default=24, help="files with data")
    flags = parser.parse_args()
    clean, rows = [recording((flags.split, "clean", n)).findings() for n in range(50)], []
    for name in FAULTS:
        made = [faulty(name, (flags.split, name, n)).findings() for n in range(flags.faulty)]
        counts = (
            sum(any(one.startswith(name) for one in found) for found in group)
            for group in (made, clean)
        )
        rows.append((name, *counts))
    header = ["", f"of {flags.faulty} made to have it", "of 50 clean ones"]
    print(table("Files with the finding", header, rows))
    print(f"{sum(map(bool, clean))} of the clean files have any finding.")
    pairs = [right for n in range(flags.ranked) for right in rankings((flags.split, "data", n))]
    print(
        f"Of {6 * flags.ranked} pairs of estimators, hard decisions rank {len(pairs)}, and "
        f"{sum(pairs)} of those as the sent symbols do."
    )


if __name__ == "__main__":
    main()
