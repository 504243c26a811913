"""Users' channel files: containers, layouts, and what is refused."""

import io
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
from helpers import QUICK, ROOT, assert_close, cecnn, error, nmse, refusal, rows, simulate
from scipy.io import savemat

from cecnn import load
from cecnn.channels import Pilots
from cecnn.jobs import estimate
from cecnn.storage import writing
from cecnn.storage.reading import open_variables

H = simulate(12, 3, count=20)[0].h.numpy()
EVALUATE = "evaluate channel=file estimators=[ml] hydra.run.dir=r"


def save_h5(path, array):
    with h5py.File(path, "w") as file:
        file["group/H"] = array


def save_v73(path, array):
    with h5py.File(path, "w", userblock_size=512) as file:
        values = array.T
        if np.iscomplexobj(array):
            values = np.rec.fromarrays([values.real, values.imag], names="real,imag")
        file.create_dataset("H", data=values).attrs["MATLAB_class"] = np.bytes_("single")
        file.create_dataset("note", data=np.ones((2, 2, 9), "u2")).attrs["MATLAB_class"] = (
            np.bytes_("char")
        )


def save_npy(path, array):
    with Path(path).open("wb") as file:
        np.save(file, array)


CONTAINERS = {
    "a.npy": save_npy,
    "big endian é.NPY": lambda p, a: save_npy(
        p, np.asfortranarray(a.astype(a.dtype.newbyteorder(">")))
    ),
    "a.npz": lambda p, a: np.savez_compressed(p, channel=a, positions=np.ones((20, 3))),
    "a.mat": lambda p, a: savemat(p, {"s": {"H": a, "name": "text"}, "fc": 3.5e9}),
    "v73.Mat": save_v73,
    "a.h5": save_h5,
}
LAYOUTS = {
    "sample,bs,ms": lambda h: h,
    "ms,bs,sample": lambda h: h.T,
    "sample,complex,ms,bs": lambda h: np.stack([h.real, h.imag], 1).swapaxes(2, 3),
    "sample,sample,bs,sample,ms,sample": lambda h: h.reshape(10, 1, 2, 12, 3, 1).transpose(
        0, 1, 3, 2, 4, 5
    ),
    "sample,vec:12": lambda h: h.swapaxes(1, 2).reshape(20, -1),
}


def read(path, name=None):
    with open_variables(Path(path)) as variables:
        return (variables[name] if name else next(iter(variables.values()))).read()


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plain")
    np.save(folder / "h.npy", H)
    cecnn(
        EVALUATE, f"channel.path={folder}/h.npy channel.axes=[sample,bs,ms] hydra.run.dir={folder}"
    )
    return nmse(folder)


@pytest.mark.parametrize("axes", LAYOUTS)
@pytest.mark.parametrize("name", CONTAINERS)
def test_every_container_and_layout_gives_the_same_result(name, axes, expected):
    CONTAINERS[name](name, 1e-6 * LAYOUTS[axes](H))
    cecnn(EVALUATE, Path(f"channel.path='{name}'"), f"channel.axes=[{axes}]")
    assert nmse("r") == pytest.approx(expected, rel=1e-4)
    assert (rows("r")[0].samples, rows("r")[0].bs, rows("r")[0].ms) == (20, 12, 3)


@pytest.mark.parametrize("axes", LAYOUTS)
@pytest.mark.parametrize(
    ("source", "output"),
    [("a.npy", "o.mat"), ("v73.Mat", "o.npy"), ("a.npz", "o.h5"), ("a.mat", "o.npz")],
)
def test_estimates_keep_the_layout_and_scale(source, output, axes, monkeypatch):
    monkeypatch.setattr(estimate, "PIECE_ENTRIES", 7 * 36)
    CONTAINERS[source](source, 1e-6 * LAYOUTS[axes](H))
    cecnn("estimate", source, "-o", output, "--noise-var 1e-13 --axes", axes.replace("ms", "pilot"))
    assert_close(1e6 * read(output), LAYOUTS[axes](load("universal").estimate(H, 0.1)))


def test_axes_are_inferred_only_where_one_reading_fits(capsys):
    np.save("h.npy", np.concatenate([H, 0 * H[:2]]).T)
    assert "channel.axes=[" in refusal(EVALUATE, "channel.path=h.npy")
    assert "--axes" in refusal("estimate h.npy -o o.npy")
    cecnn(EVALUATE, "channel.path=h.npy antennas.bs=12 antennas.ms=3")
    assert "as ms,bs,sample: 22 samples of 12×3; dropped 2 all-zero" in capsys.readouterr().out


