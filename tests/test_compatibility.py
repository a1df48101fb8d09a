"""A program written against a release keeps working."""

import importlib
import inspect
import json
import pkgutil
import re
import subprocess
import sys
from collections import Counter
from itertools import product, takewhile
from operator import attrgetter
from types import SimpleNamespace

import gymnasium as gym
import pytest
from reference import DATA, ROOT

import sync_gym
from dp_oracle.cache import cache_path
from sync_gym import Problem, evaluate
from sync_gym._support.imports import MOVED, RENAMED
from sync_gym.agents import make_agent
from sync_gym.agents.ppo_shared import action_size
from sync_gym.benchmarks.board.results import load_results
from sync_gym.tracks import Track, register_track, track_of
from sync_gym.wrappers import ConstantInfo, HarmonicAction, MomentObservation, PotentialShaping, SaturatedAction

# For each release and module: the public names, with the parameters of those that are called.
RELEASED = {path.stem: json.loads(path.read_text()) for path in sorted(DATA.glob("api-*.json"))}


def calls(parameters):
    """Those that a release took: by position and by name, each with all arguments and with as few as could be."""
    names = [name for name in parameters.split(", ") if name]
    placed = [name for name in takewhile(lambda name: name[0] != "*", names) if name != "/"]
    unnamed = names[: names.index("/")] if "/" in names else [name for name in placed if name in ("self", "cls")]
    for by_position, left_out in product((placed, unnamed), ((), "=")):
        given = [name for name in names if name[0] not in "*/" and not name.endswith(left_out)]
        named = [name.rstrip("=") for name in given if name not in by_position]
        yield [name.rstrip("=") for name in given if name in by_position], dict.fromkeys(named), "*args" in names


def breaks(module, names):
    for path, parameters in names.items():
        try:
            found = attrgetter(path)(module)
            for placed, named, is_partial in calls(parameters) if parameters is not None else ():
                now = inspect.signature(getattr(found, "py_func", found))
                for name, old in (now.bind_partial if is_partial else now.bind)(*placed, **named).arguments.items():
                    is_alias = (
                        old in placed and old in now.parameters and now.parameters[old].kind.name == "KEYWORD_ONLY"
                    )
                    if old in placed and old != name and not is_alias:
                        raise TypeError(f"{name} has taken the place of {old}")
        except (AttributeError, TypeError) as error:
            yield f"{module.__name__}.{path}: {error}"


@pytest.mark.parametrize("release", RELEASED)
def test_released_names_take_the_calls_that_they_took(release):
    modules = RELEASED[release].items()
    assert [text for name, names in modules for text in breaks(importlib.import_module(name), names)] == []


@pytest.mark.parametrize(
    "now", [lambda m, b=0: 0, lambda b, a=0: 0, lambda a, b: 0, lambda a, *, b=0: 0, lambda a, c, b=0: 0, lambda a: 0]
)
def test_each_kind_of_break_is_seen(now):
    assert list(breaks(SimpleNamespace(__name__="", f=now), {"f": "a, b="}))
    assert not list(breaks(SimpleNamespace(__name__="", f=lambda a, b=0, c=0: 0), {"f": "a, b="}))


def test_action_size_takes_both_released_names():
    assert action_size(N=4) == action_size(m=4) == action_size(4) == 0.6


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


def test_a_new_track_costs_one_line(cli, own_tracks):
    register_track(Track("weak", "half the coupling", (6,), {"K": 0.5}))
    problem = gym.make("KuramotoSync-weak-v0").unwrapped.problem
    assert problem == Problem(N=6, K=0.5) and track_of(problem) == "weak"
    for name in ("geometric", "harmonic", "ppo"):
        assert evaluate(make_agent(name), problem, range(4)).reach_rate == 1
    assert "track weak" in cli("bench --track weak --agent geometric --seeds 0-3")[1]
    with pytest.raises(ValueError, match="taken"):
        register_track(Track("paper", "", (6,)))


@pytest.mark.parametrize(
    "wrapper", [HarmonicAction, SaturatedAction, MomentObservation, PotentialShaping, ConstantInfo]
)
def test_vector_form_is_an_instance_of_its_wrapper(wrapper):
    envs = wrapper(gym.make_vec("KuramotoSync-v0", 2))
    assert isinstance(envs, wrapper) and isinstance(envs, gym.vector.VectorEnv) and not isinstance(envs, gym.Env)
    assert isinstance(envs, HarmonicAction) == (wrapper is HarmonicAction)
