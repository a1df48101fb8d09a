"""A legal setting that makes a score meaningless is named."""

from dataclasses import replace
from pathlib import Path

import pytest

from sync_gym import Problem, ProblemWarning, evaluate
from sync_gym.agents import make_agent
from sync_gym.benchmarks.board.results import load_results
from sync_gym.tracks import TRACKS

pytestmark = pytest.mark.filterwarnings("error::sync_gym.ProblemWarning")
RANDOM_AGENT = """
import numpy as np

def dice(state):
    return -np.sin(state.phi) + 3 * GENERATOR.normal(size=state.phi.shape)

dice.control_dt, GENERATOR = 0.25, np.random.default_rng(0)
"""


@pytest.mark.parametrize("N", [10, 100])
def test_step_that_is_wider_than_the_goal(N):
    problem = Problem(N=N, P=1e4, r_target=0.9999, dwell=1, t_max=3)
    with pytest.warns(ProblemWarning, match="as wide as the goal") as caught:
        assert evaluate(make_agent("greedy"), problem, range(20)).reach_rate < 1
    advised = float(str(caught[0].message).split()[-1])
    assert evaluate(make_agent("greedy"), replace(problem, dt=advised), range(20)).reach_rate == 1


def test_tracks_get_no_warning():
    for track in TRACKS.values():
        for N in track.sizes:
            assert len(evaluate(make_agent("none"), track.problem(N, t_max=5), [0]).times) == 1


def test_board_tries_a_finer_step(cli):
    command = "bench -N 10 20 --P 1e4 --r-target 0.9999 --dwell 1 --t-max 3 --seeds 0-3 --expert-seeds 0 --out r.json"
    for _ in range(2):  # the second run keeps the rows
        code, out, err = cli(command)
        assert code == 0 and err.count("as wide as the goal") == 2 and "N = 10: greedy: WARNING" in out
    notes = {row.agent: row.note for row in load_results("r.json") if row.protocol.N == 10}
    assert notes["greedy"].count("the first 4 seeds take 3.000, but 1.0") == 1 and not notes["none"]


def test_board_is_quiet_where_only_chance_moves_the_times(cli):
    Path("my.py").write_text(RANDOM_AGENT)
    for options in ("--noise 0.5 --agent geometric none", "--agent my.py:dice random"):
        code, out, _ = cli(f"bench -N 5 --K 1.1 --t-max 8 --seeds 0-15 --expert-seeds 0 {options}")
        assert code == 0 and "WARNING" not in out


def test_desync_with_the_default_target(cli):
    _, out, err = cli("bench -N 10 --goal desync --seeds 0-3 --agent none --expert-seeds 0")
    assert "met at once or nearly" in out and err.count("met at once or nearly") == 1
