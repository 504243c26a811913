import csv
import re
from dataclasses import replace
from pathlib import Path

import pytest
from helpers import QUICK, cecnn
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st

from cecnn import InputError
from cecnn.evaluation.gather import gather, merge_seeds
from cecnn.evaluation.panels import panels
from cecnn.evaluation.results import Result, read_results, write_results

ROW = Result("relu", 5, 64, 2, 2, 3, 1000, 0.1, -10, 0.001, 4, 2, 35, "scm", "dft", "0")


def test_seeds_merge_and_repeats_count_once():
    repeats = [ROW, ROW, replace(ROW, samples=10, nmse=0.5), replace(ROW, seed="1", nmse=0.12)]
    (merged,) = merge_seeds(repeats)
    assert (merged.samples, merged.seed) == (2000, "0 1")
    assert (merged.nmse, merged.stderr) == pytest.approx((0.11, 0.01))


@pytest.mark.parametrize(
    "change",
    [{"bs": 32}, {"clusters": 1}, {"channel": "x"}, {"pilot_kind": "random"}, {"settings": "a=1"}],
)
def test_different_scenarios_never_share_a_curve(change):
    rows = [replace(ROW, snr_db=snr, **other) for snr in (0, 5, 10) for other in ({}, change)]
    curves = [curve for panel in panels(merge_seeds(rows)) for curve in panel.curves.values()]
    assert [[row.snr_db for row in curve] for curve in curves] == [[0, 5, 10]] * 2


def test_each_swept_setting_gets_its_panel():
    rows = [replace(ROW, pilots=n) for n in (2, 4, 8)] + [replace(ROW, bs=n) for n in (8, 16)]
    rows += [replace(ROW, bs=128, ms=n, pilots=n) for n in (1, 4, 8)]
    rows += [replace(ROW, spread_bs=spread) for spread in (0, 0.5)]
    assert [panel.axis for panel in panels(rows)] == ["pilots", "bs", "ms", "spread_bs"]


def test_a_saved_model_keeps_one_curve(trained):
    def curves(folder):
        rows = merge_seeds(gather([Path(folder), trained])[0])
        return [
            [r.snr_db for r in c]
            for (name, _), c in panels(rows)[0].curves.items()
            if name == "relu"
        ]

    evaluate = f"evaluate -m checkpoint={trained} estimators=[] samples=200"
    cecnn(evaluate, "hydra.sweep.dir=home")
    assert curves("home") == [[10]]
    cecnn(evaluate, "snr=0,10 hydra.sweep.dir=away")
    assert curves("away") == [[0, 10], [10]]


def test_report_of_real_runs_names_the_unfinished(capsys):
    cecnn("train -m", QUICK, "snr=0,10 seed=0,1")
    unfinished = next(Path("outputs/sweep").glob("relu_10dB*"))
    (unfinished / "results.csv").unlink()
    cecnn("report outputs")
    assert f"{unfinished} is unfinished" in capsys.readouterr().out
    merged = read_results(Path("outputs/report/nmse.csv"))
    assert [(r.snr_db, r.samples) for r in merged if r.estimator == "relu"] == [(0, 400), (10, 200)]
    assert "| SNR [dB] | 0 | 10 |" in Path("outputs/report/nmse.md").read_text("utf-8")
    assert Path("outputs/report/nmse.png").read_bytes().startswith(b"\x89PNG")
    assert Path("outputs/report/nmse.pdf").read_bytes().startswith(b"%PDF")


def test_users_text_stays_text():
    row = replace(ROW, estimator="=1+1|$\\oops$", channel='@x,"y".mat', clusters=None)
    write_results(Path("r/results.csv"), [row])
    assert read_results(Path("r/results.csv")) == [row]
    cecnn("report r -o out")
    cells = list(csv.reader(Path("out/nmse.csv").read_text("utf-8").splitlines()))[1]
    assert cells[0].startswith("'=") and cells[13].startswith("'@")
    assert r"=1+1\|\$\\oops\$" in Path("out/nmse.md").read_text("utf-8")


