import itertools
from pathlib import Path

import pytest
import torch
import yaml
from helpers import QUICK, cecnn, nmse, refusal, rows, same_weights, weights
from pytorch_lightning import Trainer
from tensorboard.backend.event_processing import plugin_event_accumulator
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from cecnn import load
from cecnn.channels import Pilots, SpatialChannelModel
from cecnn.evaluation.scenario import Scenario
from cecnn.training.data import ChannelDataModule
from cecnn.training.lean import LeanModule
from cecnn.training.module import EstimatorModule
from cecnn.training.recipe import Recipe
from cecnn.training.stream import Blocks, batches_from


def stream(position=0, count=6, workers=0, rank=0, sizes=(4,)):
    sources = [(SpatialChannelModel(bs, 1), Pilots.dft(1)) for bs in sizes]
    batches = batches_from(Blocks(sources, (0, 10), 500, 0, rank), position, workers)
    return list(itertools.islice(batches, count))


def distinct(batches):
    return len(torch.cat([torch.view_as_real(batch.h[:, 0, 0]) for batch in batches]).unique(dim=0))


def test_no_two_workers_or_ranks_draw_the_same_samples():
    with_workers = stream(workers=2)
    assert distinct(with_workers + stream(workers=2, rank=1)) == 12 * 500
    assert all(torch.equal(a.y, b.y) for a, b in zip(with_workers, stream(), strict=True))


def test_the_stream_can_start_anywhere():
    whole, rest = stream(0, 9, sizes=(4, 5)), stream(5, 4, sizes=(4, 5))
    assert [batch.h.shape[1] for batch in rest] == [5, 4, 5, 4]
    assert all(torch.equal(a.y, b.y) for a, b in zip(whole[5:], rest, strict=True))


def test_a_channel_that_comes_again_has_new_noise():
    setup = SpatialChannelModel(4, 1), Pilots.dft(1)
    block = Blocks([setup], (5, 5), 64, 0, noise_draws=3)[0]
    for values, different in ((block.h, 1024), (block.y, 3072)):
        assert len(values) == 3072
        assert len(torch.view_as_real(values).unique(dim=0)) == different


@pytest.mark.parametrize("size", [0.01, 100])
def test_lean_clipping_equals_torchs(size):
    module = LeanModule()
    ours, theirs = ([torch.nn.Parameter(torch.zeros(n)) for n in (3, 5)] for _ in range(2))
    for a, b in zip(ours, theirs, strict=True):
        a.grad = size * torch.randn_like(a)
        b.grad = a.grad.clone()
    module.configure_gradient_clipping(torch.optim.SGD(ours), 2)
    torch.nn.utils.clip_grad_norm_(theirs, 2)
    torch.testing.assert_close([a.grad for a in ours], [b.grad for b in theirs])


def test_snr_range_is_uniform_in_db():
    snr = -10 * torch.cat([batch.noise_var for batch in stream()]).log10()
    assert (snr.histc(5, 0, 10) / len(snr)).tolist() == pytest.approx([0.2] * 5, abs=0.03)


def test_splits_are_independent_and_the_test_set_is_fixed():
    scenario = Scenario(SpatialChannelModel(4, 1), Pilots.dft(1))
    data = ChannelDataModule(scenario, Recipe(1, 2, 512, 0.01), 5, test_samples=1024)
    loaders = data.train_dataloader(), data.val_dataloader(), data.test_dataloader()
    assert distinct(itertools.chain(*loaders)) == 3 * 1024
    assert torch.equal(next(data.test_dataloader()).y, next(data.test_dataloader()).y)


def test_a_run_leaves_its_files(trained):
    assert list(nmse(trained)) == ["relu", "ls", "ml", "genie", "universal"]
    assert nmse(trained)["genie"] < nmse(trained)["relu"] < nmse(trained)["ls"]
    assert (
        (trained / "results.csv")
        .read_text("utf-8")
        .startswith(
            "estimator,snr_db,bs,ms,pilots,clusters,samples,nmse,nmse_db,stderr,us_per_estimate"
        )
    )
    assert yaml.safe_load((trained / "config.yaml").read_text())["pilots"]["count"] == 4
    checkpoint = torch.load(trained / "model.ckpt", weights_only=True)
    assert (checkpoint["format_version"], checkpoint["scenario"]["snr"]) == (1, 10)
    assert torch.equal(load(trained / "last.ckpt").first.kernel, load(trained).first.kernel)


def test_tensorboard_gets_curves_references_and_pictures(trained):
    events = EventAccumulator(str(trained)).Reload()
    tags = {"nmse/train", "nmse/val", "nmse/test", "nmse/genie", "nmse/ls", "learning rate"}
    assert tags <= set(events.Tags()["scalars"])
    assert set(events.Tags()["images"]) == {"kernels", "angular spectrum"}
    assert [e.step for e in events.Scalars("nmse/ls")] == [
        e.step for e in events.Scalars("nmse/val")
    ]
    assert events.Scalars("nmse/test")[0].value == pytest.approx(nmse(trained)["relu"])
    assert events.PluginTagToContent("hparams")


