"""cecnn inspect."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import ROOT, assert_close, cecnn, error, refusal

from benchmarks.gauntlet.findings import case_of, false_findings, findings_of
from benchmarks.gauntlet.setups import draw
from benchmarks.inspection import FAULTS, faulty, recording, through_the_air
from cecnn import load
from cecnn.channels import Grid, GridPilots, RayModel, seeded
from cecnn.core.seeds import complex_normal
from cecnn.estimators import DelayWindow
from cecnn.inspection.antenna_order import better_order
from cecnn.inspection.capture import Capture
from cecnn.inspection.intervals import ranking
from cecnn.inspection.tiled_wiener import TiledWiener
from cecnn.ofdm.constellation import qam
from cecnn.ofdm.grid import Panel

AXES = "--axes sample,bs,symbol,subcarrier"
LINK = "channel=rays antennas.array=[2,1,2] antennas.ms=1 grid.symbols=14 grid.subcarriers=96"
CAPTURES = ROOT.parent / "shared/channels"


def table(text, title="held-out pilots"):
    """The column that ends under this title."""
    end = len(re.search(rf"^ .*{title}", text, re.MULTILINE)[0])
    cells = (re.fullmatch(r"(\S+).* (\S+) ± \S+", line[:end]) for line in text.splitlines())
    return {cell[1]: float(cell[2]) for cell in cells if cell and len(cell[0]) == end}


def slots(streams=1, antennas=4, subcarriers=48, snr=25, count=3):
    """The variables of a file with 16-QAM, and the true channel."""
    grid, generator = Grid(14, subcarriers, 30e3), seeded("slots")
    pilots = GridPilots.dmrs(grid, streams, [2, 11])
    h = RayModel((antennas,), streams, grid, delay_spread=1e-7).draw(count, generator).h
    picks = torch.randint(16, (count, streams, 14, subcarriers), generator=generator)
    sent = qam("16qam")[picks] * pilots.usual_data
    y = (h * (sent + pilots.values.cfloat())[:, None]).sum(2)
    y += 10 ** (-snr / 20) * complex_normal(generator, *y.shape)
    return {"Y": y, "pilots": pilots.values, "sent": sent}, h


def inspected(capsys, *parts):
    capsys.readouterr()
    cecnn("inspect", *parts)
    return capsys.readouterr().out


def findings(text):
    return re.findall(r"^- (.*)", text, re.MULTILINE)


@pytest.mark.parametrize("number", range(4))
def test_a_clean_file_has_no_finding(number):
    assert not recording(("unit", number), urban=0).findings()


@pytest.mark.parametrize("name", [name for name in FAULTS if name != "An antenna order"])
def test_each_fault_gives_its_finding_alone(name):
    made = (faulty(name, ("unit", name, number), urban=0) for number in range(40))
    (found,) = next(one for one in made if len(one.h) == 4).findings()
    assert found.startswith(name)


def test_the_remedy_for_dc_first_works():
    shifted = faulty("DC first", "remedy", urban=0)
    flag = shifted.findings()[0].split()[-2:]
    assert flag == ["--axes", "sample,bs,symbol,subcarrier:fft"]
    assert not findings_of(shifted.y, shifted.pilots, axes=flag[1], array=shifted.array)


@pytest.mark.parametrize(
    ("mistake", "words"), [(torch.conj_physical, "conjugates"), (lambda x: x.roll(48, 2), "DC")]
)
def test_the_usual_mistakes_with_pilots_are_named(mistake, words):
    clean = next(r for n in range(20) if (r := recording(n, 10, urban=0)).grid.subcarriers == 96)
    (found,) = replace(clean, saved_pilots=mistake(clean.pilots)).findings()
    assert words in found


def test_the_measurements_are_the_true_ones(capsys):
    pilots, generator = GridPilots.dmrs(Grid(14, 192), 1, [2, 11]), seeded(0)
    turns = 0.004 * torch.arange(14)[:, None] - 0.02 * torch.arange(192)
    h = complex_normal(generator, 8, 2, 1, 1).sgn() * (2j * torch.pi * turns).exp()
    y = 1e-6 * (h * pilots.values[0] + 0.1 * complex_normal(generator, *h.shape))
    np.savez("y.npz", Y=y, pilots=pilots.values)
    text = inspected(capsys, "y.npz", AXES)
    snr, delay, offset = map(float, re.search(r"^0 (.*)", text, re.MULTILINE)[1].split())
    power = 10 * np.log10(float(pilots.values.abs().max()) ** 2)
    assert snr == pytest.approx(20 + power, abs=0.5)
    assert (delay, offset) == pytest.approx((0.02, 0.004), abs=3e-4)
    rows = table(text)
    assert rows["noise"] == pytest.approx(-snr, abs=0.5)
    assert rows["wideband"] == pytest.approx(rows["noise"], abs=0.5)
    assert rows["ls"] > rows["wideband"] + 1
    assert "cannot tell which estimator is best" in text and "Best by" not in text


@pytest.mark.parametrize(("stored", "flag"), [({"spacing": 15e3}, ""), ({}, "--spacing 15e3")])
def test_offsets_come_in_seconds_and_hertz_and_cost_the_baselines_nothing(capsys, stored, flag):
    pilots = GridPilots.dmrs(Grid(14, 48), 1, [2, 7, 11]).values
    turns = 0.05 * torch.arange(14)[:, None] - 0.12 * torch.arange(48)
    y = (2j * torch.pi * turns).exp() * pilots + 0.03 * complex_normal(seeded(0), 8, 1, 14, 48)
    np.savez("y.npz", Y=y, pilots=pilots, **stored)
    text = inspected(capsys, "y.npz", AXES, flag)
    _, delay, offset = map(float, re.search(r"^0 (.*)", text, re.MULTILINE)[1].split())
    assert "delay [ns]" in text and "offset [Hz]" in text
    assert (delay, offset) == pytest.approx((0.12e9 / 15e3, 0.05 * 14e3), rel=0.01)
    rows, noise = table(text), 20 * np.log10(0.03)
    assert rows["wiener"] < noise + 0.7 and rows["ls"] < noise + 2.5


@pytest.mark.parametrize("symbols", [[2, 11], [2, 3]])
def test_the_wiener_filter_in_tiles_is_the_exact_one_or_close(symbols):
    generator = seeded("tiles")
    for subcarriers, loss in (96, 1.001), (264, 1.25):
        grid = Grid(4 if 3 in symbols else 14, subcarriers, 30e3)
        pilots = GridPilots.dmrs(grid, 2, symbols)
        channels = RayModel((2,), 2, grid, delay_spread=1e-7).draw(2, generator)
        call = *pilots.observe(channels, 10, generator), pilots
        tiled, exact = (kind().estimate(*call) for kind in (TiledWiener, DelayWindow))
        assert error(tiled, channels.h) < loss * error(exact, channels.h)
        assert_close(tiled[..., :48], exact[..., :48], 0.1)


def test_the_evm_and_the_symbol_errors_are_those_of_a_zero_forcing_receiver(capsys):
    stored, _ = slots(streams=2, subcarriers=24, snr=13, count=2)
    np.savez("y.npz", **stored)
    text = inspected(capsys, "y.npz", AXES, "--constellation 16qam --sent sent -o y.svg")
    h = load("wideband").estimate(stored["Y"], None, stored["pilots"]).permute(0, 3, 4, 1, 2)
    x = (h.pinverse() @ stored["Y"].permute(0, 2, 3, 1)[..., None])[..., 0].permute(0, 3, 1, 2)
    x, sent = x[stored["sent"] != 0], stored["sent"][stored["sent"] != 0]
    wrong = int((qam("16qam")[(x[:, None] - qam("16qam")).abs().argmin(1)] != sent).sum())
    evm = table(text, "EVM")
    assert evm["wideband"] == pytest.approx(10 * np.log10(error(x, sent)), abs=0.02)
    assert wrong and re.search(rf"^wideband .* {wrong} of {len(x):,}$", text, re.MULTILINE)
    assert re.search(r"Best by the EVM: ([\w+]+)", text)[1] == min(evm, key=evm.get)
    assert "flatter" not in text and "wiener: EVM" in Path("y.svg").read_text("utf-8")


def test_wrong_decisions_give_no_ranking(capsys):
    np.savez("y.npz", **slots(antennas=1, subcarriers=24, snr=8, count=2)[0])
    text = inspected(capsys, "y.npz", AXES, "--constellation 16qam")
    assert "cannot tell which estimator is best" in text and "Best by" not in text


def test_a_few_wrong_decisions_leave_a_ranking_and_clean_data_give_no_warning(capsys):
    link = "channel=rays antennas.bs=4 antennas.ms=1 grid.symbols=14 pilots.kind=dmrs1"
    cecnn(
        "generate", link, "pilots.symbols=[2,11] constellation=16qam snr=15 samples=12 output=y.mat"
    )
    cecnn("inspect y.mat --constellation 16qam")
    text = "".join(capsys.readouterr())
    assert "Best by the EVM: wideband+data; then wideband; then wiener; then ls." in text
    assert "flatter" in text and "warning" not in text and not findings(text)


def test_faintly_coloured_noise_is_not_called_an_interferer():
    stored, _ = slots(subcarriers=192, snr=25, count=6)
    common = 10 ** (-25 / 20) * complex_normal(seeded(4), 6, 1, 14, 192)
    faint, clear = (findings_of(stored["Y"] + a * common, stored["pilots"]) for a in (1.1, 3))
    assert faint[0].startswith("Coloured noise") and clear[0].startswith("An interferer")


def test_a_ranking_needs_a_lead_beyond_chance():
    shared = torch.linspace(1, 9, 8).double()
    errors = {"c": 1.3 * shared, "a": shared, "b": shared + torch.tensor([0.3, -0.2] * 4)}
    assert ranking(errors) == [["a", "b"], ["c"]]
    assert ranking(errors, flattered=["c"]) == [["a", "b"], ["c"]]
    assert ranking(errors, flattered=["b"]) == [["a", "b", "c"]]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--sent sent", "without --constellation"),
        ("--constellation 16qam --sent absent", "has no variable absent"),
        ("--constellation 16qam --sent short", "does not fit the grid"),
        ("--constellation qpsk --sent sent", "no point of --constellation"),
        ("--spacing 30", "in Hz"),
        ("--spacing 30kHz", "in Hz"),
    ],
)
def test_bad_flags_are_refused(flags, words):
    stored, _ = slots(count=1)
    np.savez("y.npz", **stored, short=stored["sent"][..., :40])
    assert words in refusal("inspect y.npz --key Y", AXES, flags)


def test_the_remedy_for_a_dead_antenna_works():
    stored, _ = slots(subcarriers=96)
    np.save("noise.npy", np.array([1, np.inf, 1, 1]).reshape(1, 4, 1, 1) * 10**-2.5)
    y = stored["Y"] * torch.tensor([1, 0, 1, 1]).view(4, 1, 1)
    assert findings_of(y, stored["pilots"])[0].startswith("Dead antenna 1:")
    assert not findings_of(y, stored["pilots"], noise_var="noise.npy")


def test_a_weak_user_is_no_finding():
    stored, h = slots(streams=2, subcarriers=96)
    y = GridPilots(stored["pilots"]).transmit(h * torch.tensor([1, 0.1]).view(2, 1, 1))
    assert not findings_of(y + 0.01 * complex_normal(seeded(1), *y.shape), stored["pilots"])


@pytest.mark.parametrize("flaw", [{"offset": 0.04}, {"late": 4}, {"late": 8}])
def test_ici_and_isi_are_no_interferer_and_no_bursts(flaw):
    (found,) = through_the_air(("val", 1), **flaw).findings()
    assert found.startswith("Distortion")


def test_an_image_is_no_interferer():
    grid, generator = Grid(2, 96), seeded("image")
    pilots = GridPilots.comb(grid)
    y, _ = pilots.observe(
        RayModel((4,), 1, grid, delay_spread=1e-7).draw(6, generator), 35, generator
    )
    (found,) = findings_of(y + 0.05 * y.flip(3).conj(), pilots.values)
    assert found.startswith("An I/Q image, 26 dB")


def test_spurs_and_bursts_are_told_apart_by_the_files_own_sample_numbers(capsys):
    pilots = GridPilots.comb(Grid(2, 96), 1, step=2).values
    noise = 0.03 * complex_normal(seeded(2), 95, 1, 2, 96)
    noise[..., 20] += 0.5
    noise[80, 0, 1, 60] += 0.7
    np.savez("y.npz", Y=pilots + noise, pilots=pilots)
    spurs, bursts = findings(inspected(capsys, "y.npz", AXES, "-o y.svg"))
    assert spurs.startswith("Spurs on subcarriers 20: steady")
    assert bursts.startswith("Bursts in sample 80,")
    picture = Path("y.svg").read_text("utf-8")
    labels = [int(label) for label in re.findall(r"<!-- (\d+) -->", picture)]
    assert max(label for label in labels if label % 20) > 48  # no row, nor a subcarrier's tick


@pytest.mark.filterwarnings("ignore:The noise cannot")
@pytest.mark.parametrize("array", [(1, 4, 4), (1, 1, 16)])
def test_a_hint_names_the_true_array_and_none_follows_for_that(array):
    grid, generator = Grid(1, 48), seeded("hint")
    pilots = GridPilots.comb(grid)
    y, _ = pilots.observe(RayModel(array, 1, grid).draw(12, generator), 5, generator)
    numbers = torch.arange(len(y))
    capture = Capture(y, None, pilots, None, load("wideband"), numbers, 0 * numbers)
    assert better_order(capture).array == array
    assert better_order(replace(capture, array=Panel(*array))) is None
    (found,) = findings_of(y, pilots.values, array=(8, 1, 2))
    assert found.startswith("An antenna order") and "--array {},{},{} ".format(*array) in found


def test_no_array_is_proposed_where_the_noise_cannot_be_checked():
    grid, generator = Grid(1, 12), seeded("hint")
    pilots = GridPilots.comb(grid)
    y, _ = pilots.observe(RayModel((1, 1, 16), 1, grid).draw(48, generator), 5, generator)
    assert not findings_of(y, pilots.values, array=(8, 1, 2))


def test_random_flaws_give_no_false_findings():
    setups = (draw("unit", "findings", number) for number in range(24))
    cases = [case_of(setup) for setup in setups if setup.y[0].numel() < 2**13]
    assert any(found for *_, found in cases) and not any(map(false_findings, cases))


def test_a_generated_file_needs_no_flags_and_gets_rows_and_a_picture(capsys):
    name = Path(r"$\oops$.mat")
    cecnn("generate", LINK, "pilots.symbols=[2,11] constellation=qpsk samples=3 output=a.mat")
    Path("a.mat").rename(name)
    text = inspected(capsys, name, "-o a.svg --model wideband --constellation qpsk")
    assert [*table(text)] == ["ls", "wiener", "wideband", "noise"]
    assert [*table(text, "EVM")] == ["ls", "wiener", "wideband", "wideband+data"]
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


def test_a_capture_from_the_air(capsys):
    if not (path := CAPTURES / "lte_2360_spurs.npz").is_file():
        pytest.skip("The captures are not part of the project.")
    text = inspected(capsys, path, AXES)
    rows = table(text)
    assert rows["wideband"] < rows["wiener"] < rows["ls"]
    spurs, bursts = findings(text)
    assert "186, 597, 787, 1087: steady" in spurs and bursts.startswith("Bursts")


def test_the_warning_of_an_unknown_noise_shows(capsys):
    np.savez("h.npz", H=complex_normal(seeded(3), 4, 1, 1, 30))
    cecnn("inspect h.npz", AXES)
    assert "cannot be told from the channel" in "".join(capsys.readouterr())
