import pytest
import torch
from helpers import QUICK, cecnn
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    torch.manual_seed(0)


@pytest.fixture(scope="session", autouse=True)
def own_cache(tmp_path_factory):
    """Keeps compiled models out of the user's cache."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="session")
def trained(tmp_path_factory):
    """A finished run of the paper's CNN at 16×2, with 4 pilots, 2 clusters and 10 dB."""
    folder = tmp_path_factory.mktemp("trained")
    scenario = "snr=10 pilots.count=4 channel.clusters=2 seed=3 recipe.batches=50"
    cecnn("train", QUICK, scenario, "estimators=null", f"hydra.run.dir={folder}")
    return folder
