import os

import gymnasium as gym
import pytest
from hypothesis import settings

from sync_gym import set_num_threads
from sync_gym._command.main import main
from sync_gym.tracks import TRACKS

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    os.environ["SYNC_GYM_CACHE"] = str(tmp_path_factory.mktemp("cache"))
    os.environ["MPLBACKEND"] = "Agg"


@pytest.fixture
def own_tracks():
    """Those that a test registers are forgotten after it."""
    known = set(TRACKS)
    yield
    for name in TRACKS.keys() - known:
        del TRACKS[name], gym.registry[f"KuramotoSync-{name}-v0"]


@pytest.fixture(autouse=True)
def default_threads():
    yield
    set_num_threads(None)


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run `sync-gym` in an empty folder. Returns the exit code, standard output and standard error."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sync_gym.benchmarks.board._fresh_seeds._first_seed", lambda: 2**61)

    def run(*arguments):
        words = arguments[0].split() + [str(argument) for argument in arguments[1:]]
        capsys.readouterr()
        code = main(words)
        return code, *capsys.readouterr()

    return run
