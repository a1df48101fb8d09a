import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from reference import angle_gap, order, relative, start

from sync_gym import PolicyAgent, Problem, evaluate
from sync_gym.agents import make_agent
from sync_gym.wrappers import (
    HarmonicAction,
    MomentObservation,
    PotentialShaping,
    ResidualAction,
    SaturatedAction,
    SignalObservation,
)

ACTIONS = [
    lambda env: env,
    SaturatedAction,
    HarmonicAction,
    lambda env: ResidualAction(env, make_agent("geometric"), 2),
]


def make(N=6, **arguments):
    return gym.make("KuramotoSync-v0", N=N, **arguments)


def play(env, policy, seed):
    observation, total, done = env.reset(seed=seed)[0], 0.0, False
    while not done:
        observation, reward, terminated, truncated, info = env.step(policy(observation))
        total, done = total + reward, terminated or truncated
    return total, info["t"]


@pytest.mark.parametrize(
    ("wrap", "action", "agent"),
    [
        (HarmonicAction, np.zeros(6), make_agent("greedy")),
        (
            lambda env: HarmonicAction(env, 2, 0.5),
            [0, 1, 0.2, 0],
            make_agent("harmonic", sin=[-1, 0.5], cos=[0.1]),
        ),
        (
            lambda env: ResidualAction(env, make_agent("geometric")),
            np.zeros(6),
            make_agent("geometric", control_dt=0.05),
        ),
        (SaturatedAction, np.zeros(6), make_agent("none")),
    ],
)
def test_constant_action_is_an_agent(wrap, action, agent):
    times = [play(wrap(make()), lambda _: action, seed)[1] for seed in range(5)]
    np.testing.assert_array_equal(times, evaluate(agent, Problem(N=6), range(5)).times)


@pytest.mark.parametrize("wrap", ACTIONS)
@given(arrays(float, 6, elements=st.floats(-1e300, 1e300) | st.floats(-1, 1)))
def test_no_action_exceeds_the_budget(wrap, action):
    env = wrap(make(K=0, P=2, control_dt=0.005))
    env.reset(seed=0)
    power = env.step(action)[4]["power"]
    moved = np.angle(np.exp(1j * (env.unwrapped.theta - start(0, 6)))) / 0.005
    assert power <= 2 + 1e-12
    assert moved @ moved <= 2 + 1e-7 and abs(moved.sum()) < 1e-7


def test_saturated_action_uses_the_whole_budget():
    env = SaturatedAction(make(N=2, K=0, P=8, control_dt=0.1))
    env.reset(options={"theta": [0, 3]})
    env.step([1e-3, 0])
    assert angle_gap(env.unwrapped.theta, np.array([0.2, 2.8])) < 1e-9


def test_moments_are_the_papers_eight():
    phi = relative(start(2, 30))
    expected = [order(phi), 30**-0.5, *(f(k * phi).mean() for k in (2, 3, 4) for f in (np.cos, np.sin))]
    np.testing.assert_allclose(MomentObservation(make(30)).reset(seed=2)[0], expected, atol=1e-6)


def test_shaping_telescopes():
    total, time = play(PotentialShaping(make(), potential=np.square, scale=2), lambda _: np.zeros(6), 1)
    assert total == pytest.approx(-time - 2 * order(start(1, 6)) ** 2)


@pytest.mark.parametrize("wrap", ACTIONS)
def test_policy_agent_scores_as_the_environment_runs(wrap):
    env = MomentObservation(wrap(make(control_dt=0.1, t_max=6)), order=3)

    def policy(observation):
        return 0.3 * np.cos(9 * observation)

    times = [play(env, policy, seed)[1] for seed in range(6)]
    np.testing.assert_array_equal(times, evaluate(PolicyAgent(policy, env), Problem(N=6, t_max=6), range(6)).times)


@pytest.mark.parametrize("wrap", [*ACTIONS[1:], MomentObservation, PotentialShaping, SignalObservation])
def test_wrapped_env_checks_and_pickles(wrap):
    env = wrap(make())
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.filterwarnings("ignore", ".*different from the unwrapped")
        check_env(env, skip_render_check=True)
    action = env.action_space.sample()
    np.testing.assert_equal(pickle.loads(pickle.dumps(env)).step(action), env.step(action))


def test_refusals():
    with pytest.raises(TypeError, match="do not stack"):
        HarmonicAction(SaturatedAction(make()))
    with pytest.raises(TypeError, match="wrap each single"):
        HarmonicAction(gym.make_vec("KuramotoSync-v0", 2, "sync"))
    with pytest.raises(TypeError, match="own observations"):
        MomentObservation(MomentObservation(make()))
    with pytest.raises(ValueError, match="limit of 32"):
        HarmonicAction(make(), 33)
