"""Limits on each input, alone and beside the budget."""

import json
import math

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from hypothesis import given
from hypothesis import strategies as st
from own_costs import Point, Steady, posed
from scipy.optimize import brentq

from sync_gym import ENV_ID, AgentError, LocalAgent, NumbaAgent, Problem, ProblemWarning, evaluate
from sync_gym._portable.steps import command
from sync_gym.actuation import Actuation
from sync_gym.agents import make_agent
from sync_gym.wrappers import ResidualAction, SaturatedAction

LIMITS = (-1, 0, -3), (2, 1, 0)
UNEVEN = posed(Point(), N=3, limits=LIMITS, goal="none", t_max=1)


def furthest(direction, low, high, P):
    """By the conditions of Karush, Kuhn and Tucker, it is the clip of a multiple of the direction."""
    at = lambda log: np.clip(math.exp(log) * direction, low, high)  # noqa: E731
    return at(80) if at(80) @ at(80) <= P else at(brentq(lambda log: at(log) @ at(log) - P, -80, 80, xtol=1e-13))


@given(st.integers(0, 10**6), st.sampled_from([1, 2, 5, 40, 500]), st.sampled_from([0.01, 0.3, 0.9, 2, math.inf]))
def test_a_direction_becomes_the_allowed_command_that_goes_furthest_along_it(seed, m, share):
    rng = np.random.default_rng(seed)
    low, high = rng.random((2, m)) * (rng.random((2, m)) > 0.2) * [[-1], [1]]
    direction = rng.standard_normal(m) * 10 ** rng.uniform(-3, 0, m) * (rng.random(m) > 0.1)
    P = share * (np.where(direction > 0, high, low) ** 2).sum() + 1e-3 if share < math.inf else share
    actuation = Actuation(m, float(P), limits=(tuple(low), tuple(high)))
    for size in (1, 1e-200, 1e200):
        np.testing.assert_allclose(
            command(actuation, size * direction[None], True)[0], furthest(direction, low, high, P), atol=1e-7
        )
    held = command(actuation, 30 * direction[None], False)[0]
    assert (low <= held).all() and (held <= high).all() and held @ held <= P * (1 + 1e-12)


def moved_by(env, action):
    env.reset(seed=0)
    env.step(action)
    return env.unwrapped.variables["x"]


def test_an_action_is_a_share_of_the_wider_limit():
    env = gym.make(ENV_ID, problem=UNEVEN, control_dt=1.0, engine="numpy")
    assert env.action_space == gym.spaces.Box(np.float32([-0.5, 0, -1]), np.float32([1, 1, 0]))
    np.testing.assert_allclose(moved_by(env, [0.25, 0.5, -0.5]), [0.5, 0.5, -1.5])
    np.testing.assert_allclose(moved_by(env, [-1, -1, 5]), [-1, 0, 0])
    np.testing.assert_allclose(moved_by(SaturatedAction(env), [-0.01, 0.1, 1]), [-1, 1, 0])
    np.testing.assert_allclose(moved_by(ResidualAction(env, Steady(0.5), 0.5), [1, -1, -1]), [1.5, 0, -1.5])


def test_limits_and_budget_both_hold():
    env = gym.make(ENV_ID, problem=posed(Point(), N=2, limits=(-3, 3), P=9), control_dt=0.1, engine="numpy")
    np.testing.assert_allclose(moved_by(env, [5, -1]), 0.1 * np.array([3, -3]) / 2**0.5)


def test_agents_of_one_input_each_do_not_share_a_scale():
    parallel_env = pytest.importorskip("sync_gym.envs.parallel").parallel_env
    env = parallel_env(problem=UNEVEN, control_dt=1.0, engine="numpy")
    assert [(box.low[0], box.high[0]) for box in env.action_spaces.values()] == [(-0.5, 1), (0, 1), (-1, 0)]
    env.reset(seed=0)
    rewards = env.step(dict.fromkeys(env.agents, 0.5))[1]
    np.testing.assert_allclose(env.theta, [1, 0.5, 0])
    result = evaluate(LocalAgent(lambda seen: np.full(len(seen), 0.5), env), UNEVEN, [0], engine="numpy")
    assert result.mean == pytest.approx(-rewards["input_0"]) == pytest.approx(1 + 1.25 / 3)


@pytest.mark.parametrize("P", [0.2, math.inf])
def test_every_kind_of_agent_gets_the_same_command_on_the_kuramoto_model(P):
    def law(cos_phi, sin_phi, r, params, out):
        for i in range(len(out)):
            out[i] = -sin_phi[i]

    problem = Problem(N=4, limits=(-0.1, 0.4), P=P, dt=0.02, t_max=0.5, r_target=0.9999)
    plain = evaluate(lambda state: -np.sin(state.phi), problem, range(3), engine="numpy")
    for agent, engine in ((make_agent("greedy"), "numba"), (NumbaAgent(law), "numpy")):
        np.testing.assert_allclose(evaluate(agent, problem, range(3), engine=engine).final_r, plain.final_r, rtol=1e-8)


@pytest.mark.parametrize("value", [math.nan, math.inf])
@pytest.mark.parametrize("saturate", [False, True])
def test_the_limits_do_not_hide_an_answer_that_is_not_finite(value, saturate):
    with pytest.raises(AgentError, match="NaN or inf"):
        evaluate(Steady(value, saturate=saturate, pure=True), posed(Point()), [0])


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"limits": (0.5, 1)}, "must allow no control"),
        ({"limits": ([-1, 0], [1, -0.1])}, "must allow no control"),
        ({"limits": 2}, r"must be \(low, high\)"),
        ({"limits": "-1"}, r"must be \(low, high\)"),
        ({"limits": (-1, 0, 1)}, r"must be \(low, high\)"),
        ({"limits": (-math.inf, 1)}, "must be finite"),
        ({"limits": (-1, [1, 1, 1])}, "one for each of the 2 inputs; got 3"),
        ({"P": math.inf}, "unless the problem has limits"),
    ],
)
def test_bad_limits_are_refused(keywords, message):
    with pytest.raises(ValueError, match=message):
        Problem(N=2, **keywords)


def test_a_budget_that_puts_a_limit_out_of_reach_is_told():
    with pytest.warns(ProblemWarning, match="no command beyond 1, so the limit 2 cannot be reached"):
        Problem(limits=(-2, 2))


def test_limits_survive_strict_json():
    env = gym.make(ENV_ID, N=3, limits=np.array(LIMITS), P=math.inf, engine="numpy")
    json.dumps(env.unwrapped.problem.describe(), allow_nan=False)
    assert "Infinity" not in (text := env.spec.to_json())
    assert gym.make(EnvSpec.from_json(text)).unwrapped.problem == env.unwrapped.problem
