"""Delayed, against closed forms, a plain delay equation and the ordinary model."""

import copy
import tracemalloc
import warnings
from dataclasses import dataclass, replace

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from gymnasium.envs.registration import EnvSpec
from reference import angle_gap, own_times
from scipy import sparse
from scipy.integrate import solve_ivp

from sync_gym import (
    ENV_ID,
    Family,
    Network,
    PolicyAgent,
    Problem,
    ProblemWarning,
    UnsupportedProblem,
    evaluate,
    get_track,
)
from sync_gym._portable.traced import stand_in
from sync_gym.agents import make_agent
from sync_gym.benchmarks.speed._delays import _peer
from sync_gym.systems import Delayed

GREEDY = make_agent("greedy")


@dataclass(frozen=True, eq=False)
class Plain(Delayed):
    """A user's subclass, which never takes the compiled loop."""


def network(seed, N=7, shortest=1, longest=20, dt=0.025):
    rng = np.random.default_rng(seed)
    weights = rng.uniform(-0.5, 2, (N, N)) * (rng.random((N, N)) < 0.7) * (1 - np.eye(N))
    return weights, dt * rng.integers(shortest, longest + 1, (N, N))


def phases_after(problem, t, theta, push=0.0, engine=None):
    env = gym.make(ENV_ID, problem=replace(problem, t_max=t, dwell=t), control_dt=t, engine=engine).unwrapped
    env.reset(seed=0, options={"theta": theta})
    env.step(push + np.zeros(problem.N))
    return env.variables["theta"]


def locked(problem, theta):
    """The frequencies and the phases after a long time."""
    env = gym.make(ENV_ID, problem=replace(problem, t_max=50, dwell=50), control_dt=1).unwrapped
    env.reset(options={"theta": theta})
    early, late = [(env.step(0 * theta), env.variables["theta"])[1] for _ in range(35)][-2:]
    return late - early, late


@pytest.mark.parametrize("fields", [{}, {"coupling": np.ones((5, 5))}, {"system": Delayed(np.full((5, 5), 0.5))}])
def test_identical_oscillators_lock_at_the_closed_forms_frequency(fields):
    problem = Problem(**{"N": 5, "K": 0.3, "omega_mean": 1, "dt": 0.05, "system": Delayed(0.5)} | fields)
    np.testing.assert_allclose(locked(problem, np.linspace(0, 0.1, 5))[0], 0.873148715, atol=3e-5)


@pytest.mark.parametrize("fields", [{"coupling": [[0, 1], [1, 0]]}, {"system": Delayed([[0, 0.6], [0.6, 0]])}])
def test_a_pair_locks_at_the_closed_forms_frequency_and_gap(fields):
    problem = Problem(**{"omega": [1.1, 0.9], "dt": 0.02, "system": Delayed(0.6)} | fields)
    frequencies, theta = locked(problem, np.zeros(2))
    np.testing.assert_allclose([*frequencies, theta[0] - theta[1]], [0.780147394] * 2 + [0.226026238], atol=1e-5)


def by_the_method_of_steps(weights, delays, omega, lag, theta, u, end):
    """SciPy, over stretches no longer than the shortest delay, in which the past is known."""
    stretch, pieces, N = delays[delays > 0].min(), [], len(theta)

    def past(t, j):
        return theta[j] + omega[j] * t if t <= 1e-12 else pieces[min(int(t / stretch), len(pieces) - 1)](t)[j]

    def rates(t, now):
        sent = [[past(t - delays[i, j], j) if delays[i, j] else now[j] for j in range(N)] for i in range(N)]
        return omega + u + (weights * np.sin(sent - now[:, None] - lag)).sum(axis=1) / N

    for k in range(round(end / stretch)):
        start = pieces[-1](k * stretch) if pieces else theta
        span = k * stretch, (k + 1) * stretch
        pieces.append(solve_ivp(rates, span, start, "DOP853", rtol=1e-10, atol=1e-11, dense_output=True).sol)
    return pieces[-1](end)


def test_it_converges_at_second_order_to_the_delay_equation():
    weights, delays = network(0, N=4, shortest=0, longest=6, dt=0.1)
    assert (delays[weights != 0] == 0).any()
    omega, theta, u = np.array([3, 2.5, 3.4, 2]), np.array([0, 2, 3, 5.0]), np.array([0.3, 0, -0.2, 0.4])
    true = by_the_method_of_steps(weights, delays, omega, 0.3, theta, u, 2.0)
    problem = Problem(coupling=weights, system=Delayed(delays), omega=omega, phase_lag=0.3)
    errors = [abs(phases_after(replace(problem, dt=dt), 2.0, theta, u) - true).max() for dt in (0.05, 0.025, 0.0125)]
    assert errors[1] < 5e-4
    np.testing.assert_allclose(np.divide(errors[:-1], errors[1:]), 4, rtol=0.05)


