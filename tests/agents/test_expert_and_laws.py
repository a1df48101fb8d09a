"""The expert off the paper's task, the laws `lead` and `diffused`, and the travel bound."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import geometric, order, random_problem, relative, saturated, start

from sync_gym import Problem, State, evaluate, functional, get_track
from sync_gym.agents import make_agent
from sync_gym.agents.planning.general_adjoint import cost_and_gradient
from sync_gym.agents.planning.general_planner import Planner
from sync_gym.agents.planning.task import task_of, with_frequencies
from sync_gym.theory import lower_bound, travel_bound


@pytest.mark.parametrize("seed", range(0, 64, 3))
def test_the_adjoint_follows_the_dynamics_and_has_their_gradient(seed):
    problem, generator = random_problem(seed, N=7), np.random.default_rng(seed)
    state = State.from_phases(start(seed, 7) / (9 if problem.goal == "desync" else 1), problem)
    task = with_frequencies(task_of(problem, 0.01)._replace(dt=0.005, substeps=2), state.omega[0])
    planner, plan, theta = Planner(task, state.theta[0], 6), generator.normal(size=(6, task.width)), state.theta[0]
    path = [order(theta)]
    for command in planner.commands(plan).repeat(2, axis=0):
        path.append(order(theta := functional.step(problem, theta, command, state.omega[0])))
    # Half of the cases cross a target on the way, and the others end short of it.
    crosses = seed % 2 and not task.sustains
    if crosses:
        task = task._replace(r_target=(path[7] + path[8]) / 2, sign=float(np.sign(path[8] - path[0])))

    def cost(plan, gradient=None):
        return cost_and_gradient(plan, planner.tape, task, 0 * plan if gradient is None else gradient, np.empty(6))

    gradient, way = np.empty_like(plan), generator.normal(size=plan.shape)
    found = cost(plan, gradient)
    if not task.sustains and found > 0.06:
        assert found == pytest.approx(0.06 + task.miss_weight * abs(task.r_target - path[-1]), abs=1e-6)
    slope = (cost(plan + 1e-6 * way) - cost(plan - 1e-6 * way)) / 2e-6
    assert (gradient * way).sum() == pytest.approx(slope, rel=1e-4, abs=1e-7)


@pytest.mark.parametrize(
    "fields",
    [
        {"omega_std": 0.4},
        {"coupling": nx.wheel_graph(12), "normalization": "degree", "phase_lag": 0.3, "r_target": 0.9},
        {"inputs": [3], "P": 4},
        {
            "inputs": start(0, (12, 3)) / 6,
            "response": "sine",
            "omega_mean": 6,
            "goal": "desync",
            "r_target": 0.4,
            "P": 4,
        },
        {"K": 30, "omega_std": 5, "P": 100, "dt": 0.001, "t_max": 2},
    ],
)
def test_the_expert_beats_the_laws(fields):
    problem = Problem(**{"N": 12} | fields)
    interval = 0.05 if problem.K == 1 else 0.004
    expert = evaluate(make_agent("expert", control_dt=interval), problem, range(4))
    alone = evaluate(make_agent("expert", starts=1, control_dt=interval, laws=("greedy",)), problem, range(4))
    assert alone.mean < 1.05 * expert.mean  # from greedy alone, which is at least 9% slower
    for name in ("greedy", "lead", "diffused")[: 3 if problem.goal == "sync" else 1]:
        law = evaluate(make_agent(name), problem, range(4))
        assert (expert.times <= law.times * 1.002 + 2 * problem.dt).all() and expert.mean < law.mean


def test_lead_and_diffused_are_their_formulas():
    graph, theta = nx.wheel_graph(37), start(0, (3, 37))
    problem = Problem(coupling=graph, normalization="none", K=0.1, omega=start(1, 37) / 5, P=37)
    A = nx.to_numpy_array(graph) + np.eye(37)
    S, left = (A / A.sum(axis=1, keepdims=True)).T, 1 - order(theta)[:, None] / 0.95
    w = (problem.omega - problem.omega.mean()) / (0.1 * 144 / 37 + 2 + problem.omega.std())
    terms = {"tau": 1, "tau_left": 9, "rho_root": 0.8, "c": 0.3, "bend": 2, "weight": 3, "tilt": -0.7}
    for name, a2, b3 in (("lead", 0, 0), ("diffused", 1.5, -0.4)):
        ahead = np.exp(1j * (theta + (1 + 9 * left) * w * (1 + 2 * w * w)))
        y = relative(np.angle(ahead + a2 * ahead @ S @ S))
        push = (1 + 3 * w * w) * geometric(y, 0.99 * np.tanh(0.8 * np.sqrt(left)))
        expected = push + b3 * push @ S @ S @ S + (-0.7 * np.cos(y) - 0.3) * w
        agent = make_agent(name, **terms, **({"a2": a2, "b3": b3} if a2 else {}))
        np.testing.assert_allclose(agent.act(State.from_phases(theta, problem)), saturated(expected, 37), atol=1e-7)


@pytest.mark.parametrize(
    ("problem", "names"),
    [
        (Problem(N=40, K=2, P=3, omega_std=0.7, r_target=0.9), ["lead", "generalist"]),
        (Problem(coupling=nx.grid_2d_graph(6, 6), normalization="degree", K=3, P=4), ["diffused", "generalist"]),
    ],
)
def test_they_suit_a_problem_off_the_tracks(problem, names):
    best_plain = min(evaluate(make_agent(name), problem, "select:40").mean for name in ("greedy", "geometric"))
    for name in names:
        assert evaluate(make_agent(name), problem, "select:40").mean < 0.95 * best_plain


@settings(max_examples=12)
@given(st.sampled_from([2, 3, 4, 9, 40]), st.floats(0, 3), st.floats(0.2, 5), st.floats(0.4, 0.98), st.integers(0, 999))
def test_the_travel_bound_lies_between_the_papers_and_every_agent(N, K, P, r_target, seed):
    problem, theta = Problem(N=N, K=K, P=P, r_target=r_target), start(seed, (6, N))
    theta[0], theta[1] = 1 + np.pi * (np.arange(N) % 2) + theta[0] / 50, theta[1] / 2
    bound = travel_bound(problem, theta)
    assert (bound >= lower_bound(problem, order(theta))).all()
    for agent in [make_agent("expert"), make_agent("champion"), *[make_agent("dp", M=32)] * (N < 5)]:
        result = evaluate(agent, problem, theta0=theta)
        assert (bound <= result.times + 1e-9)[result.reached].all()


def test_the_travel_bound_is_tight_without_coupling_and_at_large_n():
    # With K = 0 the optimum goes in a straight line, which is just what the bound assumes.
    free, theta = Problem(N=20, K=0, P=4), start(0, (4, 20))
    assert (travel_bound(free, theta) > 0.97 * evaluate(make_agent("expert"), free, theta0=theta).times).all()
    assert travel_bound(Problem(N=1000), start(0, (20, 1000))).mean() > 5.3
    assert travel_bound(replace(free, P=0), theta[0]) == np.inf and travel_bound(free, np.ones(20)) == 0


def test_unlock_is_its_formula_and_beats_greedy():
    problem, theta = Problem(omega=start(1, 37), goal="desync", r_target=0.1, P=37), start(0, (3, 37)) / 2
    w = (problem.omega - problem.omega.mean()) / (3 + problem.omega.std())
    r, phi = order(theta)[:, None], relative(theta)
    found = make_agent("unlock", weights=(1, -2, 3, 0.5)).act(State.from_phases(theta, problem))
    expected = np.sin(phi) + w * (1 - 2 * r + (3 + 0.5 * r) * np.cos(phi))
    np.testing.assert_allclose(found, saturated(expected, 37), atol=1e-7)
    track = get_track("desync").problem()
    ours, greedy = (evaluate(make_agent(name), track, "select:40").mean for name in ("unlock", "greedy"))
    assert ours < 0.97 * greedy


@pytest.mark.parametrize("fields", [{}, {"omega_mean": 6, "response": "sine", "inputs": start(0, (12, 3)) / 6}])
def test_unlock_is_greedy_where_the_frequencies_are_equal(fields):
    problem = Problem(N=12, goal="desync", r_target=0.4, P=4, **fields)
    ours, greedy = (evaluate(make_agent(name), problem, range(100)).times for name in ("unlock", "greedy"))
    assert np.abs(ours - greedy).mean() < problem.dt
