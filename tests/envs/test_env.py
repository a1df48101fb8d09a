import copy
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from reference import relative, start

from sync_gym import PolicyAgent, Problem, evaluate
from sync_gym.agents import make_agent


def make(**arguments):
    return gym.make("KuramotoSync-v0", **arguments)


def greedy_policy(observation):
    return -observation[..., observation.shape[-1] // 2 :]


@pytest.mark.parametrize(
    "arguments",
    [
        {"N": 100},
        {"N": 2},
        {"omega_std": 0.3, "noise": 0.1},
        *({"track": name} for name in ("locking", "pinned", "desync")),
    ],
)
def test_checkers_pass_without_a_warning(arguments):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(make(**arguments).unwrapped)
        pytest.importorskip("stable_baselines3.common.env_checker").check_env(
            make(**arguments), skip_render_check=False
        )


def test_start_and_observation():
    env = make(N=7)
    observation, info = env.reset(seed=np.int64(20000))
    phi = relative(start(20000, 7))
    np.testing.assert_array_equal(env.unwrapped.theta, start(20000, 7))
    np.testing.assert_allclose(observation, np.concatenate([np.cos(phi), np.sin(phi)]), atol=1e-7)
    assert observation.dtype == np.float32 and info.keys() == {"r", "t", "power"}
    turned, _ = env.reset(options={"theta": (start(20000, 7) + 2).tolist()})
    np.testing.assert_allclose(turned, observation, atol=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_return_is_minus_the_scored_time(seed):
    env, total, terminated = make(N=10), 0.0, False
    observation, _ = env.reset(seed=seed)
    while not terminated:
        observation, reward, terminated, truncated, info = env.step(greedy_policy(observation))
        total += reward
    assert not truncated and info["is_success"] and info["r"] >= 0.95
    assert total == pytest.approx(-info["t_sync"], abs=1e-12)
    assert info["t_sync"] == evaluate(PolicyAgent(greedy_policy, batched=False), Problem(N=10), [seed]).times[0]


def test_truncation_within_a_hold():
    env = make(N=10, t_max=0.07)
    env.reset(seed=0)
    assert env.step(np.zeros(10))[1:4] == (-0.05, False, False)
    _, reward, terminated, truncated, info = env.step([0] * 10)
    assert (reward, terminated, truncated, info["is_success"]) == (pytest.approx(-0.02), False, True, False)
    assert "t_sync" not in info


def test_start_inside_the_target():
    env = make(N=3)
    env.reset(options={"theta": [1, 1, 1]})
    _, reward, terminated, _, info = env.step([1, 0, -1])
    assert (reward, terminated, info["t_sync"]) == (0, True, 0)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_copies_mid_episode(clone):
    env = make(N=5, noise=0.2, omega_std=0.1, coupling=1 - np.eye(5, k=1), render_mode="rgb_array")
    env.reset(seed=0)
    env.step(np.linspace(-1, 1, 5))
    env.render()
    twin = clone(env)
    for _ in range(2):
        np.testing.assert_equal(twin.step(np.arange(5)), env.step(np.arange(5)))
        np.testing.assert_array_equal(twin.render(), env.render())
        np.testing.assert_equal(twin.reset(), env.reset())


@pytest.mark.parametrize("action", [[0, np.nan, 0], [0, np.inf, 0], [0, 0], [[0, 0, 0]], "abc", None, [0, 1j, 0]])
def test_bad_action_leaves_the_state(action):
    env, twin = make(N=3), make(N=3)
    for one in (env, twin):
        one.reset(seed=0)
        one.step([1, 0, 0])
    with pytest.raises(ValueError, match="action must"):
        env.step(action)
    np.testing.assert_equal(env.step([0, 1, 0]), twin.step([0, 1, 0]))


def test_bad_arguments():
    with pytest.raises(ValueError, match="multiple of dt"):
        make(control_dt=0.012)
    with pytest.raises(TypeError, match="unknown arguments"):
        make(n=3)
    with pytest.raises(ValueError, match=r"shape \(3,\)"):
        make(N=3).reset(options={"theta": [0, 1]})
    with pytest.raises(ValueError, match="unknown reset options"):
        make(N=3).reset(options={"phases": [0, 1, 2]})
    with pytest.raises(ValueError, match=r"unknown agent 'gredy'. Known agents: none, random, greedy"):
        make_agent("gredy")


def test_frames_follow_the_state():
    env = make(N=8, render_mode="rgb_array")
    env.reset(seed=0)
    first = env.render()
    env.step(np.linspace(-1, 1, 8))
    assert first.dtype == np.uint8 and first.shape[2] == 3
    assert (env.render() != first).any()