def test_the_default_array_size_never_settles_the_axes():
    np.save("h.npy", np.ones((64, 16, 2), complex))
    assert "several ways" in refusal(EVALUATE, "channel.path=h.npy")


def test_pilots_and_noise_are_found_inside_a_struct():
    pilots = np.array([[0, 1, 0], [2j, 0, 0], [0, 0, 1]]) / [[1], [2], [1]]
    savemat("s.mat", {"s": {"Y": H, "pilots": pilots, "noise": 0.1}})
    cecnn("estimate s.mat -o h.npy --axes sample,bs,pilot --noise-var s.noise")
    assert_close(np.load("h.npy"), load("universal").estimate(H, 0.1, pilots))


def test_generate_overwrites_neither_its_pilots_nor_its_other_points():
    np.savez("x.npz", pilots=np.eye(2))
    assert "overwrite" in refusal("generate output=x.npz pilots.kind=file pilots.path=x.npz")
    assert "earlier point" in refusal("generate -m samples=2 seed=0,1 output=d_${snr}.npz")


def test_a_missing_ms_axis_means_one_antenna():
    savemat("h.mat", {"H": H[:, :, 0].T})
    for axes in ("bs,sample", "bs,sample,ms"):  # MATLAB drops a trailing axis of length 1
        cecnn(EVALUATE, f"channel.path=h.mat channel.axes=[{axes}]")
        assert (rows("r")[0].bs, rows("r")[0].ms) == (12, 1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("", "a (20×12×3 complex64), b (20×12×3 complex64), c (20×12×3 float32). Add channel.key"),
        ("channel.key=d", "no numeric variable 'd'"),
        ("channel.key=a channel.axes=[sample,bs]", "each of its 3 axes"),
        ("channel.key=a channel.axes=[sample,rx,tx]", "'rx' is none of"),
        ("channel.key=a channel.axes=[sample,sample,vec]", "vec:S"),
        ("channel.key=c channel.axes=[sample,bs,ms]", "it is real"),
        ("channel.key=b channel.axes=[sample,bs,ms]", "Sample 4"),
        ("channel.key=a channel.axes=[sample,bs,ms] antennas.bs=64", "antennas.bs is 64"),
        ("channel.key=a channel.axes=[sample,bs,ms] estimators=[genie]", "a channel file has none"),
    ],
)
def test_unclear_files_get_the_option_to_add(options, message):
    np.savez("h.npz", a=H, b=np.where(np.arange(20)[:, None, None] == 4, np.nan, H), c=H.real)
    assert message in refusal(EVALUATE, "channel.path=h.npz", options)


