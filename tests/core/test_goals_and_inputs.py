"""`dwell`, `goal`, `inputs`, `response` and `omega_mean`, against the pairwise equations under SciPy."""

from dataclasses import replace

import gymnasium as gym
import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import angle_gap, order, random_problem, start
from scipy.integrate import solve_ivp

from sync_gym import Problem, UnsupportedProblem, evaluate, get_track, set_num_threads
from sync_gym.agents import make_agent
from sync_gym.wrappers import HarmonicAction, ResidualAction, SaturatedAction, SignalObservation

ID, N = "KuramotoSync-v0", 9
B = np.random.default_rng(0).normal(0, 0.7, (N, 5))
RESPONSES = {None: np.ones_like, "sine": lambda theta: -np.sin(theta), "type-1": lambda theta: 1 - np.cos(theta)}
GRAPH = {"coupling": nx.wheel_graph(N), "normalization": "none", "K": 0.3}
DESYNC = {"goal": "desync", "r_target": 0.4, "P": 9}
CASES = {
    "positions": {"inputs": [7, 0, 3]},
    "matrix": {"inputs": B},
    "more inputs than oscillators": {"inputs": np.hstack([B, B**2, B[::-1]])},
    "sine": {"response": "sine", "omega_mean": 2.0},
    "type-1": {"response": "type-1", "omega": np.linspace(1, 1.4, N), "omega_mean": -4.0},
    "omega_mean": {"omega_mean": 50.0},
    "desync": DESYNC,
    "dwell": {"dwell": 0.7, "omega_std": 0.8, "r_target": 0.7},
    "mixture": DESYNC | GRAPH | {"inputs": B, "response": "sine", "omega_mean": 6, "omega_std": 0.3, "dwell": 0.4},
    "pinned with a lag": GRAPH | {"inputs": range(0, N, 2), "response": "type-1", "phase_lag": 0.3, "dwell": 0.2},
}


def spreading(problem):
    inputs = np.eye(problem.N) if problem.inputs is None else np.array(problem.inputs)
    return inputs if inputs.ndim == 2 else np.eye(problem.N)[:, inputs]


def steepest(problem, theta):
    """r dr/dt along each entry of the command, signed towards the goal. It is smooth at r = 0."""
    slope = (np.exp(1j * theta).mean(axis=-1, keepdims=True) * np.exp(-1j * theta)).imag
    return (1 if problem.goal == "sync" else -1) * (slope * RESPONSES[problem.response](theta)) @ spreading(problem)


def scipy_time(problem, seed, command, until):
    """The first step at which the goal has held for the dwell, under the smooth feedback `command(theta)`."""
    generator = np.random.default_rng(seed)
    if problem.goal == "desync":
        theta = generator.uniform(0, 2 * np.pi) + 0.3 * generator.standard_normal(N)
    else:
        theta = generator.uniform(0, 2 * np.pi, N)
    omega = problem.omega_mean + (generator.normal(0, problem.omega_std, N) if problem.omega is None else problem.omega)
    gains = problem.K * (1 / N if problem.coupling is None else nx.to_numpy_array(nx.wheel_graph(N)))

    def rate(_, theta):
        pull = (gains * np.sin(theta[None] - theta[:, None] - problem.phase_lag)).sum(axis=1)
        return omega + pull + RESPONSES[problem.response](theta) * (spreading(problem) @ command(theta))

    steps = np.arange(0, min(until + 0.05, problem.t_max + 1e-9), problem.dt)
    r = order(solve_ivp(rate, steps[[0, -1]], theta, "DOP853", steps, rtol=1e-10, atol=1e-11).y.T)
    holds = r >= problem.r_target if problem.goal == "sync" else r <= problem.r_target
    window = round(problem.dwell / problem.dt) + 1
    stays = np.lib.stride_tricks.sliding_window_view(holds, window).all(axis=1)
    return steps[stays.argmax() + window - 1] if stays.any() else np.inf


@pytest.mark.parametrize("case", CASES)
def test_crossing_times_match_scipy(case):
    problem = Problem(N=N, t_max=10, **CASES[case])

    def smooth(theta):
        v = 6 * steepest(problem, theta)
        return 0.99 * problem.P**0.5 * v / np.sqrt(1 + (v * v).sum(axis=-1, keepdims=True))

    def agent(state):
        return smooth(state.theta)

    agent.saturate = False
    result = evaluate(agent, problem, range(4))
    expected = [scipy_time(problem, seed, smooth, until) for seed, until in enumerate(result.times)]
    assert result.reached.sum() >= 2
    np.testing.assert_allclose(np.where(result.reached, result.times, np.inf), expected, atol=1.01 * problem.dt)


@pytest.mark.parametrize("case", ["matrix", "sine", "desync"])
def test_greedy_is_the_steepest_command(case):
    problem = Problem(N=N, t_max=8, **CASES[case])

    def full(theta):
        return problem.P**0.5 * steepest(problem, theta) / np.linalg.norm(steepest(problem, theta))

    for seed, time in enumerate(evaluate(make_agent("greedy"), problem, range(2)).times):
        assert time == pytest.approx(scipy_time(problem, seed, full, time), abs=0.0051)


