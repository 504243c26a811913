"""What MATLAB, Octave and recorders store in place of a plain complex array."""

import re
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from helpers import ROOT, assert_close, cecnn, refusal, rows, simulate
from scipy.io import savemat
from scipy.sparse import csc_array, issparse

from cecnn import load
from cecnn.storage.pilot_file import read_pilots
from cecnn.storage.reading import open_variables

Y = simulate(12, 3, count=20)[1].numpy()
M = np.array([[1, 2, 3], [4, 5, 6]])
PILOTS = np.array([[0, 1, 0], [0, 0, 1j], [1, 0, 0]])
OCTAVE = ROOT / "tests/octave"
AXES = "--axes sample,bs,pilot"


def contents(path):
    with open_variables(Path(path)) as variables:
        return {name: v.read() for name, v in variables.items()}, variables.skipped


def assert_estimates(arguments, y=Y, pilots=None):
    cecnn("estimate", arguments, "-o h.npy --noise-var 0.3")
    assert_close(np.load("h.npy"), load("universal").estimate(y, 0.3, pilots))


def cell(arrays, shape=(-1, 1)):
    cells = np.empty(len(arrays), object)
    for place, array in enumerate(arrays):
        cells[place] = array
    return cells.reshape(shape)


def save_v73(path, variables):
    def stored(values):
        if np.iscomplexobj(values):
            return np.rec.fromarrays([values.real, values.imag], names="real,imag")
        return values

    def put(group, name, value):
        kind = "double"
        if isinstance(value, dict):
            node, kind = group.create_group(name), "struct"
            for item in value.items():
                put(node, *item)
        elif isinstance(value, str):
            node, kind = group.create_dataset(name, data=[[ord(c)] for c in value]), "char"
        elif issparse(value):
            node = group.create_group(name)
            node.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
            node["jc"], node["ir"] = value.indptr.astype("u8"), value.indices.astype("u8")
            node["data"] = stored(value.data)
        elif value.dtype == object:
            store = file.require_group("#refs#")
            links = [put(store, str(len(store)), inner).ref for inner in value.T.flat]
            links = np.array(links, h5py.ref_dtype).reshape(value.T.shape)
            node, kind = group.create_dataset(name, data=links), "cell"
        else:
            node = group.create_dataset(name, data=stored(value.T))
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    with h5py.File(path, "w", userblock_size=512) as file:
        for item in variables.items():
            put(file, *item)


def save_h5(path, variables):
    with h5py.File(path, "w") as file:
        file.update(variables)


both_mat_formats = pytest.mark.parametrize("save", [savemat, save_v73])


@pytest.mark.parametrize("name", ["text.mat", "text.h5", "text.txt", "hdf5.h5", "hdf5.mat"])
def test_octave_files_hold_what_octave_saw(name):
    shutil.copy(next(OCTAVE.glob(f"{name[:4]}.*")), name)
    if name == "text.txt":
        Path(name).write_bytes(Path(name).read_bytes().replace(b"\n", b"\r\n"))
    found, skipped = contents(name)
    expected = {
        "Y": (np.arange(1, 13) + 1j * np.arange(13, 25)).reshape(2, 3, 2, order="F"),
        "M": M,
        "whole": M,
        "scalar": [[0.25]],
        "diagonal": 2j * np.eye(2, 3),
        "permutation": np.eye(3)[:, [1, 2, 0]],
        "thin": [[1, 0, 2], [0, 3j, 0]],
        "c": M + np.arange(6).reshape(2, 3, 1, 1),
        "s/inner": M,
        "users/h": [M, -M],
        "last": [[np.nan, -np.inf, 7]],
    }
    assert set(found) == set(expected) and set(skipped) == {"label", "handle"}
    for key, values in expected.items():
        assert np.array_equal(found[key], values, equal_nan=True), key
    assert found["last"].dtype == np.float32


def test_an_octave_dataset_named_in_full_keeps_hdf5s_order():
    with open_variables(OCTAVE / "hdf5.h5") as variables:
        assert np.array_equal(variables.find("/M/value").read(), M.T)


def test_a_cut_octave_file_is_refused():
    text = (OCTAVE / "text.mat").read_bytes()
    for end, cause in ((b" (9,21)", "Y needs 24 numbers"), (b"# name: <cell", "ends inside c")):
        Path("cut.mat").write_bytes(text[: text.index(end)])
        assert cause in refusal("estimate cut.mat -o h.npy")


@both_mat_formats
def test_sparse_pilots_are_used(save):
    save("y.mat", {"Y": Y, "pilots": csc_array(PILOTS)})
    assert_estimates(f"y.mat {AXES}", pilots=PILOTS)
    save("x.mat", {"X": csc_array(np.eye(2, 3))})
    assert np.array_equal(read_pilots(Path("x.mat")).matrix, np.eye(2, 3))


@both_mat_formats
def test_cells_are_samples(save, capsys):
    save(
        "y.mat", {"c": cell(Y), "X": PILOTS, "params": {"n": np.array([[16.0, 1, 1]]), "by": "me"}}
    )
    assert_estimates(f"y.mat {AXES}")
    assert "Skipped in y.mat: params/by (text)" in capsys.readouterr().out
    assert_estimates("y.mat --axes bs,pilot")
    assert_estimates("y.mat --pilots X", pilots=PILOTS)
    assert "come first" in refusal("estimate y.mat -o h.npy --axes bs,pilot,sample")
    cecnn(
        "evaluate channel=file channel.path=y.mat antennas.bs=12 antennas.ms=3 estimators=[ls]",
        "hydra.run.dir=r",
    )
    assert rows("r")[0].samples == 20