def damaged_files():
    for name, save in CONTAINERS.items():
        save(name, H)
        whole = Path(name).read_bytes()
        for prefix, content in (
            ("cut", whole[: len(whole) // 2]),
            ("empty", b""),
            ("text", b"1,2\n" * 99),
        ):
            Path(prefix + name).write_bytes(content)
            yield prefix + name
    header = io.BytesIO()
    claim = {"descr": "<c8", "fortran_order": False, "shape": (10**12, 12, 3)}
    np.lib.format.write_array_header_1_0(header, claim)
    Path("huge.npy").write_bytes(header.getvalue())
    with zipfile.ZipFile("huge.npz", "w") as archive:
        archive.write("huge.npy")
    with h5py.File("huge.h5", "w") as file:
        file.create_dataset("Y", claim["shape"], "c8", chunks=(1, 12, 3))
    np.save("pickle.npy", np.array([{"Y": H}]))
    np.save("nan.npy", np.concatenate([H, np.nan * H]))
    np.save("none.npy", H[:0])
    yield from (
        "huge.npy",
        "huge.npz",
        "huge.h5",
        "pickle.npy",
        "nan.npy",
        "none.npy",
        "absent.npy",
    )


def test_damaged_files_get_one_line_and_leave_no_output():
    for name in damaged_files():
        assert name in refusal("estimate", Path(name), "-o out/h.npy --axes sample,bs,pilot")
        assert not list(Path("out").glob("*"))


def test_estimate_will_not_overwrite_its_input():
    np.save("y.npy", H)
    Path("link.npy").symlink_to("y.npy")
    assert "overwrite" in refusal("estimate y.npy -o link.npy --axes sample,bs,pilot")


@pytest.mark.parametrize("name", ["d.npz", "d.mat", "v73.mat", "d.h5"])
def test_generated_data_feed_the_other_commands(name, monkeypatch):
    if name == "v73.mat":
        monkeypatch.setattr(writing, "LARGEST_V5", 0)
    scenario = "antennas.bs=16 pilots.count=4 samples=1100"
    cecnn("generate", scenario, f"output={name}")
    assert [path.name for path in Path().iterdir()] == [name]
    cecnn("generate", scenario, "output=again.npz")
    h, y, pilots, noise_var = (read(name, key) for key in ("H", "Y", "pilots", "noise_var"))
    assert np.array_equal(y, np.load("again.npz")["Y"])
    assert error(y, h @ pilots) == pytest.approx(noise_var.mean(), rel=0.02)
    cecnn("estimate", name, "-o known.mat --noise-var noise_var")
    assert_close(read("known.mat", "H"), load("universal").estimate(y, noise_var.ravel(), pilots))
    cecnn("estimate", name, "-o blind.npy --noise-var estimate")
    assert_close(np.load("blind.npy"), load("universal").estimate(y, None, pilots))
    cecnn(EVALUATE, f"channel.path={name}")
    assert rows("r")[0].samples == 1100


def test_a_pilot_file_serves_training_and_estimation():
    pilots = Pilots.random(2, 3).matrix.numpy()
    savemat("x.mat", {"X": pilots})
    cecnn("train", QUICK, "pilots.kind=file pilots.path=x.mat hydra.run.dir=r")
    np.save("y.npy", simulate(16, 2, Pilots(pilots), 5)[1])
    assert "Train a model" in refusal(
        "estimate y.npy -o h.npy --pilots x.mat --axes sample,bs,pilot"
    )
    assert "transpose" in refusal("train antennas.ms=3 pilots.kind=file pilots.path=x.mat")
    Path("x.mat").unlink()
    cecnn("estimate y.npy -o h.npy --model r --noise-var 0.3")
    assert_close(np.load("h.npy"), load("r").estimate(np.load("y.npy"), 0.3, pilots))
    cecnn("evaluate checkpoint=r samples=200 estimators=[ls] hydra.run.dir=e")
    assert nmse("e") == pytest.approx(nmse("r"))


def test_what_was_fitted_on_a_file_is_tested_on_its_test_split_only():
    fixed = simulate(8, 2, count=1, seed=1)[0].h + 0.2 * simulate(8, 2, count=300)[0].h
    np.save("h.npy", fixed)
    file = "channel=file channel.path=h.npy antennas.bs=8 antennas.ms=2"
    cecnn("train model=cascade recipe.epochs=1 recipe.batches=40", file, "hydra.run.dir=t")
    assert nmse("t")["cascade"] < 1.15 * nmse("t")["lmmse"] < 0.5 * nmse("t")["universal"]
    for options, samples in (
        ("checkpoint=t seed=5", 30),
        (f"{file} estimators=[lmmse]", 30),
        (file, 300),
    ):
        cecnn("evaluate", options, "hydra.run.dir=e")
        assert rows("e")[0].samples == samples
    assert "split_seed=0" in refusal("evaluate checkpoint=t channel=file channel.split_seed=1")
    np.save("h.npy", fixed.conj().resolve_conj())
    assert "has changed" in refusal("train resume=t recipe.epochs=2")
    y = fixed[:3] + 0.3
    assert_close(1e6 * load("t").estimate(1e-6 * y, 3e-13), load("t").estimate(y, 0.3))
    assert not load("t").estimate(0 * y, 0.3).any()


@pytest.mark.parametrize(("profile", "target"), [("A", 0.037), ("C", 0.041)])
def test_universal_on_matlab_cdl_channels(profile, target):
    path = ROOT.parent / f"shared/channels/H_16x64_MIMO_CDL_{profile}_ULA_test.mat"
    if not path.exists():
        pytest.skip("the CDL files are not part of the repository")
    cecnn(
        EVALUATE,
        Path(f"channel.path='{path}'"),
        "channel.axes=[ms,bs,sample] estimators=[universal]",
    )
    assert nmse("r")["universal"] <= target
