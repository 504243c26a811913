import os
import pickle
import shutil
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import torch
from exportable import assert_each_close, cnn, samples, universal
from helpers import cecnn, refusal, simulate

from cecnn import EstimateWarning, InputError, load
from cecnn.channels import Pilots
from cecnn.native import build

TINY = "int answer(void) { return 42; }"


@pytest.fixture(scope="module")
def both():
    network = load("universal")
    return network, network.native(bs=64, ms=2)


@pytest.mark.parametrize(
    "make",
    [
        lambda: universal(45, 9),
        lambda: cnn(64, Pilots.dft(16)),
        lambda: cnn(1000, Pilots.dft(1), "softmax"),
        lambda: cnn(12, Pilots.random(2, 3)),
    ],
)
def test_native_equals_torch(make):
    network, bs, pilots = make()
    y, noise_var = samples(bs, pilots)
    fast = network.native(bs=bs, ms=pilots.ms)
    assert_each_close(fast.estimate(y, noise_var), network.estimate(y, noise_var))


def test_every_form_of_input_gives_what_torch_gives(both):
    network, fast = both
    y, noise_var = samples(64, Pilots.dft(2))
    wide, tensor = y.astype("c16"), torch.from_numpy(y)
    shifted = np.frombuffer(b" " + y.tobytes(), "c8", offset=1).reshape(y.shape)
    other = Pilots(3 * Pilots.dft(2, 5).matrix)
    for arguments in [
        (y[0], 3),
        (y[0], np.float32(3)),
        (y.reshape(3, 3, 64, 2), noise_var.reshape(3, 3)),
        (y[:4].reshape(2, 2, 64, 2), noise_var[:2, None]),
        (y[::-1], noise_var[::-1]),
        (np.asfortranarray(y), noise_var.tolist()),
        (y.astype(">c8"), noise_var.astype(">f8")),
        (shifted, noise_var),
        (y[:0], 1.0),
        (y[3:4] * np.float32(1e-24), noise_var[3] * 1e-48),
        (y[4:5], 1e-80),
        (wide * 1e100, noise_var * 1e200),
        (wide * 1e-100, noise_var * 1e-200),
        (tensor, torch.from_numpy(noise_var)),
        (tensor.conj(), noise_var),
        (tensor.clone().requires_grad_(), noise_var),
        (simulate(64, 2)[1], None),
        (*samples(64, other), other.matrix),
    ]:
        actual, expected = fast.estimate(*arguments), network.estimate(*arguments)
        assert type(actual) is type(expected)
        assert_each_close(np.asarray(actual), np.asarray(expected))
    with pytest.warns(EstimateWarning):
        assert_each_close(
            fast.estimate(y.real, noise_var), network.estimate(y.real + 0j, noise_var)
        )


@pytest.mark.parametrize("count", [1, 3])
def test_a_faint_batch_is_revised_as_in_torch(count):
    network, pilots = load("universal"), Pilots.dft(1, count)
    fast = network.native(bs=8, pilots=pilots)
    for snr in (-30, 5):
        _, y, noise_var = simulate(8, 1, pilots, 2000, snr)
        whole = fast.estimate(y, noise_var).numpy()
        assert_each_close(whole, network.estimate(y, noise_var, pilots).numpy())
        assert np.array_equal(whole[0], fast.estimate(y[0], noise_var[0])) == (snr == 5)


def test_bad_input_gets_the_usual_messages(both):
    y = np.ones((3, 64, 2), "c8")
    spoiled = y.copy()
    spoiled[2, 63, 1] = np.inf
    for arguments in [
        (spoiled, 1.0),
        (np.full((64, 2), np.nan, "c16"), 1.0),
        *((y, bad) for bad in (0, -1.0, np.nan, np.inf, 1j, True, np.ones(2), np.r_[1.0, 0, 1])),
        (y[:0], -1.0),
        (y[0, 0], 1.0),
        (y, 1.0, Pilots.random(2, 2)),
    ]:
        messages = []
        for estimator in both:
            with pytest.raises(InputError) as caught:
                estimator.estimate(*arguments)
            messages.append(str(caught.value))
        assert messages[0] == messages[1]
    with pytest.raises(InputError, match=r"native\(bs=32, ms=2\)"):
        both[1].estimate(y[:, :32], 1.0)
    with pytest.raises(InputError, match="Pass bs= and ms="):
        both[0].native()