CASES = [
    {"omega_std": 0.5, "omega_mean": 2, "phase_lag": 0.4, "dwell": 0.11},
    {"noise": 0.3, "inputs": [0, 3, 4], "normalization": "degree"},
    {"goal": "desync", "r_target": 0.8, "dwell": 0.1, "omega_mean": 3, "P": 4},
    {"inputs": np.arange(14).reshape(7, 2) / 14, "noise": 0.1},
]


def case(seed, **changes):
    weights, delays = network(seed, longest=(20, 5, 40, 9)[seed])
    fields = {"coupling": weights, "system": Delayed(delays), "dt": 0.025, "t_max": 2.5, "r_target": 0.6}
    return Problem(**fields | CASES[seed] | changes)


def assert_same(first, second):
    np.testing.assert_array_equal(first.times, second.times)
    np.testing.assert_allclose(first.final_r, second.final_r, atol=1e-7)


@pytest.mark.parametrize("name", ["greedy", "random"])
@pytest.mark.parametrize("seed", range(4))
def test_the_compiled_loop_is_the_plain_methods(seed, name):
    problem = case(seed)
    plain = replace(problem, system=Plain(problem.system.delays))
    found = evaluate(make_agent(name), problem, range(9))
    assert name == "random" or np.ptp(found.times) > 0
    assert_same(found, evaluate(make_agent(name), plain, range(9), batch_size=4))


@pytest.mark.parametrize(("engine", "seed"), [("torch", 0), ("torch", 1), ("jax", 2)])
def test_the_compiled_sum_is_the_other_engines_plain_one(engine, seed, monkeypatch):
    monkeypatch.setattr("sync_gym._portable.jax_library.Jax.call_numbers", 130)  # so that the last window is filled
    for agent in (GREEDY, lambda state: -state.phi[:, : state.problem.actuation.size]):
        assert_same(evaluate(agent, case(seed), range(8), engine=engine), evaluate(agent, case(seed), range(8)))


def test_the_tracks_tiled_sum_is_a_plain_ring_buffers():
    assert _peer(get_track("delays").problem())[1]


def test_the_jax_environment_follows_gymnasiums():
    jax = pytest.importorskip("jax")
    from sync_gym.envs.jax import make

    problem, action = case(0, r_target=0.99, t_max=0.6), np.linspace(-0.3, 0.3, 7)
    (env, params), plain = (
        make(problem=problem, starts=2, control_dt=0.2),
        gym.make(ENV_ID, problem=problem, control_dt=0.2),
    )
    state, _ = env.reset_to(3, params)[1], plain.reset(seed=3)
    for _ in range(3):
        _, state, _, done, info = env.step(jax.random.key(0), state, action, params)
        np.testing.assert_allclose(info["final_obs"], plain.step(action)[0], atol=1e-4)
    assert done and state.steps == 0 and any(np.allclose(state.variables["past"], one) for one in env._pool["past"])


@pytest.mark.parametrize("seed", range(4))
def test_no_delay_is_the_ordinary_model(seed):
    problem = case(seed, system=Delayed(0), **{"coupling": None, "N": 7} if seed % 2 else {})
    found, core = (evaluate(GREEDY, one, range(6)) for one in (problem, replace(problem, system=None)))
    assert core.times.any()
    np.testing.assert_array_equal(found.times, core.times)
    np.testing.assert_allclose(found.final_r, core.final_r, atol=1e-3)


def test_the_observation_holds_what_arrives_from_the_chosen_phases_past():
    (weights, delays), theta = network(1), np.arange(7.0)
    env = gym.make(ENV_ID, coupling=weights, system=Delayed(delays), dt=0.025, omega_mean=3, phase_lag=0.2)
    felt = (weights * np.exp(1j * (theta - 3 * delays - theta[:, None] - 0.2))).mean(axis=1)
    np.testing.assert_allclose(env.reset(options={"theta": theta})[0][14:], [*felt.real, *felt.imag], atol=1e-6)


