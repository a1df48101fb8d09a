import tracemalloc

import gymnasium as gym
import networkx as nx
import numpy as np
import pytest
import scipy.sparse
from reference import angle_gap, greedy, integrate, relative, saturated, start
from scipy.stats import kstest

from sync_gym import Problem, UnsupportedProblem, evaluate, set_num_threads
from sync_gym.agents import make_agent
from sync_gym.network import named_graph
from sync_gym.theory import lower_bound, travel_bound
from sync_gym.tracks import TRACKS, track_of

ID = "KuramotoSync-v0"


@pytest.mark.parametrize(
    "form", [np.asarray, scipy.sparse.csc_matrix, lambda A: nx.from_numpy_array(A.T, create_using=nx.DiGraph)]
)
@pytest.mark.parametrize("normalization", ["size", "degree", "none"])
def test_directed_signed_graph_with_a_spread_matches_scipy(form, normalization):
    generator = np.random.default_rng(0)
    A = generator.normal(0.5, 1, (9, 9)) * (generator.random((9, 9)) < 0.4) * (1 - np.eye(9))
    A[4] = A[:, 4] = 0
    env = gym.make(ID, coupling=form(A), K=1.5, omega_std=0.5, normalization=normalization, control_dt=1.0)
    observation, _ = env.reset(seed=3)
    seeded = np.random.default_rng(3)
    theta, omega = seeded.uniform(0, 2 * np.pi, 9), seeded.normal(0, 0.5, 9)
    u = np.linspace(-0.3, 0.3, 9)
    env.step(u)
    n = {"size": 9, "degree": 1 + np.count_nonzero(A) / 9, "none": 1}[normalization]
    assert angle_gap(env.unwrapped.theta, integrate(theta, 1, lambda _: u, 1.5 * A / n, omega)) < 1e-7
    np.testing.assert_allclose(observation[18:], omega - omega.mean(), atol=1e-6)


@pytest.mark.parametrize("N", [5, 131])
def test_fixed_frequencies_with_a_large_mean_match_scipy(N):
    omega, seen = 314 + np.linspace(-1, 1, N), []
    exact = integrate(start(0, N), 0.5, lambda _: 0, 1 / N, omega)

    def spy(state):
        seen.append((state.theta[0], state.omega[0]))
        return 0 * state.phi

    spy.control_dt = 0.5
    evaluate(spy, Problem(omega=omega, t_max=1), [0])
    assert angle_gap(seen[1][0], exact) < 1e-7
    np.testing.assert_array_equal(seen[1][1], omega)


def test_complete_graph_is_the_default_problem():
    assert Problem(coupling=nx.complete_graph(12)) == Problem(N=12)
    expected = evaluate(make_agent("geometric"), Problem(N=12), range(40)).times
    by_edges = evaluate(make_agent("geometric"), Problem(coupling=np.full((12, 12), 2), K=0.5), range(40)).times
    np.testing.assert_array_equal(by_edges, expected)


@pytest.mark.parametrize("dt", [0.005, 0.02])
def test_free_phases_diffuse(dt):
    envs = gym.make_vec(ID, 400, N=101, K=0, noise=0.4, dt=dt, control_dt=2.0)
    envs.reset(seed=0)
    before = envs.theta
    envs.step(np.zeros((400, 101)))
    moved = np.angle(np.exp(1j * (envs.theta - before)))
    assert moved.var() == pytest.approx(0.4**2 * 2, rel=0.03)
    assert moved.mean(axis=1).var() == pytest.approx(0.4**2 * 2 / 101, rel=0.25)
    assert kstest(moved.ravel(), "norm", (0, 0.4 * 2**0.5)).pvalue > 0.001


@pytest.mark.parametrize("arguments", [{"N": 67}, {"coupling": nx.cycle_graph(9)}])
def test_noise_belongs_to_the_seed(arguments):
    problem = Problem(noise=0.3, omega_std=0.1, t_max=6, **arguments)
    expected = evaluate(make_agent("greedy"), problem, range(40))
    set_num_threads(1)
    np.testing.assert_array_equal(
        evaluate(make_agent("greedy"), problem, range(39, -1, -1), batch_size=3).final_r[::-1],
        expected.final_r,
    )
    np.testing.assert_allclose(evaluate(greedy, problem, range(40)).final_r, expected.final_r, atol=1e-7)


