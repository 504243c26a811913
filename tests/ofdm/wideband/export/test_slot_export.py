"""The exported C, as a receiver builds and calls it."""

import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch
from grids import decibels
from helpers import ROOT, assert_close, cecnn, refusal, succeed
from receiver import (
    BAD_ABSENT,
    BAD_FORMAT,
    BAD_IGNORED,
    BAD_PORTS,
    BAD_PRBS,
    BAD_STRIDES,
    BAD_SYMBOLS,
    BAD_VALUES,
    BF16,
    INT16,
    OK,
    SANITIZED,
    STRICT,
    UNTOUCHED,
    Receiver,
)

from cecnn import InputError
from cecnn.networks import Wideband

pytestmark = pytest.mark.filterwarnings("ignore::cecnn.EstimateWarning")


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
        BAD_FORMAT: [{"y_format": -1}, {"y_format": 3}, {"h_format": -1}, {"h_format": INT16}],
        BAD_ABSENT: [{"absent": bits} for bits in (0b1111, 0b10000, 1 << 63)],
        BAD_IGNORED: [{"ignored": np.ones(48)}, {"ignored": np.arange(48) % 2 == 0}],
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


def test_the_antennas_report_serves_a_plain_equaliser(receiver):
    truth, _, call = receiver.slot(25, (2, 11), snr=15, speed=0)
    noise, gains = 1.5**2 * 10**-1.5, np.array([5.6, 1, 1, 1])
    spur, louder = call["y"] + 25 * (np.arange(300) == 150), call["y"] * gains[:, None, None]
    changes = {"y": spur}, {"y": louder}, {"y": louder, "no_covariance": 1}
    _, h, reports = zip(*receiver.run(*(call | change for change in changes)), strict=True)
    assert_close(reports[0]["antenna_noise"], np.full(4, noise), 0.2)
    assert_close(reports[1]["antenna_noise"] / gains**2, np.full(4, noise), 0.2)
    assert_close(reports[1]["antenna_power"] / gains**2, truth.abs().square().mean((1, 2, 3)), 0.05)
    assert (h[1] == h[2]).all() and not reports[2]["covariance"].any()
    assert (reports[1]["antenna_noise"] == reports[2]["antenna_noise"]).all()


def as_bf16(x):
    pairs = torch.view_as_real(torch.tensor(x, dtype=torch.complex64))
    pairs = (pairs.view(torch.int32) | 1).view(torch.float32).bfloat16()  # ties go away from zero
    return pairs.view(torch.int16).numpy(), torch.view_as_complex(pairs.float()).numpy()


@pytest.mark.parametrize(("prbs", "type", "ports"), [(1, 1, (0,)), (7, 1, (0, 1, 2)), (9, 2, (3,))])
def test_16_bit_formats_give_what_their_values_give_as_floats(receiver, prbs, type, ports):
    _, _, call = receiver.slot(prbs, (2, 11), type, ports)
    bits, rounded = as_bf16(call["y"])
    whole = (3000 * call["y"]).round()
    integers = np.stack([whole.real, whole.imag], -1).astype("i2")
    changes = [{"y": rounded}, {"y": bits, "y_format": BF16}]
    changes += [changes[1] | {"h": as_bf16(call["h"])[0], "h_format": BF16}]
    changes += [{"y": whole}, {"y": integers, "y_format": INT16}]
    codes, h, _ = zip(*receiver.run(*(call | change for change in changes)), strict=True)
    assert not any(codes) and h[0].any()
    assert (h[1] == h[0]).all() and (h[2] == as_bf16(h[0])[0]).all() and (h[4] == h[3]).all()