@both_mat_formats
def test_grids_of_cells_and_cells_of_structs(save):
    save("grid.mat", {"c": cell(Y, (4, 5))})
    assert_estimates("grid.mat --axes sample,sample,bs,pilot", Y.reshape(4, 5, 12, 3))
    save("users.mat", {"user": cell([{"rx": y, "pilots": PILOTS} for y in Y], (1, -1))})
    assert_estimates("users.mat", pilots=PILOTS)


@both_mat_formats
@pytest.mark.parametrize("key", ["", "--key c"])
def test_unequal_cells_are_named_and_nothing_stands_in_for_them(save, key):
    save("y.mat", {"c": cell([Y[0], Y[1, :8]]), "X": PILOTS})
    message = refusal("estimate y.mat -o h.npy", AXES, key)
    assert "c (cells of unequal sizes, such as 12×3 and 8×3)" in message


def test_only_small_cells_yield_to_a_plain_array():
    savemat("y.mat", {"rx": Y, "gains": cell(Y[:, :1, :2])})
    assert_estimates(f"y.mat {AXES}")
    savemat("y.mat", {"rx": cell(Y), "truth": 2 * Y})
    assert "leaves open" in refusal("estimate y.mat -o h.npy", AXES)


@pytest.mark.parametrize(
    "names",
    [
        "Y_real Y_imag",
        "Yre Yim",
        "Yr Yi",
        "rx_I rx_Q",
        "realY imagY",
        "rxReal rxImag",
        "rx_real_test rx_imag_test",
        "Y/re Y/im",
        "I Q",
        "real imaginary",
    ],
)
def test_real_and_imaginary_parts_are_joined(names):
    y, (real, imag) = Y[..., :2], names.split()
    save_h5("y.h5", {imag: y.imag, real: y.real, "fc": 3.5e9})
    assert_estimates(f"y.h5 {AXES}", y)
    assert_estimates(f"y.h5 {AXES} --key {real}", y)


def test_parts_serve_pilots_and_are_never_joined_across_sizes():
    parts = {"Y_real": Y.real, "Y_imag": Y.imag, "pilots_re": PILOTS.real, "pilots_im": PILOTS.imag}
    savemat("y.mat", parts)
    assert_estimates(f"y.mat {AXES}", pilots=PILOTS)
    savemat("y.mat", parts | {"Y_imag": Y.imag[1:]})
    assert "Y_real and Y_imag differ in size" in refusal("estimate y.mat -o h.npy")
    np.save("real.npy", Y.real[..., :2])
    assert "NAME_real and NAME_imag" in refusal("estimate real.npy -o h.npy", AXES)


@pytest.mark.parametrize("fields", ["re,im", "Q,I", "r,i", "Real,Imag", "time,I,Q"])
@pytest.mark.parametrize("name", ["y.npy", "y.npz", "y.h5", "y.mat"])
def test_integer_fields_are_complex_numbers(name, fields):
    y = np.round(1000 * Y[:3])
    records = np.zeros(y.shape, [(field, ">i2") for field in fields.split(",")])
    real, imag = ("I", "Q") if "Q" in fields else fields.split(",")
    records[real], records[imag] = y.real, y.imag
    save = {"npy": np.save, "npz": np.savez}.get(name[2:])
    if save:
        save(name, records)
    else:
        (savemat if name == "y.mat" else save_h5)(name, {"Y": records})
    assert_estimates(f"{name} {AXES}", y)


def test_a_field_may_hold_a_matrix():
    records = np.zeros(20, [("time", "f8"), ("rx", "c8", (12, 3))])
    records["rx"] = Y
    np.save("y.npy", records)
    save_h5("y.h5", {"log": records})
    for name in ("y.npy", "y.h5"):
        assert_estimates(f"{name} {AXES}")


@pytest.mark.parametrize("name", ["y.csv", "y.txt", "y.fc32", "y.cf64", "y.sc16", "y.bin"])
def test_the_advice_for_other_files_works(name):
    y = np.round(100 * Y)
    if name in ("y.csv", "y.txt"):
        y = y[..., 0]
        np.savetxt(name, y, delimiter="," if name == "y.csv" else " ")
    elif name == "y.sc16":
        y = np.stack([y.real, y.imag], -1).astype("i2")
    y = y.astype("c16") if name == "y.cf64" else y
    if not Path(name).exists():
        y.tofile(name)
    message = refusal("estimate", name, "-o h.npy")
    exec(re.search(r"numpy\.save\(.*\)\)", message)[0], {"numpy": np, "S": 12, "N": 3})
    assert np.array_equal(np.load("y.npy"), y) and "torch" not in message


@pytest.mark.parametrize(
    ("name", "start", "advice"),
    [
        ("y.pt", b"PK", "tensor.numpy()"),
        ("y.mat", b"Octave-1-L\0", "save -v7"),
        ("y.mat", b"\x1f\x8b", "gzip"),
        ("y.mat", b" 1.0e+00 2.0e+00\n", "save -ascii"),
        ("y", b"\x93NUMPY", "end in .npy"),
    ],
)
def test_other_formats_are_told_apart(name, start, advice):
    Path(name).write_bytes(start)
    assert advice in refusal("estimate", name, "-o h.npy")
    assert "Cannot write h.csv" in refusal("estimate", name, "-o h.csv")


def test_one_unreadable_variable_is_skipped_by_name():
    found, skipped = contents(OCTAVE / "sparse_logical.mat")
    assert np.array_equal(found["Y"], np.arange(1, 25).reshape(2, 4, 3, order="F") + 1j)
    assert found["last"] == 7 and list(skipped) == ["mask"]
