"""A program written against a release keeps working."""

import importlib
import inspect
import json
import pkgutil
import re
import subprocess
import sys
from collections import Counter

import gymnasium as gym
import pytest
from reference import DATA, ROOT

import sync_gym
from dp_oracle.cache import cache_path
from sync_gym import Problem, evaluate
from sync_gym._support.imports import MOVED, RENAMED
from sync_gym.agents import make_agent
from sync_gym.benchmarks.board.results import load_results
from sync_gym.tracks import TRACKS, Track, register_track, track_of
from sync_gym.wrappers import ConstantInfo, HarmonicAction, MomentObservation, PotentialShaping, SaturatedAction

# For each module of release 0.1.0: its public names, with the parameters of those that are called.
RELEASED = json.loads((DATA / "api-0.1.0.json").read_text())


@pytest.mark.parametrize("name", RELEASED)
def test_released_names_keep_their_parameters(name):
    if name.endswith("jitted") or "baselines" in name or "torch" in name or "sb3" in name:
        pytest.importorskip("jax" if name.endswith("jitted") else "stable_baselines3")
    module = importlib.import_module(name)
    for path, parameters in RELEASED[name].items():
        found = module
        for part in path.split("."):
            found = getattr(found, part)
        if parameters is not None:
            now = inspect.signature(found).parameters
            positional = [key for key, one in now.items() if one.kind is not one.KEYWORD_ONLY]
            assert positional[: len(parameters[0])] == parameters[0] and set(parameters[1]) <= now.keys(), path


def test_old_paths_give_the_same_modules():
    assert importlib.import_module("sync_gym.checks") is importlib.import_module(MOVED["sync_gym.checks"])
    assert sync_gym.actions.Raw is importlib.import_module("sync_gym.envs.actions").Raw
    done = subprocess.run(
        [sys.executable, "-m", "sync_gym.cli", "--version"], capture_output=True, text=True, check=True
    )
    assert sync_gym.__version__ in done.stdout


@pytest.mark.parametrize("old", RENAMED)
def test_old_names_give_the_same_objects(old):
    if "baselines" in old:
        pytest.importorskip("torch")
    assert pkgutil.resolve_name(old) is pkgutil.resolve_name(RENAMED[old])


def test_both_released_meanings_of_read_network_hold(tmp_path):
    from sync_gym.readers import FileOptions, read_network

    (path := tmp_path / "edges.csv").write_text("source,target\na,b\nb,c\n")
    network, labels = read_network(path, FileOptions())
    assert labels == ["a", "b", "c"] and network.edges == sync_gym.read_network(path).edges == 4


def test_a_class_name_has_one_meaning():
    """Each command has its `Config`."""
    folders = "sync_gym", "dp_oracle", "agents", "baselines", "benchmarks"
    paths = {path.resolve() for folder in folders for path in (ROOT / folder).rglob("*.py")}
    names = Counter(name for path in paths for name in re.findall(r"(?m)^class (\w+)", path.read_text("utf-8")))
    assert [name for name, count in names.items() if count > 1] == ["Config"]


def test_stored_results_and_cached_fields_keep_their_identity():
    assert Problem(N=6).describe() == load_results(DATA / "results-v1.json")[0].protocol.problem
    assert cache_path(Problem(N=3), 512).name == "N3-M512-6cd4fdd4a07c8e30.safetensors"


def test_a_new_track_costs_one_line(cli, monkeypatch):
    monkeypatch.setattr("sync_gym.tracks.TRACKS", dict(TRACKS))
    register_track(Track("weak", "half the coupling", (6,), {"K": 0.5}))
    problem = gym.make("KuramotoSync-weak-v0").unwrapped.problem
    assert problem == Problem(N=6, K=0.5) and track_of(problem) == "weak"
    for name in ("geometric", "harmonic", "ppo"):
        assert evaluate(make_agent(name), problem, range(4)).reach_rate == 1
    assert "track weak" in cli("bench --track weak --agent geometric --seeds 0-3")[1]
    with pytest.raises(ValueError, match="taken"):
        register_track(Track("paper", "", (6,)))
    del gym.registry["KuramotoSync-weak-v0"]


@pytest.mark.parametrize(
    "wrapper", [HarmonicAction, SaturatedAction, MomentObservation, PotentialShaping, ConstantInfo]
)
def test_vector_form_is_an_instance_of_its_wrapper(wrapper):
    envs = wrapper(gym.make_vec("KuramotoSync-v0", 2))
    assert isinstance(envs, wrapper) and isinstance(envs, gym.vector.VectorEnv) and not isinstance(envs, gym.Env)
    assert isinstance(envs, HarmonicAction) == (wrapper is HarmonicAction)
