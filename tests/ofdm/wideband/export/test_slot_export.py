"""The exported C, as a receiver builds and calls it."""

import re
import shlex
import struct
import subprocess
from pathlib import Path

import numpy as np
import pytest
from grids import decibels, observe
from helpers import ROOT, assert_close, cecnn, refusal, succeed

from cecnn import InputError, load
from cecnn.channels import Grid, GridPilots
from cecnn.networks import Wideband

pytestmark = pytest.mark.filterwarnings("ignore::cecnn.EstimateWarning")

STRICT = "-Wall -Wextra -Werror -Wno-psabi"
SANITIZED = "-O0 -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all"
OK, BAD_POINTER, BAD_PRBS, BAD_SYMBOLS, BAD_PORTS, BAD_STRIDES, BAD_VALUES = range(7)
UNTOUCHED = 7 + 7j
FIELDS = dict.fromkeys(["prbs", "dmrs", "type", "ports", "noise", "first", "symbols", "written"], 0)


class Receiver:
    def __init__(self, folder, model, array, flags, compiler="cc"):
        self.model, self.array, self.program = load(model), array, folder / "harness"
        cecnn("export", model, "-o", folder / "chest.c", "--array", ",".join(map(str, array)))
        files = folder / "chest.c", ROOT / "tests/slot_harness.c", "-I", folder, "-o", self.program
        succeed([compiler, *f"{STRICT} {flags}".split(), *map(str, files), "-lm"])
        antennas = int(np.prod(array))
        self.report = np.dtype(
            [
                ("noise_var", "f4"),
                ("doubts", "u4"),
                *((name, "f4", 12) for name in ("power", "delay", "frequency_offset")),
                ("variance", "f4", (12, 14)),
                ("covariance", "c8", (275, antennas, antennas)),
            ]
        )

    def slot(self, prbs=4, symbols=(2, 7, 11), type=1, ports=(0,), snr=10, **model):
        """The true channel, the pilots, and the arguments of `run`."""
        grid = Grid(14, 12 * prbs, 30e3)
        pilots = GridPilots.dmrs(grid, 1, symbols, type, slot=3, ports=ports, amplitude=1.5)
        groups = GridPilots.dmrs(
            grid, 1, symbols, type, slot=3, ports=range(0, 2 * type + 1, 2), amplitude=1.5
        )
        h, y, _ = observe(pilots.values, self.array, snr, 1, **model)
        call = {
            "y": y[0].numpy(),
            "sequence": groups.values.sum(0)[list(symbols)].numpy(),
            "h": np.full(h.shape[1:], UNTOUCHED),
            "prbs": prbs,
            "dmrs": sum(1 << t for t in symbols),
            "type": type,
            "ports": sum(1 << p for p in ports),
        }
        return h[0], pilots, call

    def run(self, *calls):
        """The code, h and the report of each call."""
        sent = b""
        for call in calls:
            arrays = [call[name].astype("c8") for name in ("y", "sequence", "h")]
            fields = [call.get(name, 0) for name in FIELDS]
            sent += struct.pack("iIiIfiiI5l", *fields, *call.get("strides", [0] * 5))
            sent += struct.pack("3i", *(2 * x.size for x in arrays))
            sent += b"".join(x.tobytes() for x in arrays)
        done = subprocess.run(
            [self.program], input=sent, capture_output=True, env={"ASAN_OPTIONS": "detect_leaks=0"}
        )
        assert done.returncode == 0 and not done.stderr, done.stderr.decode()
        results, start = [], 0
        for call in calls:
            kind = np.dtype([("code", "i4"), ("h", "c8", call["h"].shape), ("report", self.report)])
            results.append(tuple(np.frombuffer(done.stdout, kind, 1, start)[0]))
            start += kind.itemsize
        return results


@pytest.fixture(scope="module")
def receiver(tmp_path_factory):
    flags = f"{SANITIZED} -DCECNN_LANES=16"
    return Receiver(tmp_path_factory.mktemp("slot"), "wideband-fast", (2, 1, 2), flags)


