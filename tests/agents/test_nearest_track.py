"""Off the tracks, a tuned baseline stays a fair one."""

import numpy as np
import pytest

from sync_gym import Problem, evaluate, get_track
from sync_gym.agents import make_agent
from sync_gym.agents.constants import default_constant
from sync_gym.tracks import TRACKS


@pytest.mark.parametrize(
    "track", [name for name in TRACKS if name not in ("desync", "swarm", "grid", "delays", "graphs")]
)
def test_a_small_change_keeps_the_tracks_constants(track):
    for N in TRACKS[track].sizes:
        problem = get_track(track).problem(N)
        for changes in ({"K": 1.02}, {"P": 0.97 * problem.P}, {"omega_std": problem.omega_std + 0.003}):
            assert default_constant("rho", get_track(track).problem(N, **changes)) == default_constant("rho", problem)


@pytest.mark.parametrize("name", ["geometric", "harmonic", "ppo"])
def test_no_cliff_beside_subcritical(name):
    on, off = (
        evaluate(make_agent(name), get_track("subcritical").problem(omega_std=std), range(60)) for std in (0.8, 0.803)
    )
    assert on.reach_rate > 0.6 and abs(off.reach_rate - on.reach_rate) < 0.1


def test_a_dwell_alone_keeps_the_papers_constants():
    np.testing.assert_equal(default_constant("rho", Problem(N=100, dwell=2)), default_constant("rho", Problem(N=100)))


def test_the_board_names_the_track(cli):
    options = "bench --track subcritical --seeds 0-1 --expert-seeds 0 --agent ppo harmonic geometric geometric(rho=0.1)"
    out = cli(options, "--omega-std", "0.803")[1]
    named = [line.split(":")[0] for line in out.splitlines() if line.endswith("most similar track, subcritical")]
    assert sorted(named) == ["geometric", "harmonic", "ppo"] and "most similar" not in cli(options)[1]