def test_tensorboard_holds_an_interrupted_epoch_once(monkeypatch):
    def interrupt(module, *_):
        if module.global_step == 8:
            raise RuntimeError("power cut")

    with monkeypatch.context() as patch, pytest.raises(RuntimeError, match="power cut"):
        patch.setattr(EstimatorModule, "on_train_batch_start", interrupt)
        cecnn("train", QUICK, "trainer.log_every_n_steps=1 hydra.run.dir=r")
    (first,) = Path("r").glob("events.*")
    first.rename("r/events.out.tfevents.0")  # files are read by name, which has whole seconds
    cecnn("train resume=r")
    events = plugin_event_accumulator.EventAccumulator("r", tensor_size_guidance={"scalars": 0})
    assert [event.step for event in events.Reload().Tensors("nmse/train")] == list(range(10))
    assert [event.step for event in events.Tensors("nmse/val")] == [4, 9]


def test_the_seed_fixes_the_result():
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        cecnn("train", QUICK, f"recipe=paper seed={seed} hydra.run.dir={name}")
    assert same_weights("a", "b") and nmse("a") == nmse("b")
    assert not same_weights("a", "c")


def test_evaluate_takes_its_scenario_from_the_checkpoint(trained):
    cecnn("evaluate samples=200 hydra.run.dir=same", f"checkpoint={trained}")
    assert nmse("same") == pytest.approx(nmse(trained))
    cecnn(
        "evaluate snr=[5,0] pilots.count=2 samples=9 hydra.run.dir=other", f"checkpoint={trained}"
    )
    assert {(r.snr_db, r.bs, r.pilots, r.clusters) for r in rows("other")} == {
        (5, 16, 2, 2),
        (0, 16, 2, 2),
    }


@pytest.mark.parametrize("count", [3, 6])
def test_with_random_pilots_the_cnn_beats_ls_and_lmmse(count):
    scenario = f"antennas.bs=32 antennas.ms=4 pilots.kind=random pilots.count={count}"
    cecnn(
        "train",
        scenario,
        "recipe.epochs=1 samples=500 baselines.lmmse.samples=5000 hydra.run.dir=r",
    )
    assert list(nmse("r")) == ["relu", "ls", "genie", "lmmse"]
    assert nmse("r")["relu"] < min(nmse("r")["ls"], nmse("r")["lmmse"])
    cecnn("evaluate checkpoint=r samples=500 estimators=[] hydra.run.dir=e")
    assert nmse("e")["relu"] == pytest.approx(nmse("r")["relu"])


def test_a_cascade_trains_on_a_mix_and_serves_other_arrays():
    mix = "mix=sizes mix.sizes=[[8,1],[12,3]] snr_range=[0,10] recipe.batches=30"
    cecnn("train model=cascade model.width=8", QUICK, mix, "hydra.run.dir=r")
    cecnn("evaluate checkpoint=r antennas.bs=20 antennas.ms=4 samples=99 hydra.run.dir=e")
    assert nmse("e")["cascade"] < 0.6 * nmse("e")["ls"]


def test_init_from_starts_at_those_weights():
    cecnn(
        "train model=cascade init_from=universal", QUICK, "recipe.learning_rate=0 hydra.run.dir=r"
    )
    assert all(torch.equal(w, load("universal").state_dict()[k]) for k, w in weights("r").items())


def test_trainer_keys_reach_lightning_and_a_run_can_be_extended():
    cecnn("train", QUICK, "recipe=paper trainer.max_steps=13 hydra.run.dir=whole")
    cecnn("train", QUICK, "recipe=paper +trainer.max_steps=7 hydra.run.dir=parts")
    cecnn("train resume=parts trainer.max_steps=13")
    assert torch.load("parts/last.ckpt", weights_only=True)["global_step"] == 13
    assert same_weights("whole", "parts")
    assert "would train nothing" in refusal("train resume=parts recipe.epochs=9")
    assert "val_check_interval" in refusal("train", QUICK, "trainer.val_check_interval=99")


def test_lightnings_own_test_loop_scores_the_same_samples(trained):
    scenario = Scenario(SpatialChannelModel(16, 2, clusters=2), Pilots.dft(2, 4))
    recipe = Recipe(1, 1, 1, 0.01)
    trainer = Trainer(accelerator="cpu", logger=False, enable_progress_bar=False)
    module = EstimatorModule(load(trained), scenario.pilots, recipe, 10)
    (scores,) = trainer.test(module, ChannelDataModule(scenario, recipe, 10, 200, 3), verbose=False)
    assert scores["nmse/test"] == pytest.approx(nmse(trained)["relu"])


def test_relu_does_not_collapse_to_ls_at_a_high_snr():
    cecnn("train snr=20 seed=1 recipe.epochs=1 samples=1000 estimators=[ls] hydra.run.dir=r")
    assert nmse("r")["relu"] < 0.85 * nmse("r")["ls"]


def test_a_reused_folder_keeps_the_earlier_run():
    cecnn("train", QUICK, "snr=0 hydra.run.dir=r")
    cecnn("train", QUICK, "snr=9 hydra.run.dir=r")
    assert (rows("r")[0].snr_db, rows("r/replaced/1")[0].snr_db) == (9, 0)
    assert load("r/replaced/1").scenario["snr"] == 0


@pytest.mark.parametrize("model", ["relu", "softmax"])
def test_training_is_stable_on_a_large_array(model):
    large = "antennas.bs=256 antennas.ms=32 recipe.batches=20 recipe.batch_size=2 samples=8"
    cecnn("train", QUICK, large, f"model={model} trainer.logger=false hydra.run.dir=r")
    assert nmse("r")[model] < 0.4 * nmse("r")["ls"]
