"""channel=recording, held against the true channels that it never sees."""

import pickle
import re
import shlex
import warnings
from pathlib import Path

import numpy as np
import pytest
import torch
from grids import comb, decibels, dmrs, observe
from helpers import ROOT, cecnn, error, nmse, refusal, rows, same_weights, simulate, weights

from cecnn import InputError, load
from cecnn.channels import Grid, Pilots, RecordedChannels, seeded
from cecnn.cli.main import main
from cecnn.core.denoised_covariance import without_noise
from cecnn.core.seeds import complex_normal
from cecnn.core.source_settings import Link
from cecnn.estimators import DelayWindow, LeastSquares
from cecnn.recording.own_noise import warn_of_own_noise
from cecnn.recording.settings import RecordingSettings
from cecnn.training.module import EstimatorModule

GRID = "sample,bs,symbol,subcarrier"
FILE = "channel=recording channel.path=y.npz progress=false hydra.run.dir=r"
SNAPSHOTS, GRIDS = f"{FILE} channel.axes=[sample,bs,pilot]", f"{FILE} channel.axes=[{GRID}]"
BRIEF = "recipe.epochs=2 recipe.batches=5 estimators=[ls] trainer.logger=false"


def record(count=400, bs=16, pilots=None, snr=5.0, scale=1.0):
    pilots = pilots or Pilots.dft(2)
    channels, y, noise_var = simulate(bs, 2, pilots, count, snr)
    np.savez("y.npz", Y=y * scale, pilots=pilots.matrix, noise_var=noise_var.mean() * scale**2)
    return channels.h, y, float(noise_var.mean())


def source(axes=GRID, noise_var=None, **variables):
    np.savez("y.npz", **variables)
    unset = dict.fromkeys(("key", "pilots", "bundle"))
    settings = RecordingSettings(
        path="y.npz", axes=axes, noise_var=noise_var, split_seed=0, **unset
    )
    return settings.build(Link(0, 0, (None, None), None, None)).source


def noise(*shape):
    return complex_normal(seeded("noise", *shape), *shape).numpy()


def few_directions(count=600, bs=16):
    """(count, bs, 2) in three of the 2·bs directions."""
    return (noise(count, 3) @ noise(3, 2 * bs)).reshape(count, bs, 2) / 3**0.5


def test_the_table_has_the_true_nmse_at_any_scale_and_says_what_it_is(capsys):
    h, y, noise_var = record(scale=1e-18)
    cecnn("evaluate", SNAPSHOTS, "estimators=[ls,universal,genie]")
    said = capsys.readouterr().out
    assert "Left out genie" in said and "estimated without the true channel" in said
    for row, estimator in zip(rows("r"), (LeastSquares(), load("universal")), strict=True):
        true = error(estimator.estimate(y, noise_var), h) / error(0, h)
        assert abs(row.nmse - true) < 2.5 * row.stderr < 0.15 * true
        assert (row.without_truth, row.samples, row.snr_db) == (
            "yes",
            400,
            pytest.approx(5, abs=0.3),
        )


def test_pilots_need_not_be_orthogonal_but_must_show_the_whole_channel():
    pilots = Pilots.random(2, 3)
    h, y, _ = record(pilots=pilots, snr=10)
    np.savez(
        "y.npz",
        Y=h @ pilots.matrix.to(h) + torch.tensor(noise(*y.shape)) * 0.3,
        pilots=pilots.matrix,
    )
    cecnn("evaluate", SNAPSHOTS, "estimators=[ls]")
    true = 0.09 * float(pilots.pseudo_inverse.abs().square().sum()) / 2
    assert nmse("r")["ls"] == pytest.approx(true, rel=0.05)
    with pytest.raises(InputError, match="N ≥ U"):
        source("sample,bs,pilot", Y=y[..., :1], pilots=np.array([[1], [1j]]))


