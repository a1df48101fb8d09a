"""A track is one entry, and what it carries reaches the board, the recipes and the agents."""

import json
from dataclasses import dataclass

import gymnasium as gym
import numpy as np
import pytest
from own_systems import Inertia

from sync_gym import ENV_ID, Problem, Track, UnsupportedProblem, evaluate, get_track, register_track
from sync_gym._command.help import help_text
from sync_gym.agents import make_agent
from sync_gym.baselines._shared_settings import usual_settings
from sync_gym.benchmarks.board.lineups import lineup
from sync_gym.benchmarks.commands.bench import Config
from sync_gym.envs.observations import stamp_of
from sync_gym.systems import Swarmalators
from sync_gym.wrappers import GraphObservation

ALWAYS = ("greedy", "none", "random")


@dataclass(frozen=True)
class Renamed(Swarmalators):
    pass


@dataclass(frozen=True)
class Drifting(Swarmalators):
    def rate(self, problem, state, u):
        rates = super().rate(problem, state, u)
        return rates | {"x": rates["x"] + state["x"] ** 2}


def odd_features(problem):
    return stamp_of(GraphObservation(gym.make(ENV_ID, problem=problem)).observation_space["nodes"])["odd"]


def test_one_entry_gives_a_track_its_agents_its_training_and_its_help(own_tracks):
    settings = {"system": Inertia(2), "dt": 0.05, "t_max": 1}
    register_track(Track("heavy", "", (4,), settings, agents=("expert",), training={"steps": 77}))
    problem = get_track("heavy").problem()
    assert lineup(problem) == lineup(Problem(system=Inertia(3))) == (*ALWAYS, "expert")
    assert lineup(get_track("swarm").problem()) == (*ALWAYS, "rainbow", "ppo-shared")
    assert "expert" not in lineup(Problem()) and "ppo-shared" not in lineup(Problem(K=2))
    assert usual_settings(problem)["steps"] == 77 != usual_settings(get_track("heavy").problem(K=2))["steps"]
    assert ", heavy. Other" in " ".join(help_text("bench", Config()).split())
    with pytest.raises(UnsupportedProblem, match="no shipped weights know this system"):
        evaluate(make_agent("ppo-shared"), problem, [0])


def test_the_laws_that_a_track_names_are_fitted(cli, own_tracks):
    register_track(Track("few", "", (4,), {"system": Renamed(), "dt": 0.1, "t_max": 0.5}))
    assert cli("train constants --tracks few --seeds train:2 --out fitted.json")[0] == 0
    with open("fitted.json") as file:
        assert json.load(file)["tracks"]["few"].keys() == {"command", "N", "rainbow.rho"}


def test_a_subclass_is_treated_as_its_parent_unless_its_equations_may_lack_the_symmetry():
    parent, child, drifting = (
        get_track("swarm").problem(8, system=kind()) for kind in (Swarmalators, Renamed, Drifting)
    )
    assert lineup(parent)[:-1] == lineup(child) == lineup(drifting)  # only the track has its own ppo-shared
    assert odd_features(parent) == odd_features(child) == ["sin", "omega", "sin_plus", "sin_minus"]
    assert odd_features(drifting) == []
    first, second = (evaluate(make_agent("ppo-shared"), problem, range(2)) for problem in (parent, child))
    assert first.reached.all()
    np.testing.assert_array_equal(first.times, second.times)
