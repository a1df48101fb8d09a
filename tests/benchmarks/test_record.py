"""`sync-gym record`."""

import os
import runpy
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import pytest

from sync_gym import Family, Problem, evaluate
from sync_gym.agents import make_agent

minari = pytest.importorskip("minari")

POLICY = """
import gymnasium as gym
import numpy as np
from sync_gym import EnvAgent
from sync_gym.wrappers import HarmonicAction

env = HarmonicAction(gym.make("KuramotoSync-v0", N=5, control_dt=0.1))
agent = EnvAgent(lambda seen: np.array([0, 0.3, -0.1, 0, 0, 0]), env)

def broken(state):
    return np.where(state.t[:, None] > 0.2, np.nan, state.phi)
"""


@pytest.fixture
def root(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "sets"))
    return tmp_path / "sets"


@pytest.mark.parametrize(
    ("agent", "options"),
    [
        ("dp", "-N 3"),
        ("expert(starts=2,iterations=10)", "-N 5 --P 2"),
        ("geometric", "--track noisy -N 6 --noise 0"),
        ("ppo", "-N 6 --control-dt 0.05"),
        ("mine.py:agent", "-N 5"),
        ("droop", "--track grid --control-dt 0.01"),
        ("greedy", "--track graphs -N 14 --P 2 --observation graph"),
        ("greedy", "-N 2 --r-target 0.01"),
    ],
)
def test_replaying_the_actions_repeats_the_episodes(cli, root, agent, options):
    Path("mine.py").write_text(POLICY)
    assert cli(f"record --agent {agent} {options} --seeds 3-5 --dataset tests/one-v0")[0] == 0
    dataset = minari.load_dataset("tests/one-v0")
    env, times = dataset.recover_environment(), []
    for episode, about in zip(dataset, dataset.storage.get_episode_metadata(range(3)), strict=True):
        env.reset(seed=int(about["seed"]))
        seen, rewards, terminated, *_ = zip(*map(env.step, episode.actions), strict=True)
        assert (list(rewards), list(terminated)) == (episode.rewards.tolist(), episode.terminations.tolist())
        last = episode.observations["nodes"][-1] if "graph" in options else episode.observations[-1]
        np.testing.assert_array_equal(seen[-1]["nodes"] if "graph" in options else seen[-1], last)
        assert terminated[-1] and np.linalg.norm(episode.actions, axis=1).max() <= 1 + 1e-6
        times.append(-sum(rewards))
    name, _, _ = agent.partition("(")
    scored = make_agent(name, **({"starts": 2, "iterations": 10} if name == "expert" else {}))
    # Holding a continuous law costs a little.
    np.testing.assert_allclose(times, evaluate(scored, env.unwrapped.problem, "3-5").times, rtol=0.05, atol=0.011)


def test_nothing_is_written_for_frozen_seeds_a_failure_or_a_taken_name(cli, root):
    Path("mine.py").write_text(POLICY)
    for seeds in ("frozen", "19999-20000"):
        assert "frozen block" in cli(f"record --agent greedy --seeds {seeds}")[2]
    code, _, error = cli("record --agent mine.py:broken -N 5 --seeds 0-1")
    assert code and "NaN" in error and not os.listdir(root)
    assert cli("record --agent greedy -N 4 --seeds 0-1")[0] == 0
    assert "exists already" in cli("record --agent greedy -N 4 --seeds 0-5")[2]
    assert [one["total_episodes"] for one in minari.list_local_datasets().values()] == [2]
    assert list(minari.list_local_datasets()) == ["sync-gym/paper-4/greedy-v0"]


def recording(*before, seeds):
    """The command in a process of its own, after some lines of Python."""
    words = f"record --agent greedy -N 50 --seeds {seeds}".split()
    lines = [*before, "from sync_gym._command.main import main", f"raise SystemExit(main({words}))"]
    return subprocess.Popen([sys.executable, "-c", "\n".join(lines)], stderr=subprocess.PIPE, text=True)


def test_a_failed_write_is_an_error_and_leaves_nothing(root):
    pytest.importorskip("resource")
    process = recording("import resource", "resource.setrlimit(resource.RLIMIT_FSIZE, (200_000,) * 2)", seeds="0-20")
    assert "cannot write the data set" in process.communicate()[1] and process.returncode == 2 and not os.listdir(root)


def test_a_kill_leaves_no_draft_and_a_running_command_keeps_its_own(cli, root):
    (left := root / ".sync-gym-draft-old").mkdir(parents=True)
    process = recording(seeds="100000-999999")
    try:
        while not list(root.rglob("*.hdf5")):
            assert process.poll() is None
            time.sleep(0.05)
        (writer,) = psutil.Process(process.pid).children()
        assert (
            not left.exists() and cli("record --agent greedy -N 4 --seeds 0-1")[0] == 0 and len(os.listdir(root)) == 2
        )
    finally:
        process.kill()
        process.communicate()
    with suppress(psutil.NoSuchProcess):
        while writer.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.05)
    assert os.listdir(root) == ["sync-gym"]


@pytest.mark.parametrize(("options", "good"), [("-N 4", "expert"), ("--problems mine.py:draw", "greedy")])
def test_the_normalized_score_is_0_for_random_and_1_for_a_good_agent(cli, root, options, good):
    Path("mine.py").write_text(
        "import sync_gym\ndef draw(rng):\n    return sync_gym.Problem(N=4, noise=rng.random() / 9)"
    )
    assert f"and 1 for {good}" in cli(f"record --agent none {options} --seeds 0-1 --dataset one-v0")[1]
    posed, seeds = (
        (Problem(N=4), "frozen:200") if good == "expert" else (Family(runpy.run_path("mine.py")["draw"]), "select:20")
    )
    returns = np.array([-evaluate(make_agent(name), posed, seeds).mean for name in ("random", good)])
    assert minari.get_normalized_score(minari.load_dataset("one-v0"), returns) == pytest.approx([0, 1], abs=1e-3)
