"""Builds an export with slot_harness.c, and sends it slots."""

import struct
import subprocess

import numpy as np
from grids import observe
from helpers import ROOT, cecnn, succeed

from cecnn import load
from cecnn.channels import Grid, GridPilots

STRICT = "-Wall -Wextra -Wshadow -pedantic -Werror -Wno-psabi"
SANITIZED = "-O0 -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all"
OK, BAD_POINTER, BAD_PRBS, BAD_SYMBOLS, BAD_PORTS, BAD_STRIDES, BAD_VALUES = range(7)
BAD_FORMAT, BAD_ABSENT, BAD_IGNORED = range(7, 10)
BF16, INT16 = 1, 2
UNTOUCHED = 7 + 7j
FIELDS = dict.fromkeys(["prbs", "dmrs", "type", "ports", "noise", "first", "symbols", "written"], 0)


class Receiver:
    def __init__(self, folder, model, array, flags, compiler="cc"):
        self.model, self.array, self.program = load(model), array, folder / "harness"
        cecnn("export", model, "-o", folder / "chest.c", "--array", ",".join(map(str, array)))
        command, built = [compiler, *f"{STRICT} {flags}".split()], folder / "chest.o"
        succeed([*command, "-c", str(folder / "chest.c"), "-o", str(built)])
        files = built, ROOT / "tests/slot_harness.c", "-I", folder, "-o", self.program
        succeed([*command, *map(str, files), "-lm"])
        antennas = int(np.prod(array))
        self.report = np.dtype(
            [
                ("noise_var", "f4"),
                ("doubts", "u4"),
                *((name, "f4", 12) for name in ("power", "delay", "frequency_offset")),
                ("variance", "f4", (12, 14)),
                ("covariance", "c8", (275, antennas, antennas)),
                *((name, "f4", antennas) for name in ("antenna_noise", "antenna_power")),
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
        sent, outputs = b"", []
        for call in calls:
            arrays = [call[name] for name in ("y", "sequence", "h")]
            arrays = [x.astype("c8") if x.dtype.kind == "c" else x for x in arrays]
            arrays.append(np.asarray(call.get("ignored", []), "u1"))
            outputs.append(("h", arrays[2].dtype, arrays[2].shape))
            fields = [call.get(name, 0) for name in FIELDS]
            sent += struct.pack("iIiIfiiI5l", *fields, *call.get("strides", [0] * 5))
            added = [call.get(name, 0) for name in ("y_format", "h_format", "absent")]
            sent += struct.pack("iiQPi4x", *added, 0, call.get("no_covariance", 0))
            sent += struct.pack("4i", *(x.nbytes for x in arrays))
            sent += b"".join(x.tobytes() for x in arrays)
        done = subprocess.run(
            [self.program], input=sent, capture_output=True, env={"ASAN_OPTIONS": "detect_leaks=0"}
        )
        assert done.returncode == 0 and not done.stderr, done.stderr.decode()
        results, start = [], 0
        for output in outputs:
            kind = np.dtype([("code", "i4"), output, ("report", self.report)])
            results.append(tuple(np.frombuffer(done.stdout, kind, 1, start)[0]))
            start += kind.itemsize
        return results
