"""`--verify` catches an agent that knows its seeds."""

from pathlib import Path

import numpy as np
import pytest

from sync_gym import Problem, evaluate
from sync_gym.agents import make_agent
from sync_gym.benchmarks.board._fresh_seeds import _first_seed, _is_worse

AGENTS = """
import numpy as np
from sync_gym import State

STARTS = np.array([np.random.default_rng(seed).uniform(0, 2 * np.pi, 10) for seed in range(200)])
KNOWN = {key: 0.3 for key in State.from_phases(STARTS).key.tolist()}

def law(state, c):
    return -np.sin(state.phi) + np.array(c)[:, None] * np.sin(2 * state.phi)

def honest(state):
    return law(state, [0.3] * len(state.t))

def better_where_known(state):
    return law(state, [KNOWN.get(key, 0.2) for key in state.key.tolist()])

def only_where_known(state):
    return law(state, [KNOWN[key] for key in state.key.tolist()])
"""


@pytest.mark.parametrize(
    ("name", "verdict"),
    [("honest", "verified"), ("better_where_known", "worse than chance"), ("only_where_known", "fails on the fresh")],
)
def test_agent_that_recognizes_its_seeds(cli, name, verdict):
    Path("my.py").write_text(AGENTS)
    assert cli(f"bench -N 10 --seeds 0-199 --expert-seeds 0 --out r.json --agent my.py:{name}")[0] == 0
    code, out, _ = cli(f"bench --verify r.json --agent my.py:{name}")
    line = out.splitlines()[0]
    assert code == (name != "honest") and verdict in line and "0 of 200 seeds differ" in line


def test_fresh_seeds_are_new_each_time():
    assert len({_first_seed() for _ in range(5)}) == 5


@pytest.mark.parametrize("count", [3, 40])
def test_chance_is_no_fault_even_where_few_seeds_finish(count):
    samples = np.where(np.random.default_rng(0).random((60, count + 75)) < 0.03, 4.0, 30.0)
    assert not any(_is_worse(times[:count], times[count:]) for times in samples)
    assert _is_worse(np.full(count + 2, 4.0), samples[0])


def test_seeds_that_were_picked_because_they_are_easy(cli):
    easy = ",".join(map(str, evaluate(make_agent("greedy"), Problem(N=10), range(800)).times.argsort()[:12]))
    assert cli(f"bench -N 10 --seeds {easy} --expert-seeds 0 --out r.json --agent geometric")[0] == 0
    code, out, _ = cli("bench --verify r.json --agent geometric")
    assert code == 1 and "worse than chance" in out