def test_restarts_copies_and_policies_keep_each_episodes_own_past():
    def policy(seen):
        return -seen[..., 7:14] + seen[..., -7:]

    problem = case(0, t_max=1)
    native = gym.make_vec(ENV_ID, 3, problem=problem)
    plain = gym.vector.SyncVectorEnv([lambda: gym.make(ENV_ID, problem=problem)] * 3)
    seen = [one.reset(seed=0)[0] for one in (native, plain)][1]
    for step in range(45):
        native = copy.deepcopy(native) if step == 5 else native
        ours, seen = native.step(policy(seen))[0], plain.step(policy(seen))[0]
        np.testing.assert_allclose(ours, seen, atol=1e-6)
    env = gym.make(ENV_ID, problem=problem)
    np.testing.assert_allclose(
        evaluate(PolicyAgent(policy, env), problem, range(5)).times, own_times(env, policy, range(5))
    )
    for system in (problem.system, Delayed(sparse.csr_array(problem.system.delays))):
        env = gym.make(ENV_ID, problem=replace(problem, system=system))
        assert gym.make(EnvSpec.from_json(env.spec.to_json())).unwrapped.problem == env.unwrapped.problem


def test_a_step_does_not_copy_the_history_and_batches_shrink_to_fit_it():
    ring = sparse.eye_array(200, k=1) + sparse.eye_array(200, k=-199)
    for kind in (Delayed, Plain):
        env = gym.make_vec(ENV_ID, 1, coupling=ring, system=kind(100.0), dt=0.05, t_max=100)
        env.reset(seed=0)
        env.step(np.zeros((1, 200)))  # the first is compiled, and compared with NumPy's
        tracemalloc.start()
        env.step(np.zeros((1, 200)))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 200 * 2000 * 16 / 20
    sizes = []
    with pytest.warns(ProblemWarning, match="past t_max"):
        problem = Problem(coupling=ring, system=Delayed(100.0), dt=0.05, t_max=0.05)
        evaluate(lambda state: sizes.append(len(state.t)) or state.phi, problem, range(25))
    assert max(sizes) <= 10
    with pytest.raises(ValueError, match=r"history would hold .* past the limit"):
        Problem(coupling=ring, system=Delayed(1e9))


def test_labels_are_matched():
    (weights, delays), names, order = network(2, N=4, shortest=0), list("abcd"), [2, 0, 3, 1]
    table = pd.DataFrame(np.where(weights, delays, np.nan), names, names).iloc[order, order[::-1]]
    fields = {"coupling": Network(weights, labels=names), "dt": 0.025, "omega_mean": 3}
    found, true = (phases_after(Problem(system=Delayed(one), **fields), 1.0, np.arange(4.0)) for one in (table, delays))
    assert angle_gap(found, true) < 1e-12
    traced = stand_in(Problem(system=Delayed(table), **fields), {})  # as the JAX environment has it
    np.testing.assert_allclose(traced.system._links(traced).steps * 0.025, delays[weights * delays != 0])
    with pytest.raises(ValueError, match="'e' is not a node"):
        Problem(system=Delayed(table.rename(index={"a": "e"}, columns={"a": "e"})), **fields)


def test_the_same_numbers_under_other_labels_are_another_problem():
    weights, delays = Network(np.ones((4, 4)) - np.eye(4), labels="abcd"), 0.025 * np.arange(16).reshape(4, 4)
    first, again, other = (
        Problem(coupling=weights, system=Delayed(Network(delays, labels=labels)), dt=0.025)
        for labels in ("abcd", None, "bacd")
    )
    assert first == again != other


@pytest.mark.parametrize(
    ("delays", "cause"),
    [
        (-1, "must not be negative"),
        ([0.1, 0.1], "one number or a square matrix"),
        (np.ones((3, 3)), "sizes disagree"),
        ([[0, -0.1], [np.nan, 0]], "from node 1 to node 0 is -0.1"),
        ([[0, np.nan], [1, 0]], "from node 1 to node 0 is missing"),
        (sparse.csr_array([[0, 0], [1, 0]]), "is missing"),
    ],
)
def test_bad_delays_are_refused(delays, cause):
    with pytest.raises(ValueError, match=cause):
        Problem(coupling=[[0, 2], [0, 0]], system=Delayed(delays))


@pytest.mark.filterwarnings("error")
def test_rounding_is_warned_of_only_where_it_matters():
    get_track("delays").problem(dt=0.0125)
    Problem(system=Delayed(0.5012))
    with pytest.warns(ProblemWarning, match="rounded to whole steps"):
        Problem(system=Delayed(0.07), dt=0.05, omega_mean=3)
    with pytest.warns(ProblemWarning, match="diagonal is dropped"):
        Problem(coupling=[[2, 1], [1, 0]], system=Delayed(0.5))