def assert_as_good_as_torch(receiver, count, seed):
    rng, slots = np.random.default_rng(seed), []
    choices = [(2,), (2, 11), (2, 7, 11), (2, 5, 8, 11), (0, 4), (2, 3), (2, 3, 10, 11)]
    for _ in range(count):
        symbols, type = choices[rng.integers(len(choices))], int(rng.integers(1, 3))
        offered = 2 * (type + 1) * (1 + (3 in symbols))
        ports = np.sort(rng.choice(offered, rng.integers(1, 5), replace=False)).tolist()
        prbs, snr = int(2 ** rng.uniform(1, 6)), rng.uniform(0, 20)
        slots.append(receiver.slot(prbs, symbols, type, ports, snr, speed=10, delay_spread=1e-7))
        slots[-1][2]["noise"] = 1.5**2 * 10 ** (-snr / 10) if prbs < 6 else 0
    losses = []
    for (truth, pilots, call), (code, h, _) in zip(
        slots, receiver.run(*(s[2] for s in slots)), strict=True
    ):
        expected = receiver.model.estimate(call["y"], call["noise"] or None, pilots, receiver.array)
        assert code == OK
        losses.append(decibels(h.copy(), truth) - decibels(expected, truth))
    assert max(losses) < 2 and np.mean(losses) < 0.4, np.round(losses, 1)


def test_random_allocations_come_out_as_in_torch(receiver):
    assert_as_good_as_torch(receiver, 16, 0)


@pytest.mark.parametrize(
    ("model", "array", "flags", "compiler"),
    [
        ("wideband", (1, 3, 2), f"{SANITIZED} -DCECNN_LANES=4", "cc"),
        ("wideband-fast", (1, 1, 1), "-O0 -DCECNN_LANES=8", "c++"),
    ],
)
def test_other_models_arrays_and_vectors(tmp_path, model, array, flags, compiler):
    assert_as_good_as_torch(Receiver(tmp_path, model, array, flags, compiler), 6, 1)


def test_the_smallest_and_the_largest_slots_fit_the_memory(receiver):
    pairs = (0, 1, 4, 5, 8, 9, 12, 13)
    slots = [
        receiver.slot(1, (13,), 2, (5,), 30, speed=0, delay_spread=3e-8),
        receiver.slot(1, pairs, 2, range(12), 30, speed=0, delay_spread=3e-8),
        receiver.slot(275, pairs, 1, (0, 1, 7), 10),
    ]
    for (truth, _, _), (code, h, _) in zip(
        slots, receiver.run(*(s[2] for s in slots)), strict=True
    ):
        assert code == OK and decibels(h.copy(), truth) < -20


def test_strides_a_range_and_a_mask_write_only_what_they_name(receiver):
    _, _, call = receiver.slot(3, (4, 9), ports=(0, 2))
    call |= {"first": 3, "symbols": 8}
    y = np.full((15, 4, 41), np.nan, complex)  # symbols first, in longer rows, and NaN but for DMRS
    y[[4, 9], :, :36] = call["y"][:, [4, 9]].swapaxes(0, 1)
    strided = call | {"y": y, "h": np.full((14, 2, 4, 37), UNTOUCHED), "written": 0b10010000}
    strided["strides"] = [41, 4 * 41, 37, 4 * 37, 8 * 37]
    (_, plain, _), (code, h, _) = receiver.run(call, strided)
    assert ((plain != UNTOUCHED).any((0, 1, 3)) == np.isin(range(14), range(3, 11))).all()
    expected = np.full(h.shape, UNTOUCHED)
    expected[[4, 7], :, :, :36] = plain[:, :, [4, 7]].transpose(2, 1, 0, 3)
    assert code == OK and (h == expected).all()