def test_on_a_grid_the_error_is_that_at_the_pilots_even_with_the_noise_measured():
    pilots = dmrs(2, [0, 2], grid=Grid(3, 96))
    h, y, noise_var = observe(pilots, snr=0, count=120)
    turns = 1j ** np.random.default_rng(0).integers(4, size=(120, 1, 3, 96))
    np.savez("y.npz", Y=y.numpy() * turns, pilots=pilots * turns)
    cecnn("evaluate", GRIDS, "estimators=[wiener]")
    missed = ((DelayWindow().estimate(y, noise_var, pilots) - h).numpy() * pilots).sum(2)
    (row,), true = rows("r"), np.mean(abs(missed[..., pilots[0] != 0]) ** 2) / 2
    assert abs(row.nmse - true) < 2.5 * row.stderr < 0.4 * true


def test_a_lower_snr_adds_noise_and_a_higher_one_is_refused():
    record()
    cecnn("evaluate", SNAPSHOTS, "estimators=[ls] snr=[-5,5]")
    assert [row.nmse_db for row in rows("r")] == pytest.approx([5, -5], abs=0.2)
    assert "noise can only be added" in refusal("train", SNAPSHOTS, "snr_range=[0,10]")
    assert "channel.pilots" in refusal("train", SNAPSHOTS, "pilots.kind=random")
    with pytest.raises(InputError, match=r"'channel\.axes=\["):
        source(None, Y=noise(9, 4, 2))


def test_the_cnn_learns_what_true_channels_teach(capsys):
    record(1500, snr=10, scale=1e4)
    recipe = "recipe.epochs=1 recipe.batches=150 estimators=[ls] trainer.logger=false"
    cecnn("train", SNAPSHOTS, recipe)
    assert "improved on its start" in capsys.readouterr().out
    cecnn("train antennas.bs=16 snr=10 samples=10 progress=false hydra.run.dir=told", recipe)
    channels, y, noise_var = simulate(count=2000, snr=10, seed=1)
    errors = [error(load(run).estimate(y, noise_var), channels.h) for run in ("r", "told")]
    assert errors[0] < 1.02 * errors[1]
    trained = nmse("r")
    cecnn("evaluate checkpoint=r estimators=[ls] hydra.run.dir=again")
    assert nmse("again") == pytest.approx(trained)


def test_a_model_that_is_no_better_stays_as_it_started(capsys):
    record()
    tuning = "model=cascade init_from=universal recipe.learning_rate=0.03 recipe.optimizer=adam"
    cecnn("train", SNAPSHOTS, BRIEF, tuning, "snr_range=[0,5]")
    assert "model.ckpt keeps the start" in capsys.readouterr().err
    start, kept = load("universal").state_dict(), weights("r")
    assert start.keys() == kept.keys() and all(torch.equal(start[k], kept[k]) for k in kept)


def test_a_run_resumes_to_the_same_weights_and_knows_its_file(monkeypatch, capsys):
    record(100, snr=10)
    cecnn("train snr=5", SNAPSHOTS, BRIEF, "hydra.run.dir=whole")

    def interrupt(module, *_):
        if module.global_step == 8:
            raise RuntimeError("power cut")

    with monkeypatch.context() as patch, pytest.raises(RuntimeError, match="power cut"):
        patch.setattr(EstimatorModule, "on_train_batch_start", interrupt)
        cecnn("train snr=5", SNAPSHOTS, BRIEF)
    cecnn("train resume=r")
    last = [load(f"{run}/last.ckpt").first.kernel for run in ("r", "whole")]
    assert torch.equal(*last) and same_weights("r", "whole") and nmse("r") == nmse("whole")
    cecnn("train resume=r")
    assert "Skipped" in capsys.readouterr().out
    record(101, snr=10)
    assert "has changed" in refusal("train resume=r recipe.epochs=3")


