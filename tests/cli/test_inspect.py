"""cecnn inspect."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import ROOT, cecnn, refusal

from benchmarks.inspection import FAULTS, faulty, findings, rankings, recording
from cecnn.channels import Grid, GridPilots, RayModel, seeded
from cecnn.core.seeds import complex_normal

AXES = "--axes sample,bs,symbol,subcarrier"
LINK = "channel=rays antennas.array=[2,1,2] antennas.ms=1 grid.symbols=14 grid.subcarriers=96"
CAPTURES = ROOT.parent / "shared/channels"


def table(text):
    rows = re.findall(r"^(\S.*?) +(-?\d+\.\d+) ± ", text, re.MULTILINE)
    return {name: float(value) for name, value in rows}


def inspected(capsys, *parts):
    capsys.readouterr()
    cecnn("inspect", *parts)
    return capsys.readouterr().out


@pytest.mark.parametrize("number", range(4))
def test_a_clean_file_has_no_finding_and_ranks_as_its_true_channel(number):
    clean = recording(("unit", number), urban=0)
    text = clean.inspected()
    pairs = rankings(clean, text)
    assert "Findings" not in text and pairs and all(pairs)


@pytest.mark.parametrize("name", FAULTS)
def test_each_fault_gives_its_finding_alone(name):
    made = (faulty(name, ("unit", name, number), urban=0) for number in range(40))
    (found,) = findings(next(one for one in made if len(one.h) == 4).inspected())
    assert found.startswith(name)


def test_the_remedy_for_dc_first_works():
    shifted = faulty("DC first", "remedy", urban=0)
    flag = findings(shifted.inspected())[0].split()[-2:]
    assert flag == ["--axes", "sample,bs,symbol,subcarrier:fft"]
    assert not findings(shifted.inspected(*flag))


@pytest.mark.parametrize(
    ("mistake", "words"), [(torch.conj_physical, "conjugates"), (lambda x: x.roll(48, 2), "DC")]
)
def test_the_usual_mistakes_with_pilots_are_named(mistake, words):
    clean = next(r for n in range(20) if (r := recording(n, 10, urban=0)).grid.subcarriers == 96)
    (found,) = findings(replace(clean, saved_pilots=mistake(clean.pilots)).inspected())
    assert words in found


def test_the_measurements_are_the_true_ones(capsys):
    pilots, generator = GridPilots.dmrs(Grid(14, 192), 1, [2, 11]), seeded(0)
    turns = 0.004 * torch.arange(14)[:, None] - 0.02 * torch.arange(192)
    h = complex_normal(generator, 8, 2, 1, 1).sgn() * (2j * torch.pi * turns).exp()
    y = 1e-6 * (h * pilots.values[0] + 0.1 * complex_normal(generator, *h.shape))
    np.savez("y.npz", Y=y, pilots=pilots.values)
    text = inspected(capsys, "y.npz", AXES)
    snr, delay, offset = map(float, re.search(r"^ +0 (.*)", text, re.MULTILINE)[1].split())
    power = 10 * np.log10(float(pilots.values.abs().max()) ** 2)
    assert snr == pytest.approx(20 + power, abs=0.5)
    assert (delay, offset) == pytest.approx((0.02, 0.004), abs=3e-4)
    rows = table(text)
    assert rows["noise"] == pytest.approx(-snr, abs=0.5)
    assert rows["wideband"] == pytest.approx(rows["noise"], abs=0.5)
    assert rows["ls"] > rows["wideband"] + 1


def test_a_generated_file_needs_no_flags_and_gets_rows_and_a_picture(capsys):
    name = Path(r"$\oops$.mat")
    cecnn("generate", LINK, "pilots.symbols=[2,11] constellation=qpsk samples=3 output=a.mat")
    Path("a.mat").rename(name)
    text = inspected(capsys, name, "-o a.svg --model wideband --constellation qpsk")
    assert [*table(text)] == ["ls", "wiener", "wideband", "wideband+data", "noise"]
    assert all(title in Path("a.svg").read_text("utf-8") for title in (str(name), "Angle and"))
    assert ".png" in refusal("inspect", name, "-o a.mat")
    assert "judges OFDM grids" in refusal("inspect", name, "--model universal")


def test_a_large_file_is_sampled_and_each_slot_may_have_its_sequence(capsys):
    grid, generator = Grid(14, 48), seeded(0)
    pilots = torch.stack([GridPilots.dmrs(grid, 1, [2, 11], slot=n).values for n in range(10)])
    pilots = pilots.repeat(6, 1, 1, 1)
    h = RayModel((2,), 1, grid).draw(60, generator).h[:, :, 0]
    y = h * pilots + 0.1 * complex_normal(generator, *h.shape)
    np.savez("y.npz", Y=y, pilots=pilots)
    text = inspected(capsys, "y.npz", AXES)
    assert "Inspecting 48 of 60 samples\n" in text and table(text)["wideband"] < -15
    np.savez("y.npz", Y=0 * y, pilots=pilots)
    assert "all zero" in refusal("inspect y.npz", AXES)


@pytest.mark.parametrize("name", ["lte_2360_spurs", "lte_1852_neighbour"])
def test_captures_from_the_air(capsys, name):
    if not (path := CAPTURES / f"{name}.npz").is_file():
        pytest.skip("The captures are not part of the project.")
    text = inspected(capsys, path, AXES)
    rows = table(text)
    assert rows["noise"] < rows["wideband"] < min(rows["ls"], rows["wiener"]) - 0.5
    spurs, interferer = findings(text)  # the first capture has bursts at its lower edge
    assert spurs.startswith("Spurs") and interferer.startswith("An interferer")
