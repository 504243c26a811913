"""Interruptions, sweeps and the scale-out engines, in real processes."""

import os
import shutil
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
from helpers import QUICK, ROOT, cecnn, command, nmse, refusal, rows, same_weights, succeed
from pytorch_lightning import Trainer
from pytorch_lightning.strategies import StrategyRegistry

from cecnn.channels import Pilots
from cecnn.storage.runs import PROGRESS, holds
from cecnn.training.cluster import arrange_ranks

LONGER = f"{QUICK} recipe.epochs=40 threads=1"


def points(folder="outputs/sweep"):
    return {path.parent.name: nmse(path.parent) for path in Path(folder).glob("*/results.csv")}


def kill_when(arguments, reached):
    with subprocess.Popen(arguments) as process:
        deadline = time.monotonic() + 200
        while not reached() and process.poll() is None and time.monotonic() < deadline:
            time.sleep(0.005)
        process.kill()
    assert reached()


@pytest.mark.parametrize("model", ["relu", "cascade"])
def test_a_killed_run_resumes_to_the_same_weights(model):
    settings = f"{LONGER} model={model} recipe.epochs={40 if model == 'relu' else 10}"
    kill_when(command("train", settings, "hydra.run.dir=killed"), Path("killed", PROGRESS).exists)
    assert "cecnn train resume=killed" in refusal("evaluate checkpoint=killed")
    assert "training run" in refusal("evaluate samples=9 hydra.run.dir=killed")
    cecnn("train resume=killed")
    cecnn("train", settings, "hydra.run.dir=whole")
    assert same_weights("killed", "whole") and nmse("killed") == nmse("whole")


def test_a_killed_sweep_gives_the_same_table(capsys):
    sweep = f"train -m {LONGER} snr=0,10"
    kill_when(command(sweep), lambda: len(list(Path().glob(f"outputs/sweep/*/{PROGRESS}"))) == 2)
    assert len(points()) == 1
    cecnn(sweep)
    assert capsys.readouterr().out.count("Skipped") == 1
    cecnn(sweep, "hydra.sweep.dir=whole")
    assert points() == points("whole")


@pytest.mark.parametrize("folders", ["", "hydra.sweep.subdir=${hydra.job.num}"])
def test_only_points_with_the_same_config_are_skipped(folders, capsys):
    def skipped(change):
        cecnn("evaluate -m estimators=[ls] samples=9 snr=0,5", folders, change)
        return capsys.readouterr().out.count("Skipped")

    assert [skipped(c) for c in ("", "progress=false", "snr=0,6", "samples=8")] == [0, 2, 1, 0]


def test_a_point_runs_again_when_its_input_file_changes(capsys):
    for seed in (0, 1):
        np.save("x.npy", Pilots.random(2, 2, seed).matrix)
        cecnn("evaluate -m estimators=[ls] samples=9 pilots.kind=file pilots.path=x.npy")
    assert "Skipped" not in capsys.readouterr().out


def test_a_point_runs_again_when_a_models_weights_change(capsys):
    for seed in (0, 1):
        cecnn("train", QUICK, f"seed={seed} hydra.run.dir=r")
        cecnn("evaluate -m antennas.bs=16 samples=9 checkpoint=r seed=0 estimators=[]")
        cecnn(
            "evaluate -m antennas.bs=16 samples=9 estimators=[universal]",
            "baselines.universal.model=r",
        )
    assert "Skipped" not in capsys.readouterr().out


def test_a_failed_point_does_not_discard_the_others(capsys):
    assert "antennas.bs is 0" in refusal("evaluate -m estimators=[ls] samples=9 antennas.bs=4,0,8")
    assert len(points()) == 2
    cecnn("report outputs")
    assert "failed: antennas.bs is 0" in capsys.readouterr().out


def test_models_and_baselines_at_a_point_share_their_test_samples():
    cecnn("train -m", QUICK, "model=relu,softmax")
    cecnn("evaluate -m antennas.bs=16 samples=200 estimators=[ls]")
    assert len(points()) == 3 and len({scores["ls"] for scores in points().values()}) == 1