def test_threads_and_pickles_change_nothing(both, monkeypatch):
    fast = both[1]
    _, y, noise_var = simulate(64, 2, count=101, snr=torch.linspace(0, 20, 101))
    expected = torch.stack([fast.estimate(*sample) for sample in zip(y, noise_var, strict=True)])
    with ThreadPoolExecutor(4) as pool:
        assert torch.equal(torch.stack(list(pool.map(fast.estimate, y, noise_var))), expected)

    copy, asked = pickle.loads(pickle.dumps(fast)), []
    call = copy._library.estimate_batch
    copy._library.estimate_batch = lambda *a: asked.append(a[-1]) or call(*a)
    for threads in (1, 3):
        monkeypatch.setattr(torch, "get_num_threads", lambda threads=threads: threads)
        assert torch.equal(copy.estimate(y, noise_var), expected)
    assert asked == [1, 3]


@pytest.fixture
def cache(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    return tmp_path / "cecnn"


@pytest.fixture
def builds(monkeypatch):
    calls, compile_ = [], build._compile
    monkeypatch.setattr(build, "_compile", lambda *a: calls.append(a) or compile_(*a))
    return calls


def test_the_cache_is_private_and_tells_sources_and_targets_apart(cache, builds, monkeypatch):
    assert [build.load_library(TINY).answer() for _ in range(2)] == [42, 42]
    assert len(builds) == 1
    assert [path.stat().st_mode & 0o77 for path in (cache, *cache.iterdir())] == [0, 0]
    assert build.load_library(TINY.replace("42", "7")).answer() == 7
    command, macros = build._compiler()
    monkeypatch.setattr(build, "_compiler", lambda: (command, macros + "#define OTHER_CPU 1"))
    build.load_library(TINY)
    assert len(builds) == 3


def test_a_damaged_library_is_built_anew(cache, builds):
    build.load_library(TINY)
    (path,) = cache.iterdir()
    start = path.read_bytes()[:1000]
    path.unlink()  # this process has it mapped
    path.write_bytes(start)
    assert build.load_library(TINY).answer() == 42
    assert len(builds) == 2 and path.stat().st_size > 1000


@pytest.mark.parametrize("fault", ["open to all", "another's", "a file"])
def test_an_unsafe_or_unusable_cache_is_left_alone(fault, cache, monkeypatch):
    cache.touch() if fault == "a file" else cache.mkdir(0o700)
    if fault == "open to all":
        cache.chmod(0o777)
    if fault == "another's":
        monkeypatch.setattr(os, "geteuid", lambda: cache.stat().st_uid + 1)
    assert build.load_library(TINY).answer() == 42
    assert not list(cache.parent.rglob("*.so"))


def test_without_a_compiler_only_native_fails(trained, monkeypatch):
    network = load(trained)
    monkeypatch.setenv("CC", "false")
    with pytest.raises(InputError, match="does not work as a C compiler"):
        network.native()
    monkeypatch.delenv("CC")
    monkeypatch.setenv("PATH", "")
    with pytest.raises(InputError, match="No C compiler"):
        network.native()
    np.save("y.npy", np.ones((3, 16, 4), "c8"))
    estimate = ("estimate y.npy -o h.npy --noise-var 1 --model", trained)
    assert "No C compiler" in refusal(*estimate, "--native")
    assert not Path("h.npy").exists()
    cecnn(*estimate)
    cecnn("export", trained, "-o net.c")


@pytest.mark.skipif(not shutil.which("g++"), reason="needs g++")
def test_a_cpp_compiler_and_hidden_symbols_serve(trained, monkeypatch):
    monkeypatch.setenv("CC", "g++ -fvisibility=hidden")
    network = load(trained)
    y = simulate(16, 2, network.pilots)[1]
    assert_each_close(network.native().estimate(y, 0.1).numpy(), network.estimate(y, 0.1).numpy())


@pytest.mark.parametrize("noise", ["--noise-var 0.1", ""])
def test_the_command_gives_the_same_with_native(both, noise):
    np.save("y.npy", simulate(64, 2, count=20)[1])
    with warnings.catch_warnings(action="error"):
        cecnn("estimate y.npy -o torch.npy --axes sample,bs,pilot", noise)
        cecnn("estimate y.npy -o native.npy --axes sample,bs,pilot --native", noise)
    assert_each_close(np.load("native.npy"), np.load("torch.npy"))
    assert not np.array_equal(np.load("native.npy"), np.load("torch.npy"))
