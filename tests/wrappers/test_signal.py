"""Partial observation: the wrapper, and agents that declare it."""

from dataclasses import fields

import gymnasium as gym
import numpy as np
import pytest
from reference import own_times

from sync_gym import EnvAgent, Problem, Sensor, UnsupportedProblem, evaluate, get_track
from sync_gym.agents import make_agent
from sync_gym.wrappers import SaturatedAction, SignalObservation

ID, DESYNC = "KuramotoSync-v0", get_track("desync").problem()


@pytest.mark.parametrize("weights", [None, np.arange(7.0), np.eye(7)[:2]])
def test_it_shows_the_recent_signal_and_the_last_action(weights):
    env = SignalObservation(gym.make(ID, N=7, omega_mean=3, inputs=[1, 4]), 4, weights)
    matrix = np.atleast_2d(np.full(7, 1 / 7) if weights is None else weights)
    observation, action = env.reset(seed=1)[0], np.zeros(2)
    samples = [np.zeros(len(matrix))] * 3
    for step in range(6):
        samples.append(matrix @ np.cos(env.unwrapped.theta))
        np.testing.assert_allclose(observation, np.append(samples[-4:], action.clip(-1, 1)), atol=1e-5)
        assert observation in env.observation_space
        observation = env.step(action := np.array([0.3 * step, -0.1]))[0]


def test_measurement_noise_has_its_size_and_leaves_the_dynamics_alone():
    clean, noisy = (SignalObservation(gym.make_vec(ID, 500, N=5, noise=0.1), 8, noise=noise) for noise in (0, 0.2))
    clean.reset(seed=0), noisy.reset(seed=0)
    for _ in range(7):
        errors = (noisy.step(np.zeros((500, 5)))[0] - clean.step(np.zeros((500, 5)))[0])[:, :8]
    errors = errors[clean.unwrapped.simulation.episodes.status.steps == 70]
    assert errors.std() == pytest.approx(0.2, rel=0.05) and abs(np.corrcoef(errors.T)[0, 1]) < 0.15
    np.testing.assert_array_equal(clean.unwrapped.theta, noisy.unwrapped.theta)


class Listener:
    sees, control_dt, saturate = Sensor(6, noise=0.02), 0.05, False

    def policy(self, observation):
        return np.clip(20 * (observation[..., :1] * [-1, -1, 1, 1] - observation[..., 5:6]), -1, 1)

    def act(self, signal):
        assert {one.name for one in fields(signal)} == vars(signal).keys() == self.given
        return DESYNC.P**0.5 * self.policy(signal.observation)

    given = frozenset({"history", "last_action", "t", "episode", "key"})


def test_an_agent_is_given_the_signal_alone_and_scores_as_in_the_wrapper():
    env = SignalObservation(gym.make(ID, track="desync"), 6, noise=0.02)
    expected = own_times(env, Listener().policy, range(3))
    assert expected.max() < 30
    np.testing.assert_allclose(evaluate(Listener(), DESYNC, range(3), batch_size=2).times, expected, atol=0.011)
    np.testing.assert_array_equal(evaluate(EnvAgent(Listener().policy, env), DESYNC, range(3)).times, expected)


def test_the_split_law_breaks_synchrony_and_no_control_does_not():
    assert evaluate(make_agent("split"), DESYNC, "select:20").reach_rate > 0.8
    assert evaluate(make_agent("none"), DESYNC, "select:20").reach_rate == 0


def test_the_network_for_desync_declines_other_goals():
    with pytest.raises(UnsupportedProblem, match="desync"):
        evaluate(make_agent("ppo-signal"), Problem(), [0])


def test_mistakes_are_named():
    with pytest.raises(ValueError, match="weights for 3 oscillators, not 10"):
        SignalObservation(gym.make(ID), weights=np.ones(3))
    with pytest.raises(ValueError, match="history"):
        SignalObservation(gym.make(ID), 0)
    with pytest.raises(TypeError, match="outside the action wrappers"):
        SaturatedAction(SignalObservation(gym.make(ID)))
