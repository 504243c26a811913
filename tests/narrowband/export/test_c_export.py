import re
import shlex
import subprocess
from pathlib import Path

import numpy as np
import pytest
import torch
from exportable import assert_each_close, cascade, cnn, samples, universal, with_linear_stage
from helpers import ROOT, assert_close, cecnn, refusal, succeed

from cecnn import InputError, load
from cecnn.channels import Pilots
from cecnn.narrowband.export.c_file import export_c
from cecnn.networks import Cascade

STRICT = "-Wall -Wextra -Werror -Wno-psabi"  # the last: for vectors wider than this CPU's
SANITIZED = "-fsanitize=address,undefined -fno-sanitize-recover=all"


def build(flags, compiler="cc"):
    harness = str(ROOT / "tests/harness.c")
    succeed([compiler, *f"{STRICT} {flags} -I. net.c".split(), harness, "-lm", "-o", "harness"])


def run(y, noise_var, ms):
    rows = np.column_stack([noise_var, y.reshape(len(y), -1).view("f4")]).astype("f4")
    done = subprocess.run(
        ["./harness"],
        input=rows.tobytes(),
        capture_output=True,
        timeout=60,
        env={"ASAN_OPTIONS": "detect_leaks=0"},  # that check needs ptrace, which containers lack
    )
    assert done.returncode == 0 and not done.stderr, done.stderr.decode()
    return np.frombuffer(done.stdout, "c8").reshape(len(y), -1, ms)


@pytest.mark.parametrize(
    ("make", "lanes"),
    [
        (lambda: universal(33, 2), 8),
        (lambda: universal(37, 1), 16),  # a prime, for Bluestein's method
        (lambda: cascade(5, Pilots.dft(5, 7), stages=2, width=7, head=3, dilations=[2, 25]), 4),
        (lambda: with_linear_stage(47, 3), 8),  # large enough for a table of bytes
        (lambda: cnn(15, Pilots.dft(6), "softmax"), 16),
        (lambda: cnn(43, Pilots.dft(3)), 4),
        (lambda: cnn(9, Pilots.random(3, 2), "softmax"), 8),
        (lambda: cnn(1, Pilots.dft(2)), 8),
    ],
)
def test_c_equals_torch_under_the_sanitizers(make, lanes):
    network, bs, pilots = make()
    export_c(network, bs, pilots, Path("net.c"))
    build(f"-O0 {SANITIZED} -DCECNN_LANES={lanes}")
    y, noise_var = samples(bs, pilots)
    assert_each_close(run(y, noise_var, pilots.ms), network.estimate(y, noise_var, pilots))


def test_a_run_exports_with_its_pilots_and_compiles_as_cpp(trained):
    cecnn("export", trained, "-o net.c")
    assert str(ROOT) not in Path("net.c").read_text()
    build("-O2", "c++")
    y, noise_var = samples(16, Pilots.dft(2, 4))
    assert_each_close(run(y, noise_var, 2), load(trained).estimate(y, noise_var))

    y = np.repeat(y[:1], 6, 0)
    y[0, 3, 1], y[1, 15, 3], y[5] = np.nan, 1j * np.inf, 0
    h = run(y, [1, 1, np.nan, -1, 0, 0], 2)
    assert np.isnan(h[:4]).all() and np.isfinite(h[4]).all() and not h[5].any()


def test_the_program_of_the_docs():
    page = (ROOT / "docs/export.md").read_text("utf-8")
    program = re.search(r"```c\n(#include.*?)```", page, re.DOTALL)[1]
    export, compile_ = re.search(r"```sh\ncecnn (.*)\n(.*)\n", page).groups()
    assert len(program.splitlines()) <= 20
    Path("main.c").write_text(program)
    cecnn(export.split("#")[0])
    succeed([*shlex.split(compile_), "-Wall", "-Wextra", "-Werror"])
    before, after = map(float, re.findall(r"\d\.\d+", succeed(["./a.out"]).stdout))
    assert before == pytest.approx(0.2, rel=0.2) and after < before / 8

    # No heap, no variables that outlive a call, and one public name.
    succeed(["cc", "-c", "net.c"])
    symbols = [line.split()[-2:] for line in succeed(["nm", "net.o"]).stdout.splitlines()]
    assert [name.lstrip("_") for kind, name in symbols if kind == "T"] == ["net_estimate"]
    needed = {name.lstrip("_") for kind, name in symbols if kind == "U" and name[:2] != "__"}
    assert needed <= {"logf", "sqrtf", "memcpy", "memset", "GLOBAL_OFFSET_TABLE_"}
    assert not [name for kind, name in symbols if kind in "bBC"]


def test_own_pilots_are_built_in():
    pilots = Pilots(2 * torch.linalg.qr(Pilots.random(2, 3).matrix.mH).Q.mH)
    np.save("pilots.npy", pilots.matrix)
    assert "U×N" in refusal("export universal -o net.c --bs 8 --ms 3 --pilots pilots.npy")
    cecnn("export universal -o net.c --bs 8 --pilots pilots.npy")
    listed = re.findall(r"X\[\d\] = (.*)", Path("net.h").read_text())
    assert_close([list(map(complex, row.split())) for row in listed], pilots.matrix, 1e-6)
    build("-O0")
    y, noise_var = samples(8, pilots)
    assert_each_close(run(y, noise_var, 2), load("universal").estimate(y, noise_var, pilots))


def test_any_file_name_gives_c_that_links_beside_other_exports(trained):
    prefixes = {
        "my-net v2": "my_net_v2",
        "64x2": "net_64x2",
        "信道": "net",
        "math": "math",
        "dft": "dft",
        'a"\n#error *': "a_error",
        "${work}": "work",
    }
    for name in prefixes:
        cecnn("export", trained, "-o", Path(f"{name}.c"))
    headers = "".join(Path(f"{name}.h").read_text() for name in prefixes)
    functions = ", ".join(f"{prefix}_estimate" for prefix in prefixes.values())
    table = f"void (*all[])(const float *, float, float *, float *) = {{{functions}}};"
    Path("main.cpp").write_text(f"{headers}\n{table}\nint main() {{}}\n")
    succeed(["c++", "-c", "main.cpp"])
    succeed(["cc", *STRICT.split(), "-I.", "main.o", *(f"./{name}.c" for name in prefixes), "-lm"])


def test_a_header_of_the_user_is_not_overwritten(trained):
    Path("main.h").write_text("int mine;")
    assert "did not write it" in refusal("export", trained, "-o main.c")
    assert Path("main.h").read_text() == "int mine;" and not Path("main.c").exists()
    for _ in range(2):
        cecnn("export", trained, "-o net.c")


def test_what_cannot_be_exported_says_why(trained):
    assert "--bs S --ms U" in refusal("export universal -o net.c")
    assert "at least 4" in refusal("export universal -o net.c --bs 3 --ms 1")
    assert "antennas.bs=16" in refusal("export", trained, "-o net.c --bs 8")
    assert ".c or .onnx" in refusal("export", trained, "-o net.cpp")

    class Changed(Cascade):
        pass

    with pytest.raises(InputError, match="no C code"):
        export_c(Changed(), 8, Pilots.dft(1), Path("net.c"))
    diverged = Cascade().requires_grad_(False)
    diverged.first.out.bias.fill_(torch.nan)
    with pytest.raises(InputError, match="NaN"):
        export_c(diverged, 8, Pilots.dft(1), Path("net.c"))
    assert not list(Path().iterdir())