def test_echo_is_greedy_without_its_weights_and_beats_it_with_them():
    problem = get_track("delays").problem()
    greedy = evaluate(GREEDY, problem, "select:24")
    np.testing.assert_allclose(evaluate(make_agent("echo", weights=[0] * 14), problem, "select:24").times, greedy.times)
    assert evaluate(make_agent("echo"), problem, "select:24").mean < 0.9 * greedy.mean


def test_a_fast_rotation_is_warned_of_and_the_advised_step_gives_the_true_time():
    def time(**fields):
        return evaluate(GREEDY, Problem(N=6, system=Delayed(0.025), **fields), [0]).mean

    with pytest.warns(ProblemWarning, match="use dt <= 0.0003$") as caught:
        rough = time(omega_mean=2 * np.pi * 40)
    assert len(caught) == 2  # of the problem, and again of its score
    with warnings.catch_warnings(action="error"):
        # The delay is one whole turn, so in the turning frame this is the problem at rest.
        true, fine = time(), time(omega_mean=2 * np.pi * 40, dt=0.025 / 84)
    assert fine == pytest.approx(true, abs=0.006) != rough


def mixed_delays(rng):
    return Problem(N=4, dt=0.05, system=Delayed(0.2 if rng.random() < 0.6 else np.full((4, 4), 0.2)))


def test_a_family_may_mix_one_delay_with_a_matrix():
    envs = gym.make_vec(ENV_ID, 6, problem=Family(mixed_delays))
    plain = gym.make_vec(ENV_ID, 6, N=4, dt=0.05, system=Delayed(np.full((4, 4), 0.2)))
    for one in (envs, plain):
        one.reset(seed=0), one.step(np.eye(6, 4))
    assert len(set(envs.episode_problem)) == 2 and envs.variables.keys() == plain.variables.keys()
    for name, value in envs.variables.items():
        np.testing.assert_allclose(value, plain.variables[name], atol=1e-12)


@pytest.mark.parametrize(
    ("draw", "cause"),
    [
        (mixed_delays, "system"),
        (lambda rng: mixed_delays(np.random.default_rng(rng.integers(9))), "system"),
        (
            lambda rng: Problem(N=4, dt=0.05, K=rng.random(), system=Delayed(0.05 * rng.integers(1, 9))),
            "system.delays,",
        ),
        (lambda rng: Problem(coupling=rng.random((4, 4)) * (1 - np.eye(4)), dt=0.05, system=Delayed(0.2)), "coupling,"),
    ],
)
def test_the_jax_environment_declines_delays_and_networks_that_differ(draw, cause):
    pytest.importorskip("jax")
    from sync_gym.envs.jax import make

    with pytest.raises(UnsupportedProblem, match=f"may not differ in {cause}"):
        make(problem=Family(draw), starts=8)


def test_one_ring_for_all_holds_the_sum_of_their_pasts():
    problem, rng = Problem(N=1100, dt=0.05, omega_std=0.5, system=Delayed(2.0)), np.random.default_rng(0)
    theta, omega = rng.normal(size=(2, 2, 1100))
    ring = problem.system.after_start(problem, {"theta": theta, "omega": omega})["past"][:, 0, 1:40] @ [1, 1j]
    expected = np.exp(1j * (theta[:, None] + omega[:, None] * 0.05 * np.arange(-39, 0)[:, None])).sum(axis=2)
    np.testing.assert_allclose(ring, expected, atol=1e-9)


def test_sizes_past_the_limits_are_refused(monkeypatch):
    with pytest.raises(ValueError, match="past the limit of 5,000,000,000"):
        Problem(N=100_000, system=Delayed(5000.0))
    with pytest.raises(ValueError, match="past the limit of 100,000,000"):
        gym.make_vec(ENV_ID, 10_000, problem=Family(lambda rng: Problem(N=4, system=Delayed(25.0))))
    monkeypatch.setattr("sync_gym.envs._members.MAX_NUMBERS", 3000)
    growing = Family(lambda rng: Problem(N=4, system=Delayed(0.005 if rng.random() > 0.9 else 2.0)))
    envs = gym.make_vec(ENV_ID, 8, problem=growing)
    with pytest.raises(ValueError, match="past the limit of 3,000"):
        envs.reset(seed=0)