@given(st.integers(0, 10**6))
@pytest.mark.filterwarnings("ignore::sync_gym.ProblemWarning")
def test_compiled_greedy_is_the_python_one_in_any_batch(seed):
    problem = random_problem(seed, t_max=0.05, noise=0.2 * (seed % 3 == 0))
    compiled = evaluate(make_agent("greedy"), problem, range(11))
    plain = evaluate(lambda state: steepest(problem, state.theta), problem, range(11))
    np.testing.assert_allclose(compiled.final_r, plain.final_r, atol=1e-8)
    set_num_threads(1)
    np.testing.assert_array_equal(
        evaluate(make_agent("greedy"), problem, range(11), batch_size=3).final_r, compiled.final_r
    )


def test_a_break_restarts_the_dwell_and_the_return_is_minus_the_time():
    # Two free oscillators that beat: r = |cos((1.5 + t) / 2)|, which is at least 0.6 for 1.85 on each side of 2 pi.
    env = gym.make(ID, omega=[0, 1], K=0, r_target=0.6, dwell=3, control_dt=0.1)
    observation, _ = env.reset(options={"theta": [0, 1.5]})
    shares, total, done = [observation[-1]], 0, False
    while not done:
        observation, reward, done, _, info = env.step([0, 0])
        shares, total = [*shares, observation[-1]], total + reward
    assert info["t"] == pytest.approx(2 * np.pi - 2 * np.arccos(0.6) - 1.5 + 3, abs=0.005)
    assert total == pytest.approx(-info["t"])
    np.testing.assert_allclose([*shares[:5], shares[-1]], [0, 1 / 30, 2 / 30, 3 / 30, 0, 1], atol=1e-6)


WRAPPERS = [
    lambda env: env,
    SaturatedAction,
    HarmonicAction,
    lambda env: ResidualAction(env, "greedy"),
    lambda env: SignalObservation(SaturatedAction(env)),
]


@pytest.mark.parametrize("wrap", WRAPPERS)
@pytest.mark.parametrize("size", [1e-300, 1.0, 1e150])
@pytest.mark.parametrize("inputs", [[7, 0, 3], np.eye(N)[:, [7, 0, 3]]], ids=["positions", "matrix"])
def test_no_action_passes_the_budget_or_reaches_an_undriven_oscillator(wrap, size, inputs):
    envs = wrap(gym.make_vec(ID, 12, N=N, K=0, P=2, inputs=inputs, control_dt=0.005))
    still = gym.make_vec(ID, 12, N=N, K=0, P=2, inputs=inputs, control_dt=0.005)
    envs.reset(seed=0), still.reset(seed=0), still.step(np.zeros((12, 3)))
    info = envs.step(size * np.random.default_rng(0).normal(0, 3, envs.action_space.shape))[4]
    speeds = np.angle(np.exp(1j * (envs.unwrapped.theta - still.theta))) / 0.005
    assert (info["power"] <= 2 + 1e-12).all() and ((speeds**2).sum(axis=1) <= 2 + 1e-6).all()
    np.testing.assert_array_equal(np.delete(envs.unwrapped.theta - still.theta, [7, 0, 3], axis=1), 0)
    assert size < 1 or (speeds**2).sum(axis=1).max() > 1.9


def test_the_mean_of_a_command_counts_once_there_are_inputs():
    for inputs, turned in ((None, 0), (range(4), 0.25)):
        env = gym.make(ID, N=4, K=0, inputs=inputs, control_dt=0.5)
        env.reset(seed=0)
        env.step(np.ones(4))
        assert angle_gap(env.unwrapped.theta, start(0, 4) + turned) < 1e-9


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"inputs": []}, "empty"),
        ({"inputs": [1, 2, 1]}, "position 1 is repeated"),
        ({"inputs": [0, N]}, "out of range"),
        ({"inputs": [-1]}, "out of range"),
        ({"inputs": [0.5]}, "whole-number positions"),
        ({"inputs": [True, False]}, "whole-number positions"),
        ({"inputs": B.T}, "a row for each of the 9"),
        ({"inputs": B[..., None]}, r"shape \(N, m\)"),
        ({"inputs": B * np.nan}, "finite"),
        ({"inputs": range(10**12)}, "limit"),
        ({"dwell": -1}, "dwell"),
        ({"dwell": 31}, "longer than t_max"),
        ({"goal": "chaos"}, "goal.*desync"),
        ({"response": "cosine"}, "response.*type-1"),
        ({"response": "sine", "omega_mean": 314}, "dt"),
    ],
)
def test_bad_fields_name_their_cause(fields, cause):
    with pytest.raises(ValueError, match=cause):
        Problem(N=N, **fields)


@pytest.mark.parametrize("name", ["harmonic", "geometric", "steered", "affine", "learned", "champion"])
def test_laws_that_gather_decline_desync(name):
    with pytest.raises(UnsupportedProblem, match="goal is desync"):
        evaluate(make_agent(name), get_track("desync").problem(), [0])


@pytest.mark.parametrize("track", ["locking", "pinned", "desync"])
def test_random_acts_on_every_track(track):
    problem = replace(get_track(track).problem(), t_max=5)
    random, none = (evaluate(make_agent(name), problem, range(4)).final_r for name in ("random", "none"))
    assert (random != none).all()