@pytest.mark.parametrize("gap", [0.98, 1.02])
def test_two_oscillators_lock_up_to_a_detuning_of_K(gap):
    env = gym.make(ID, omega=[0, gap], r_target=0.9999999, t_max=200, control_dt=1.0)
    env.reset(options={"theta": [0, 0.5]})
    difference = []
    for _ in range(100):
        env.step([0, 0])
        difference.append(np.diff(env.unwrapped.theta)[0])
    if gap < 1:
        assert np.sin(difference[-1]) == pytest.approx(gap, abs=1e-6)
    else:
        assert np.unwrap(difference)[-1] > 2 * np.pi


def test_large_sparse_graph_steps_in_little_memory():
    N = 100_000
    ring = scipy.sparse.diags_array([1.0] * 4, offsets=[1, -1, N - 1, 1 - N], shape=(N, N))
    tracemalloc.start()
    env = gym.make(ID, coupling=ring, normalization="none", control_dt=0.005)
    env.reset(seed=0)
    env.step(np.zeros(N))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    theta = start(0, N)
    pull = np.sin(np.roll(theta, 1) - theta) + np.sin(np.roll(theta, -1) - theta)
    assert angle_gap(env.unwrapped.theta, theta + 0.005 * pull) < 1e-4
    assert peak < 100e6


@pytest.mark.parametrize("track", [name for name in TRACKS if name not in ("paper", "graphs")])
def test_what_assumes_identical_oscillators_declines(track):
    problem = TRACKS[track].problem()
    assert track_of(problem) == track
    for attempt in (
        lambda: evaluate(make_agent("dp"), problem, [0]),
        lambda: travel_bound(problem, start(0, 100)),
        lambda: lower_bound(problem, 0.1),
    ):
        with pytest.raises(UnsupportedProblem, match=r"assumes identical.*this problem has"):
            attempt()


def test_subcritical_target_needs_control():
    problem = TRACKS["subcritical"].problem()
    assert problem.omega_std * np.sqrt(8 / np.pi) > problem.K
    assert evaluate(make_agent("none"), problem, "train:100").reach_rate == 0
    assert evaluate(make_agent("greedy"), problem, "train:100").reach_rate > 0.5


@pytest.mark.parametrize(
    ("name", "edges"),
    [("ring", 200), ("lattice", 400), ("small-world", 600), ("scale-free", 582), ("erdos-renyi", 600)],
)
def test_named_graphs(name, edges):
    assert named_graph(name, 100).edges == pytest.approx(edges, rel=0.15 if name == "erdos-renyi" else 0)
    with pytest.raises(ValueError, match="limit"):
        named_graph(name, 10**8)


@pytest.mark.parametrize("graph", [None, nx.cycle_graph(9)])
def test_phase_lag_matches_scipy(graph):
    problem = Problem(N=9, coupling=graph, normalization="degree", phase_lag=0.6)
    gains = 1 / 9 if graph is None else nx.to_numpy_array(graph) / 3
    for seed, time in enumerate(evaluate(make_agent("greedy"), problem, range(3)).times):
        exact = integrate(
            start(seed, 9), 30, lambda at: saturated(-np.sin(relative(at))), gains, r_target=0.95, lag=0.6
        )
        assert exact - 1e-6 <= time <= exact + 0.005 + 1e-6


def test_phase_lag_turns_a_locked_population_at_large_n():
    env = gym.make(ID, N=20_000, phase_lag=0.5, r_target=1 - 1e-12, control_dt=1.0)
    env.reset(options={"theta": (theta := 1 + 1e-4 * np.sin(np.arange(20_000)))})
    env.step(0 * theta)
    assert env.unwrapped.theta.mean() == pytest.approx(theta.mean() - np.sin(0.5), abs=1e-6)


def test_phase_lag_is_declined_stored_and_verified(cli):
    code, out, _ = cli("bench -N 3 --phase-lag 0.3 --seeds 0-9 --agent dp --agent geometric --out r.json")
    assert code == 0 and "phase_lag=0.3" in out and "this problem has a phase lag" in out and "bound" not in out
    assert cli("bench --verify r.json --agent geometric")[0] == 0
