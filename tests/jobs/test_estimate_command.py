"""Where `cecnn estimate` takes the noise and the pilots from, and what it says."""

from pathlib import Path

import h5py
import numpy as np
import pytest
from helpers import assert_close, cecnn, refusal, simulate
from scipy.io import savemat

from cecnn import load
from cecnn.channels import Pilots
from cecnn.storage.layout import Layout

PILOTS = Pilots.dft(3, 8).matrix.numpy()
Y = simulate(32, 3, Pilots(PILOTS), count=20)[1].numpy()
ESTIMATE = "estimate -o h.npy --axes sample,bs,pilot"


def assert_estimated_with(noise_var, pilots=PILOTS, y=Y):
    assert_close(np.load("h.npy"), load("universal").estimate(y, noise_var, pilots))


@pytest.mark.parametrize("noise_var", [2.0, np.linspace(1, 3, 20)])
def test_the_files_noise_variance_comes_first(noise_var, capsys):
    savemat("y.mat", {"s": {"Y": Y, "pilots": PILOTS, "noise_var": noise_var}})
    cecnn(ESTIMATE, "y.mat")
    assert "from s/noise_var in y.mat" in capsys.readouterr().out
    assert_estimated_with(noise_var)
    for option, used in (("estimate", None), ("0.01", 0.01)):
        cecnn(ESTIMATE, "y.mat --noise-var", option)
        assert_estimated_with(used)
    assert "spare pilots (N − U = 5)" in capsys.readouterr().out


def test_a_variable_named_estimate_is_still_a_variable():
    np.savez("y.npz", Y=Y, pilots=PILOTS, estimate=2.0)
    cecnn(ESTIMATE, "y.npz --noise-var estimate")
    assert_estimated_with(2.0)


@pytest.mark.parametrize(
    ("noise_var", "cause"),
    [(-10.0, "positive"), (np.ones(7), "does not fit the samples"), ("low", "(text)")],
)
def test_an_unusable_noise_variance_is_named(noise_var, cause, capsys):
    np.savez("y.npz", Y=Y, pilots=PILOTS, noise_var=noise_var)
    assert cause in refusal(ESTIMATE, "y.npz --noise-var noise_var")
    cecnn(ESTIMATE, "y.npz")
    assert cause in capsys.readouterr().err.partition("warning: ")[2]
    assert_estimated_with(None)


def test_a_damaged_noise_variable_is_not_called_a_bad_option():
    with h5py.File("y.h5", "w") as file:
        file["Y"] = Y
        chunk = file.create_dataset("n", data=np.ones(20), compression="gzip").id.get_chunk_info(0)
    with Path("y.h5").open("rb+") as file:
        file.seek(chunk.byte_offset)
        file.write(bytes(chunk.size))
    assert "--noise-var: Cannot read y.h5" in refusal(ESTIMATE, "y.h5 --noise-var n")


@pytest.mark.parametrize("stored", [PILOTS, PILOTS.T, PILOTS.conj().T])
@pytest.mark.parametrize("others", [{}, {"positions": np.ones((20, 3))}])
def test_the_hint_at_unused_pilots_works(stored, others, capsys):
    savemat("y.mat", {"Y": Y, "X": stored, **others})
    cecnn(ESTIMATE, "y.mat --noise-var 0.3")
    (hint,) = (line for line in capsys.readouterr().out.splitlines() if "is not used" in line)
    cecnn(ESTIMATE, "y.mat --noise-var 0.3", hint.partition(", add ")[2])
    assert_estimated_with(0.3)


def test_tall_pilots_are_not_turned_by_guessing():
    pilots = Pilots.dft(8).matrix.numpy()[[0, 1, 7]]  # their conjugates span the same rows
    savemat("y.mat", {"Y": simulate(32, 3, Pilots(pilots), 20)[1].numpy(), "pilots": pilots.T})
    assert "Y = H Xᵀ or Y = H Xᴴ" in refusal(ESTIMATE, "y.mat")


def test_unreadable_pilots_get_a_warning(capsys):
    np.savez("y.npz", Y=Y, pilots=np.eye(8, dtype=bool))
    cecnn(ESTIMATE, "y.npz --noise-var 0.3")
    assert "warning: y.npz: pilots (booleans) is not used" in capsys.readouterr().err


@pytest.mark.parametrize("zeros", [3, 20])
def test_zeros_get_a_note(zeros, capsys):
    np.save("y.npy", Y * (np.arange(20) >= zeros)[:, None, None])
    cecnn(ESTIMATE, "y.npy")
    assert f"{zeros} of 20 samples are all zero" in capsys.readouterr().out
    assert not np.load("h.npy")[:zeros].any()


@pytest.mark.parametrize("shape", [(101, 1), (11, 1), (3, 11), (21, 3)])
def test_no_piece_is_tiny(shape):
    visits = np.zeros((*shape, 1), int)
    for index in Layout(("sample", "sample", "bs"), visits.shape).pieces(10):
        visits[index] += 1
        assert 5 <= visits[index].size <= 10
    assert (visits == 1).all()


@pytest.mark.parametrize(
    "others",
    [
        {"Pilots": PILOTS, "Noise_Var": 2.0},
        {"tx": {"PILOTS": PILOTS[None]}, "noiseVar": 2.0},
        {"pilots": np.stack([PILOTS.real, PILOTS.imag], -1), "noise_var": 2.0},
        {"pilots": np.stack([PILOTS.real, PILOTS.imag]), "noise_var": 2.0},
    ],
)
def test_pilots_and_noise_are_found_in_any_case_place_and_form(others, capsys):
    savemat("y.mat", {"rx": {"y": Y}, **others})
    cecnn(ESTIMATE, "y.mat")
    assert "warning" not in capsys.readouterr().err
    assert_estimated_with(2.0)


def test_the_pilots_of_another_y_are_only_named(capsys):
    savemat("y.mat", {"a": {"Y": Y}, "b": {"Y": Y, "pilots": PILOTS}})
    cecnn(ESTIMATE, "y.mat --key a.Y --noise-var 2")
    assert "--pilots b/pilots" in capsys.readouterr().err
    assert_estimated_with(2.0, None)