def test_what_it_cannot_serve_gets_a_code_and_leaves_h_alone(receiver):
    _, _, call = receiver.slot()
    spoiled = [call["y"].copy(), call["y"].copy()]
    spoiled[0][3, 11, 46], spoiled[1][0, 2, 0] = np.nan, np.inf
    faults = {
        BAD_PRBS: [{"prbs": 0}, {"prbs": 276}, {"prbs": -(2**31)}],
        BAD_SYMBOLS: [
            *({"dmrs": bits} for bits in (0, 1 << 14, 2**32 - 1, 0b101010101)),
            *({"first": first} for first in (-1, 3, 14)),
            *({"symbols": count} for count in (-1, 11, 15, 2**31 - 1)),
            {"written": 1 << 14},
        ],
        BAD_PORTS: [{"type": 0}, {"type": 3}, {"ports": 0}, {"ports": 16}, {"ports": 1 << 31}],
        BAD_STRIDES: [{"strides": [0, 47, 0, 0, 0]}, {"strides": [0, 0, 0, -48, 2**62]}],
        BAD_VALUES: [
            *({"noise": value} for value in (-1, np.nan, np.inf)),
            *({"y": y} for y in spoiled),
            {"sequence": 0 * call["sequence"]},
        ],
    }
    for expected, changes in faults.items():
        for code, h, report in receiver.run(*(call | change for change in changes)):
            assert code == expected and (h == UNTOUCHED).all() and not report["noise_var"]


def test_any_scale_zeros_and_no_noise_are_served(receiver):
    truth, _, call = receiver.slot(40)
    clean = receiver.slot(40, snr=200)[2]
    dead = call["y"] * np.array([1, 0, 1, 1])[:, None, None]
    changes = [{"y": call["y"] * gain} for gain in (1, 1e-25, 1e25, 0)]
    changes += [clean, {"y": dead}, {"noise": 1e38}, {"noise": 1e-44}]
    codes, h, reports = zip(*receiver.run(*(call | change for change in changes)), strict=True)
    assert not any(codes) and np.isfinite(h).all()
    assert_close(h[1] * 1e25, h[0], 1e-3)
    assert_close(h[2] * 1e-25, h[0], 1e-3)
    assert not h[3].any() and reports[3]["doubts"] and reports[3]["covariance"][0, 0, 0] > 0
    assert decibels(h[4].copy(), truth) < -35
    assert decibels(h[5][[0, 2, 3]], truth[[0, 2, 3]]) < -15
    assert reports[0]["power"][0] == pytest.approx(float(truth.abs().square().mean()), rel=0.1)


def test_the_program_of_the_docs():
    page = (ROOT / "docs/realtime.md").read_text("utf-8")
    Path("main.c").write_text(re.search(r"```c\n(#include.*?)```", page, re.DOTALL)[1])
    export, compile_ = re.search(r"```sh\ncecnn (.*)\n(.*)\n", page).groups()
    cecnn(export.split("#")[0])
    succeed([*shlex.split(compile_), *STRICT.split()])
    noise, error, delay = map(float, re.findall(r"\d\.\d+", succeed(["./a.out"]).stdout))
    assert noise == pytest.approx(0.2, rel=0.15) and error < noise / 30
    assert delay == pytest.approx(0.01, rel=0.05)

    # No heap, no variables that outlive a call, and two public names.
    succeed(["cc", "-c", "chest.c"])
    symbols = [line.split()[-2:] for line in succeed(["nm", "chest.o"]).stdout.splitlines()]
    assert {name for kind, name in symbols if kind == "T"} == {"chest_estimate", "chest_init"}
    needed = " ".join(name for kind, name in symbols if kind == "U" and name[0] != "_")
    assert not re.sub(r"(sin|cos|sqrt|log|pow|atan2|asinh)f?|memcpy|memset| ", "", needed)
    assert not [name for kind, name in symbols if kind in "bBC"]


def test_what_cannot_be_exported_says_why():
    assert "Give --array" in refusal("export wideband-fast -o chest.c")
    assert "whole numbers" in refusal("export wideband-fast -o chest.c --array two")
    assert "up to 64" in refusal("export wideband-fast -o chest.c --array 2,8,8")
    assert "Leave out --bs" in refusal("export wideband -o chest.c --bs 4")
    assert "ends in .c" in refusal("export wideband-fast -o chest.onnx --array 4")
    assert "Give --bs" in refusal("export universal -o net.c --array 4")
    assert not list(Path().iterdir())

    class Changed(Wideband):
        pass

    with pytest.raises(InputError, match="no C code"):
        Changed().native(array=(4,))
