import os
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
import torch
from hypothesis import strategies as st

from cecnn import EstimateWarning
from cecnn.channels import Pilots, SpatialChannelModel, seeded
from cecnn.cli.main import main
from cecnn.evaluation.results import read_results

ROOT = Path(__file__).parents[1]
QUICK = "antennas.bs=16 samples=200 recipe.epochs=2 recipe.batches=5 estimators=[ls] progress=false"


def words(parts):
    """Strings are split at spaces; a Path stays one word."""
    return [word for p in parts for word in (p.split() if isinstance(p, str) else [str(p)])]


def cecnn(*parts):
    main(words(parts))


def refusal(*parts):
    """The one line with which the command stops."""
    with pytest.raises(SystemExit) as stop:
        cecnn(*parts)
    message = stop.value.code
    assert message.startswith("error: ") and "\n" not in message
    return message


def command(*parts):
    return [sys.executable, "-m", "cecnn", *words(parts)]


def succeed(arguments, **environment):
    done = subprocess.run(
        arguments, capture_output=True, text=True, timeout=250, env=os.environ | environment
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def rows(folder):
    return read_results(Path(folder) / "results.csv")


def nmse(folder):
    return {row.estimator: row.nmse for row in rows(folder)}


def weights(folder):
    return torch.load(Path(folder) / "model.ckpt", weights_only=True)["weights"]


def same_weights(first, second):
    first, second = weights(first), weights(second)
    return all(torch.equal(first[name], second[name]) for name in first)


def simulate(bs=16, ms=2, pilots=None, count=4, snr=5.0, seed=0):
    """Channels, Y and σ²."""
    generator = seeded(seed, "tests")
    channels = SpatialChannelModel(bs, ms).draw(count, generator)
    return channels, *(pilots or Pilots.dft(ms)).observe(channels, snr, generator)


def error(estimate, h):
    return float((torch.as_tensor(estimate) - torch.as_tensor(h)).abs().square().mean())


def warned(function, *arguments, **keywords):
    """The result, and the text of each warning that the call gave its caller."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = function(*arguments, **keywords)
    assert all((w.category, w.filename) == (EstimateWarning, __file__) for w in caught)
    return result, [str(w.message) for w in caught]


def assert_close(actual, expected, tolerance=1e-4):
    actual, expected = np.asarray(actual), np.asarray(expected)
    assert actual.shape == expected.shape
    assert np.linalg.norm(actual - expected) <= tolerance * np.linalg.norm(expected)


@st.composite
def problems(draw, orthogonal=False):
    """Small arrays, odd sizes included, with DFT or random pilots and one σ² or several."""
    bs, ms, seed = draw(st.integers(2, 9)), draw(st.integers(1, 4)), draw(st.integers(0, 99))
    count = draw(st.integers(ms if orthogonal else 1, 6))
    pilots = Pilots.dft(ms, count)
    if draw(st.booleans()):
        pilots = Pilots.random(ms, count, seed)
        if orthogonal:
            pilots = Pilots(1.7 * torch.linalg.qr(pilots.matrix.mH).Q.mH)
    snr = draw(st.sampled_from([-10.0, 5.0, 20.0, torch.tensor([-5.0, 5.0, 15.0])]))
    return pilots, *simulate(bs, ms, pilots, 3, snr, seed)
