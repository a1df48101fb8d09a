"""The speed benchmark's peers must do the same work as we do. Nothing here is timed."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from reference import start

from sync_gym import Problem, evaluate
from sync_gym.agents import make_agent
from sync_gym.benchmarks.speed import _engines, paths, races
from sync_gym.benchmarks.speed.peers import eager
from sync_gym.benchmarks.speed.peers.numpy_env import BatchedEnv, NumpyEnv

THETA = np.array([start(seed, 5) for seed in range(12)])


@pytest.mark.parametrize("axis", [0, 1])
@pytest.mark.parametrize("library", ["numpy", "torch", "jax"])
def test_rollouts(library, axis):
    pytest.importorskip(library)
    if library == "jax":
        from sync_gym.benchmarks.speed.peers import jitted

        times = jitted.rollout(THETA, axis, slots=5)
    else:
        times = eager.rollout(library, THETA, axis)
    np.testing.assert_allclose(times, evaluate(make_agent("greedy"), Problem(N=5), theta0=THETA).times)


@pytest.mark.parametrize(("agent", "axis"), [("geometric", 0), ("held policy", 1)])
def test_jax_plays_the_other_agents_as_we_do(agent, axis):
    pytest.importorskip("jax")
    from sync_gym.benchmarks.speed.peers import jitted

    ours = evaluate(races._our_agent(agent, 5), Problem(N=5), theta0=THETA).times
    np.testing.assert_allclose(jitted.rollout(THETA, axis, 5, agent), ours)


@pytest.mark.parametrize("axis", [0, 1, None])
@pytest.mark.parametrize("library", ["numpy", "jax"])
def test_steps_until_each_episode_ends(axis, library):
    ours = gym.make_vec("KuramotoSync-v0", 12, N=5)
    observations, _ = ours.reset(seed=0)
    if axis is None:
        peer = gym.vector.SyncVectorEnv([lambda: NumpyEnv(5)] * 12)
        peer.reset(seed=0)
    elif library == "numpy":
        peer = BatchedEnv(THETA, axis)
    else:
        pytest.importorskip("jax")
        from sync_gym.benchmarks.speed.peers import jitted

        peer = jitted.VectorEnv(THETA, axis)
    running = np.ones(12, bool)
    while running.any():
        actions = -observations[:, 5:]
        (observations, rewards, terminated, *_), theirs = ours.step(actions), peer.step(actions)
        np.testing.assert_allclose(np.asarray(theirs[1])[running], rewards[running])
        np.testing.assert_array_equal(np.asarray(theirs[2])[running], terminated[running])
        running &= ~terminated
        np.testing.assert_allclose(np.asarray(theirs[0])[running], observations[running], atol=1e-5)


@pytest.mark.parametrize("path", [("dense", 40, 3), ("sparse", 300, 1), ("noisy", 100, 200)], ids=lambda path: path[0])
def test_network_and_noise_peers_take_our_steps(path):
    found = paths.race_path(paths.Path(*path), 0)[1]
    assert found and all(race.agrees for race in found)


def test_the_core_is_timed_on_its_own_tracks():
    problems = paths._core_problems()
    assert len(problems) == 11 and all(name.endswith(f"N = {one.N}") for name, one in problems.items())


def test_the_numba_loop_takes_the_engines_times():
    problem = replace(_engines.OWN, N=6, t_max=1.5)
    result = evaluate(make_agent("greedy"), problem, range(12), engine="numpy")
    assert 0 < result.reach_rate < 1
    np.testing.assert_allclose(_engines.by_hand(problem, range(12))(), result.times)
