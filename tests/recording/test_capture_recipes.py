"""The recipes of docs/capture.md, on files made here."""

import re
import struct
from pathlib import Path

import numpy as np
import pytest
import sigmf
from helpers import ROOT, assert_close, cecnn, refusal

from cecnn.channels import Grid, GridPilots

PAGE = (ROOT / "docs/capture.md").read_text("utf-8")
CSI, SIGMF = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)
TONES = np.r_[-28:-1:2, -1, 1:28:2, 28]


def intel_record(csi):
    """For whole numbers (30, 3, streams): each tone has 3 spare bits, then 8 for each part."""
    parts = np.stack([csi.real, csi.imag], -1).astype(np.int8).reshape(30, -1).view(np.uint8)
    bits = np.pad(np.unpackbits(parts, 1, bitorder="little"), ((0, 0), (3, 0)))
    payload = np.packbits(bits, bitorder="little").tobytes()
    levels, ports = (40, 40, 40, -90, 30), 0b100100
    head = struct.pack("<IHHBB3BbBBHH", 0, 0, 0, *csi.shape[1:], *levels, ports, len(payload), 0)
    return struct.pack(">HB", 1 + len(head) + len(payload), 0xBB) + head + payload


def test_a_csi_log_becomes_a_grid():
    rng = np.random.default_rng(0)
    gains = 60 * np.exp(2j * np.pi * rng.random((4, 1, 3, 2)))
    true = gains * np.exp(-2j * np.pi * 0.03 * np.arange(-28, 29))[:, None, None]
    csi = true[:, TONES + 28].round()
    Path("log.dat").write_bytes(b"".join(map(intel_record, [csi[0, ..., :1], *csi])))
    exec(CSI, {})
    assert np.array_equal(np.load("csi.npz")["H"][:, TONES + 28], csi)
    cecnn(re.search(r"cecnn (estimate .*)", PAGE)[1])
    assert_close(np.load("denoised.npz")["H"], true, 0.03)
    assert "docs/capture.md has a recipe with the csiread" in refusal("inspect log.dat")


def test_a_sigmf_recording_becomes_a_grid(capsys):
    rng, grid, rate = np.random.default_rng(0), Grid(14, 288, 30e3), 15.36e6
    levels = (2 * rng.integers(4, size=(2, 14, 288)) - 3) / 10**0.5
    pilots = GridPilots.dmrs(grid, 1, [2, 11], slot=0, n_id=1)
    sent = (levels[0] + 1j * levels[1]) * pilots.usual_data[0].numpy() + pilots.values[0].numpy()
    symbols = np.fft.ifft(np.roll(np.pad(sent, ((0, 0), (0, 224))), -144, 1))
    x = np.concatenate([np.r_[one[-(36 if t else 44) :], one] for t, one in enumerate(symbols)])
    x = np.r_[np.zeros(1000), x * np.exp(2j * np.pi * 250 / rate * np.arange(len(x))), np.zeros(50)]
    x = x[:, None] * [1, 0.5j] + 1e-3 * rng.standard_normal((len(x), 2))
    x.astype(np.complex64).tofile("uplink.sigmf-data")
    about = {"core:datatype": "cf32_le", "core:sample_rate": rate, "core:num_channels": 2}
    recording = sigmf.SigMFFile(data_file="uplink.sigmf-data", global_info=about)
    recording.add_capture(0)
    recording.tofile("uplink.sigmf-meta")
    exec(SIGMF, {})
    assert_close(np.load("uplink.npz")["Y"][0], sent * np.array([1, 0.5j])[:, None, None], 0.05)
    cecnn(re.search(r"cecnn (inspect uplink.*)", PAGE)[1])
    assert float(re.search(r"\nwideband .*? ± \S+ +(\S+)", capsys.readouterr().out)[1]) < -30


@pytest.mark.parametrize("name", ["a.sigmf-meta", "a.sigmf-data", "a.sigmf", "a.pcap", "a.cfile"])
def test_the_error_for_a_capture_points_to_the_recipes(name):
    Path(name).write_bytes(bytes(range(256)))
    assert "docs/capture.md" in refusal("inspect", name)