def test_a_resaved_table_is_read_or_refused():
    path = Path("results.csv")
    write_results(path, [ROW])
    text = path.read_text("utf-8")
    path.write_bytes((text + ",,,\n").replace("\n", "\r\n").encode("utf-8-sig"))
    assert read_results(path) == [ROW]
    path.write_text(text.replace(",0.1,", ',"0,1",'), "utf-8")
    with pytest.raises(InputError, match="line 2: nmse is '0,1'"):
        read_results(path)


TABLE = [ROW, replace(ROW, estimator="ls", samples=10000, nmse=0.3162, channel="Kanäle; b.npy")]


def resave(delimiter=",", decimal=".", encoding="utf-8", above=(), below=()):
    """Writes TABLE as a spreadsheet would."""
    path = Path("results.csv")
    write_results(path, TABLE)
    table = [
        [re.sub(r"^(-?\d+)\.", rf"\1{decimal}", cell) for cell in row]
        for row in csv.reader(path.read_text("utf-8").splitlines())
    ]
    with path.open("w", encoding=encoding, newline="") as file:
        csv.writer(file, delimiter=delimiter).writerows([*above, *table, *below])
    return path


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize("decimal", ".,")
@pytest.mark.parametrize("delimiter", ",;\t")
def test_spreadsheets_of_any_locale_are_read(delimiter, decimal, encoding):
    path = resave(delimiter, decimal, encoding, above=[["My results; December, 2"], []])
    assert read_results(path) == TABLE


def test_what_is_ambiguous_in_a_table_is_named():
    with pytest.raises(InputError, match=r"line 3: .*CSV UTF-8"):
        read_results(resave(encoding="cp1252"))
    path = resave(";", ",")
    text = path.read_text("utf-8")
    path.write_text(text.replace(";10000;", ";10.000;").replace(";dft;0;", ";dft;0,0;"), "utf-8")
    assert read_results(path) == TABLE
    path.write_text(text.replace("ls;5;", "ls;2.500;"), "utf-8")
    with pytest.raises(InputError, match=r"snr_db is '2\.500'.*decimal mark"):
        read_results(path)


@pytest.mark.parametrize(
    "added",
    [
        "Total,,,,,,11000,0.4162",
        "TOTAL,5,64,2,2,3,11000,0.2,-7,0.001,4,2,35,scm,dft,0,",
        "Average,5,64,2,2,3,5500,0.2081,-10,0.001,4",
        "Yhteensä,10,128,4,4,6,11000,0.4162,-20,0.002,8",
        ",,,,,,11000",
        "checked on Monday",
    ],
)
def test_added_rows_are_left_out_with_a_note(added):
    resave(below=[added.split(",")])
    results, (note,) = gather([Path()])
    assert results == TABLE and "line 4" in note


def test_an_estimator_may_be_called_sum_or_mean():
    table = [replace(ROW, estimator=name) for name in ("sum", "Mean", "total_variation")]
    write_results(Path("results.csv"), table)
    assert read_results(Path("results.csv")) == table


@given(st.text("a=+-@'\";,\t\r\n ", max_size=8))
@example("a\r=1+1")
@example("a;=1+1;")
@example('a\t"@b')
@settings(max_examples=200, suppress_health_check=[HealthCheck.function_scoped_fixture])
def test_no_delimiter_turns_text_into_a_formula(text):
    path, row = Path("results.csv"), replace(ROW, channel=f"{text.strip()}x", nmse_db=1)
    write_results(path, [row])
    assert read_results(path) == [row]
    for delimiter in ",;\t":
        with path.open(encoding="utf-8", newline="") as file:
            cells = [cell for line in csv.reader(file, delimiter=delimiter) for cell in line]
        assert not any(cell.lstrip().startswith(tuple("=+-@")) for cell in cells)