def test_a_users_network_trains_on_a_recording(monkeypatch, capsys):
    code = re.search(
        r"```python\n(.*?)```", (ROOT / "docs/custom.md").read_text("utf-8"), re.DOTALL
    )
    Path("recorded_net.py").write_text(code[1])
    record()
    cecnn("train model=custom model.network._target_=recorded_net.Net", SNAPSHOTS, BRIEF)
    assert "improved on its start" in capsys.readouterr().out


def test_the_split_keeps_neighbours_together():
    whole = source("sample,bs,pilot", 0.1, Y=few_directions(200))
    places = [whole.split(name).parts[0].places for name in ("train", "val", "test")]
    assert sorted(torch.cat(places).tolist()) == list(range(200))
    for own, runs in zip(places, (16, 2, 2), strict=True):
        assert len(own) == 10 * runs == 10 * len((own // 10).unique())
    (first,), (copied,) = (one.blocks(5) for one in (whole, pickle.loads(pickle.dumps(whole))))
    assert torch.equal(first.h, copied.h)


def test_fitted_baselines_take_the_noise_out():
    np.savez("y.npz", Y=few_directions() + noise(600, 16, 2), noise_var=1)
    cecnn("evaluate", SNAPSHOTS, "estimators=[lmmse,ls]")
    assert nmse("r")["lmmse"] < 0.2 * nmse("r")["ls"]  # 3 of 32 directions; a half with the noise
    pilots = comb(1, grid=Grid(1, 48))
    _, y, noise_var = observe(pilots, snr=0, count=300)
    np.savez("y.npz", Y=y, pilots=pilots, noise_var=noise_var)
    cecnn("evaluate", GRIDS, "estimators=[lmmse,ls]")
    assert nmse("r")["lmmse"] < 0.2 * nmse("r")["ls"]


def test_a_covariance_loses_its_noise_and_that_noises_sampling_error():
    h, root = torch.from_numpy(few_directions()).flatten(1), torch.linspace(0.5, 2, 32)
    y = h + torch.from_numpy(noise(600, 32)) * root
    true, total = (x.T @ x.conj() / 600 for x in (h, y))
    known = torch.diag(root**2).to(total)
    found = without_noise(total, known, y.numel())
    assert torch.linalg.eigvalsh(found)[-4] < 0.2 * torch.linalg.eigvalsh(total - known)[-4]
    assert (found - true).norm() < (total - known - true).norm()


def test_the_noise_is_measured_whatever_each_samples_gain():
    y = few_directions(bs=64) + 0.5 * noise(600, 64, 2)
    snr = 10 * np.log10(np.mean(abs(y) ** 2) / 0.25 - 1)
    for gains, tolerance in (1, 0.1), (np.geomspace(1e-8, 1e-6, 600)[:, None, None], 0.3):
        assert source("sample,bs,pilot", Y=y * gains).snr_db == pytest.approx(snr, abs=tolerance)


@pytest.mark.parametrize("ignored", [False, True])
def test_antennas_may_differ_in_their_given_noise_or_be_dead(ignored):
    pilots = comb(1, grid=Grid(1, 48))
    levels = np.array([0.1, 0.4, 0.1, np.inf if ignored else 0.1]).reshape(1, 4, 1, 1)
    y = (
        observe(pilots, snr=100, count=100)[1].numpy()
        + noise(100, 4, 1, 48) * levels.clip(0, 1) ** 0.5
    )
    y[:, 3] *= np.nan if ignored else 0
    np.savez("y.npz", Y=y, pilots=pilots, noise_var=levels)
    cecnn("evaluate", GRIDS, "estimators=[ls]")
    assert nmse("r")["ls"] == pytest.approx(4 / (10 + 2.5 + 10), rel=0.1)


def test_pilots_that_hop_train_together():
    pilots = (
        comb(1, grid=Grid(1, 72))
        * (np.arange(72) // 24 == np.arange(60)[:, None] % 3)[:, None, None]
    )
    y = observe(comb(1, grid=Grid(1, 72)), snr=0, count=60)[1].numpy()
    np.savez("y.npz", Y=y, pilots=pilots, noise_var=1)
    tuning = "model=wideband init_from=wideband-fast recipe.batch_size=4 estimators=[ls]"
    cecnn("train", GRIDS, tuning, "recipe.epochs=1 recipe.batches=3 trainer.logger=false")
    assert [row.samples for row in rows("r")] == [6, 6]
    assert nmse("r")["wideband"] < 0.5 * nmse("r")["ls"]


def test_noise_that_is_coloured_misstated_or_hidden_gets_a_remedy():
    pilots = comb(1, [0, 1], grid=Grid(2, 96))
    y = observe(pilots, snr=10, count=60)[1].numpy()
    with pytest.warns(UserWarning, match="far from white.*channel.noise_var"):
        source(Y=y + noise(60, 1, 2, 96) * noise(60, 4, 1, 1), pilots=pilots)
    with pytest.warns(UserWarning, match=r"noise \+[23]\.\d dB off"):
        source(Y=y, pilots=pilots, noise_var=0.05)
    spare = Pilots.dft(2, 4)
    y = simulate(16, 2, spare, 100)[1].numpy()
    tone = np.exp(1j * np.arange(16) * noise(100, 1).real * 9)[..., None] * noise(100, 1, 4)
    with pytest.warns(UserWarning, match="far from white"):
        source("sample,bs,pilot", Y=y + tone, pilots=spare.matrix)
    for told, problem in (None, "cannot be measured"), (2, "No signal"):
        with pytest.raises(InputError, match=f"{problem}.*channel.noise_var"):
            source("sample,bs,pilot", told, Y=noise(200, 4, 2))


def test_a_channel_file_with_noise_of_its_own_points_to_recordings(capsys):
    h = simulate(64, count=200)[0].h.numpy()
    grid = observe(comb(1, grid=Grid(1, 96)), count=50)[0].numpy()
    for clean in (h, grid):
        with warnings.catch_warnings(action="error"):
            warn_of_own_noise(RecordedChannels(clean), 20)
    with pytest.warns(UserWarning, match="6 dB below their power"):
        warn_of_own_noise(RecordedChannels(grid + 0.56 * noise(*grid.shape)), 5)
    np.save("h.npy", h + 0.5 * noise(*h.shape))
    cecnn("evaluate channel=file channel.path=h.npy channel.axes=[sample,bs,ms] estimators=[ls]")
    assert "use channel=recording" in capsys.readouterr().err


def test_the_page_leads_from_a_recording_to_c(capsys):
    page = (ROOT / "docs/recordings.md").read_text("utf-8")
    generate, train, export = (
        re.search(r"```sh\n(.*?)```", page, re.DOTALL)[1].replace("\\\n", "").splitlines()
    )
    short = " recipe.epochs=1 recipe.batches=200 estimators=[ls] trainer.logger=false"
    for line in (generate, train + short, export):
        main(shlex.split(line)[1:])
    assert "improved on its start" in capsys.readouterr().out and Path("chest.h").is_file()
    main(shlex.split(generate.replace("600", "40") + " seed=1")[1:])
    other = np.load("capture.npz")
    arguments = other["Y"], other["noise_var"], other["pilots"], (2, 1, 2)
    tuned, start = (load(name) for name in ("site", "wideband-fast"))
    assert error(tuned.estimate(*arguments), other["H"]) < error(
        start.estimate(*arguments), other["H"]
    )
    # It has not forgotten other SNRs and sizes.
    pilots = dmrs(1, [2, 11], grid=Grid(14, 288))
    for snr in (7, 20):
        h, y, noise_var = observe(pilots, (2, 1, 2), snr, 12)
        new, old = (one.estimate(y, noise_var, pilots, (2, 1, 2)) for one in (tuned, start))
        assert decibels(new, h) < decibels(old, h) + 1