@pytest.mark.parametrize(("kept", "array"), [([0, 1], (1, 1, 2)), ([0, 2], (2, 1, 1)), ([1], (1,))])
def test_absent_antennas_leave_the_estimate_of_a_smaller_array(receiver, kept, array):
    slots = [receiver.slot(10 + number, snr=0) for number in range(4)]
    absent, ours, theirs = np.setdiff1d(range(4), kept), [], []
    for truth, pilots, call in slots:
        call["y"][absent] = np.nan
        call |= {"y": call["y"][: kept[-1] + 1], "absent": int(sum(1 << absent))}  # nor is it read
        theirs.append(
            decibels(receiver.model.estimate(call["y"][kept], None, pilots, array), truth[kept])
        )
    for (truth, _, _), (code, h, report) in zip(
        slots, receiver.run(*(s[2] for s in slots)), strict=True
    ):
        assert code == OK and (h[absent] == UNTOUCHED).all()
        assert not report["antenna_power"][absent].any() and report["antenna_noise"].all()
        ours.append(decibels(h[kept], truth[kept]))
    assert np.mean(ours) < np.mean(theirs) + 0.4


def test_ignored_subcarriers_are_not_read_and_cost_little(receiver):
    truth, _, call = receiver.slot(36, ports=(0, 1, 2), snr=20, delay_spread=1e-7)
    place = np.arange(432)
    masks = (
        place < 0,
        place == 216,
        np.isin(place // 12, [0, 5, 6, 7, 20, 35]),
        place // 12 % 2 == 1,
    )
    calls = [
        call
        | {name: np.where(mask, np.nan, call[name]) for name in ("y", "sequence")}
        | {"ignored": mask}
        for mask in masks
    ]
    results = receiver.run(*calls)
    for mask, loss, (code, h, report) in zip(masks[1:], (0.6, 3, 8), results[1:], strict=True):
        used = ~mask | (place == 216)
        assert code == OK and np.isfinite(h).all()
        assert (
            decibels(h[..., used], truth[..., used])
            < decibels(results[0][1][..., used], truth[..., used]) + loss
        )
        assert report["noise_var"] == pytest.approx(1.5**2 / 100, rel=0.3)


def test_random_holes_and_absent_antennas_stay_within_the_memory(receiver):
    rng, slots = np.random.default_rng(0), []
    for _ in range(12):
        prbs, type = int(2 ** rng.uniform(0, 5.5)), int(rng.integers(1, 3))
        slots.append(
            receiver.slot(
                prbs,
                (2, 7, 11)[: rng.integers(1, 4)],
                type,
                range(rng.integers(1, 4)),
                20,
                speed=0,
                delay_spread=3e-8,
            )
        )
        ignored = rng.random(12 * prbs) < rng.choice([0.02, 0.2, 0.5])
        ignored[:6] = False
        slots[-1][2].update(ignored=ignored, absent=int(rng.integers(15)))
    for (truth, _, call), (code, h, report) in zip(
        slots, receiver.run(*(s[2] for s in slots)), strict=True
    ):
        live = [s for s in range(4) if not call["absent"] >> s & 1]
        assert code == OK and np.isfinite(report["covariance"]).all() and np.isfinite(h).all()
        assert decibels(h[live, :, :, :6], truth[live, :, :, :6]) < -10


@pytest.mark.parametrize(
    "compiler", ["gcc -std=c11", "clang -std=c11", "g++ -x c++", "clang++ -x c++"]
)
def test_it_is_strict_c11_and_cpp(receiver, compiler):
    if not shutil.which(compiler.split()[0]):
        pytest.skip("no such compiler")
    source = str(receiver.program.with_name("chest.c"))
    assert not succeed([*f"{compiler} {STRICT} -O2 -fsyntax-only".split(), source]).stderr


def test_a_program_for_the_header_of_release_22002a8(receiver):
    folder = receiver.program.parent
    files = ROOT / "tests/slot_released.c", folder / "chest.o", "-I", folder
    succeed(["cc", *f"{STRICT} {SANITIZED}".split(), *map(str, files), "-lm"])
    noise, error, delay = map(
        float, succeed(["./a.out"], ASAN_OPTIONS="detect_leaks=0").stdout.split()
    )
    assert noise == pytest.approx(0.2, rel=0.15) and error < noise / 30
    assert delay == pytest.approx(0.01, rel=0.05)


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
    assert not re.sub(r"(sin|cos|sqrt|log|exp|pow|atan2|asinh)f?|memcpy|memset| ", "", needed)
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
