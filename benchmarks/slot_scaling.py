"""The time of a slot in C by format and array, over that of an earlier release on four antennas.

It needs the project's git history, from which it exports that release.
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import torch

from benchmarks.measure import publish, table
from benchmarks.realtime import ARRAY, BITS, MODEL, ROUNDS, slot_timer, timed_slots
from cecnn import load
from cecnn.ofdm.grid import Panel
from cecnn.ofdm.wideband.export.c_file import generate

BLOCKS = 273
ARRAYS = ARRAY, Panel(2, 1, 4), Panel(2, 2, 4), Panel(2, 2, 8), Panel(2, 4, 8)
Timer = Callable[[], np.ndarray]  # the seconds of each slot


def released_code(commit: str) -> str:
    root = Path(__file__).parents[1]
    archive = subprocess.run(["git", "archive", commit, "src"], cwd=root, capture_output=True)
    if archive.returncode:
        sys.exit(archive.stderr.decode())
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["tar", "x"], input=archive.stdout, cwd=folder, check=True)
        flags = f"export {MODEL} -o chest.c --array {','.join(map(str, ARRAY))}".split()
        script = f"from cecnn.cli.main import main; main({flags})"
        environment = os.environ | {"PYTHONPATH": f"{folder}/src"}
        subprocess.run([sys.executable, "-c", script], cwd=folder, env=environment, check=True)
        return "#define EARLIER_RELEASE\n" + Path(folder, "chest.c").read_text()


def timer(
    code: str, sequence: np.ndarray, slots: np.ndarray, bf16: int = 0, no_covariance: int = 0
) -> Timer:
    library, h = slot_timer(code), np.zeros_like(slots[0])
    if bf16:
        slots = torch.view_as_real(torch.from_numpy(slots)).bfloat16().view(torch.int16).numpy()

    def one(y: np.ndarray) -> float:
        arrays = (x.ctypes.data for x in (y, sequence, h))
        return library.timed_slot(BLOCKS, 1, BITS, bf16, no_covariance, *arrays)

    # The first call only brings the code back into the cache.
    return lambda: np.array([one(y) for y in (slots[-1], *slots)][1:])


def over(measure: Timer, timed: Timer) -> np.ndarray:
    """Each slot's median ratio to the median slot of the measure, which runs just before."""
    ratios = []
    for _ in range(ROUNDS):
        unit = np.median(measure())
        ratios.append(timed() / unit)
    assert (np.array(ratios) > 0).all()
    return np.median(ratios, 0)


def tables(commit: str) -> list[str]:
    sequence, usual, hard = timed_slots(BLOCKS, 1)
    measure, formats, arrays = timer(released_code(commit), sequence, usual), [], []
    for name, bf16 in ("bf16", 1), ("float", 0):
        code = generate(load(MODEL), ARRAY, "chest").code
        ordinary, others = (over(measure, timer(code, sequence, x, bf16)) for x in (usual, hard))
        median = float(np.median(ordinary))
        formats.append((name, median, float(max(*ordinary, *others) / median)))
    for array in ARRAYS:
        code = generate(load(MODEL), array, "chest").code
        _, usual, hard = timed_slots(BLOCKS, 1, array, 2)
        cases = timer(code, sequence, usual, 0, 1), timer(code, sequence, hard[2:6])
        work = int(re.findall(r"WORK_BYTES (\d+)", code)[0]) / 1e6
        arrays.append((array.antennas, *(float(np.median(over(measure, c))) for c in cases), work))
    title = f"Over {commit} on four antennas, which takes {1e6 * np.median(measure()):.0f} µs"
    header = ["antennas", "white noise, no_covariance", "one interferer", "work [MB]"]
    return [
        table(title, ["y and h", "median slot", "slowest over median"], formats),
        table("The same, by array", header, arrays),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", default="22002a8", help="the commit of the release")
    commit = parser.parse_args().against
    publish("slot_scaling", lambda: tables(commit))


if __name__ == "__main__":
    main()