@pytest.mark.parametrize("launcher", ["joblib hydra.launcher.n_jobs=2", "slurm_local"])
def test_launchers_give_the_results_of_a_plain_sweep(launcher):
    succeed(command("train -m", QUICK, f"snr=0,10 launcher={launcher}"))
    cecnn("train -m", QUICK, "snr=0,10 threads=1 hydra.sweep.dir=plain")
    assert len(points()) == 2 and points() == points("plain")


SPY = """
from cecnn.training.module import EstimatorModule
step = EstimatorModule.training_step
def spy(self, batch, index):
    with open(f"rank{self.global_rank}.txt", "a") as file:
        print(*batch.h[:, 0, 0].tolist(), file=file)
    return step(self, batch, index)
EstimatorModule.training_step = spy
if __name__ == "__main__":
    from cecnn.cli.main import main
    main()
"""


ONE_SLURM_TASK = {
    "SLURM_JOB_ID": "4711",
    "SLURM_JOB_NAME": "train",
    "SLURM_NODELIST": "127.0.0.1",
    **dict.fromkeys(["SLURM_NTASKS", "SLURM_NTASKS_PER_NODE", "SLURM_NNODES"], "1"),
    **dict.fromkeys(["SLURM_PROCID", "SLURM_LOCALID", "SLURM_NODEID"], "0"),
}


@pytest.mark.parametrize(
    ("mode", "environment"),
    [
        ("--config-dir .", {}),
        ("trainer.strategy=ddp_find_unused_parameters_true -m", ONE_SLURM_TASK),
    ],
)
def test_ddp_ranks_draw_different_samples_and_one_writes(mode, environment):
    Path("spy.py").write_text(SPY)
    python, _, _, *arguments = command("train", QUICK, "trainer=ddp", mode)
    done = succeed(
        [python, "spy.py", *arguments],
        GLOO_SOCKET_IFNAME="lo" if os.uname().sysname == "Linux" else "lo0",
        **environment,
    )
    first, second = (set(Path(f"rank{rank}.txt").read_text().split()) for rank in (0, 1))
    assert len(first) == len(second) == 10 * 64 and not first & second
    (results,) = Path().rglob("results.csv")
    assert [row.estimator for row in rows(results.parent)] == ["relu", "ls"]
    assert done.stdout.count("Run folder") == 1 and not list(Path().rglob("replaced"))


@pytest.mark.parametrize("name", ["auto", *(n for n in StrategyRegistry if n.startswith("ddp"))])
def test_in_a_sweep_under_slurm_every_ddp_strategy_starts_its_own_ranks(name, monkeypatch):
    for key, value in ONE_SLURM_TASK.items():
        monkeypatch.setenv(key, value)
    options, plugins = arrange_ranks({"devices": 2, "strategy": name}, in_sweep=True)
    strategy = Trainer(accelerator="cpu", logger=False, plugins=plugins, **options).strategy
    assert strategy._start_method in ("spawn", "fork") and strategy.world_size == 2
    assert strategy._ddp_kwargs.get("find_unused_parameters", False) == name.endswith("true")


def test_the_tasks_of_one_srun_are_the_ranks(monkeypatch):
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "2")
    options = {"devices": 2, "strategy": "ddp"}
    assert arrange_ranks(options, in_sweep=True) == (options, [])


TERMINATED = """
import os, signal
from cecnn.estimators import LeastSquares
from cecnn.training.module import EstimatorModule
EstimatorModule.on_train_epoch_start = lambda self: os.kill(os.getpid(), signal.SIGTERM)
"""


def test_under_submitit_a_point_sits_out_sigterm():
    Path("terminated.py").write_text(TERMINATED)
    plug_in = "baselines.ls._target_=terminated.LeastSquares trainer.logger=false"
    succeed(command("train -m launcher=slurm_local", QUICK, plug_in))
    assert len(points()) == 1


def test_a_sweep_finds_the_finished_points_of_the_release(capsys):
    cecnn("evaluate -m estimators=[ls] samples=9 snr=[0,5]")
    assert holds(Path("outputs/sweep/evaluate_f9926a9f615e"), "298a7a9eeedd")
    shutil.copytree(ROOT / "tests/stored/format-1/run", "outputs/sweep/relu_5dB_951e3913b26c")
    small = "antennas.bs=6 samples=50 recipe.epochs=1 recipe.batches=5 trainer.logger=false"
    cecnn("train -m estimators=[ls]", small)
    assert "Skipped" in capsys.readouterr().out
