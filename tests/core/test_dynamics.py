import gymnasium as gym
import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import angle_gap, geometric, greedy, integrate, order, relative, saturated, start
from scipy.integrate import quad

from sync_gym import NumbaAgent, Problem, State, evaluate, set_num_threads
from sync_gym._engines import copied, seeded_episodes, wrapped_phases
from sync_gym._lanes import simd, vecmath
from sync_gym._scoring.runner import Runner
from sync_gym.agent import as_agent
from sync_gym.agents import make_agent
from sync_gym.theory import lower_bound

SIZES = [2, 3, 10, 33, 67, 131, 300]  # every lane grouping, with and without empty cells
seeds, sizes = st.integers(0, 10_000), st.sampled_from(SIZES)
laws = st.sampled_from(["greedy", "harmonic", "geometric", "champion"])


@pytest.mark.parametrize(("K", "P"), [(1, 1), (0, 2), (3, 0.1), (1, 0.5), (1, 0)])
def test_two_oscillators_match_the_closed_form(K, P):
    problem, gaps = Problem(N=2, K=K, P=P, dt=0.001), np.linspace(0.7, 3.1, 9)
    exact = np.array(
        [quad(lambda d: 1 / (K * np.sin(d) + np.sqrt(2 * P)), 2 * np.arccos(0.95), gap)[0] for gap in gaps]
    )
    times = evaluate(make_agent("greedy"), problem, theta0=np.column_stack([0 * gaps, gaps])).times
    assert ((times >= exact - 1e-9) & (times <= exact + problem.dt)).all()
    np.testing.assert_allclose(lower_bound(problem, np.cos(gaps / 2)), exact, rtol=1e-9)


@pytest.mark.parametrize("N", [3, 100])
def test_lower_bound_is_the_papers_integral(N):
    exact = quad(lambda r: 1 / (r * (1 - r * r) + np.sqrt((1 - r * r) / N)), 0.1, 0.95)[0]
    np.testing.assert_allclose(lower_bound(Problem(N=N), [0.1, 0.99]), [exact, 0], rtol=1e-9)


@pytest.mark.parametrize("N", SIZES)
def test_held_trajectory_matches_scipy(N):
    env = gym.make("KuramotoSync-v0", N=N, K=1.3, P=0.7, r_target=0.9999, control_dt=0.1)
    env.reset(seed=1)
    theta, generator = start(1, N), np.random.default_rng(0)
    for _ in range(5):
        action = generator.uniform(-1, 1, N)
        centred = action - action.mean()
        u = np.sqrt(0.7) * centred / max(1, np.linalg.norm(centred))
        theta = integrate(theta, 0.1, lambda _, u=u: u, 1.3 / N)
        assert env.step(action)[4]["power"] == pytest.approx(u @ u)
    assert angle_gap(env.unwrapped.theta, theta) < 1e-8


@pytest.mark.parametrize("N", [5, 40, 100])
def test_feedback_crossing_matches_scipy(N):
    times = evaluate(make_agent("geometric", rho=0.7), Problem(N=N), range(3)).times
    for seed, time in enumerate(times):
        exact = integrate(
            start(seed, N), 30, lambda theta: saturated(geometric(relative(theta), 0.7)), 1 / N, r_target=0.95
        )
        assert exact - 1e-6 <= time <= exact + 0.005 + 1e-6


@given(seeds, sizes, laws, st.floats(-7, 7))
def test_rotation_permutation_and_mirror(seed, N, name, turn):
    theta = start(seed, N)
    variants = [theta, theta + turn, np.random.default_rng(seed).permutation(theta), -theta]
    result = evaluate(make_agent(name), Problem(N=N), theta0=variants)
    assert np.ptp(result.times) == 0
    assert np.ptp(result.final_r) < 1e-8


@given(
    seeds,
    sizes,
    st.floats(0, 9),
    st.sampled_from(["random", "greedy", "harmonic", "learned", "ppo", "affine", "champion"]),
)
def test_budget(seed, N, P, name):
    u = make_agent(name).act(State.from_phases(start(seed, N), Problem(N=N, P=P)))
    assert abs(u.sum()) < 1e-12
    assert (u**2).sum() == pytest.approx(P, rel=1e-12)


@pytest.mark.parametrize("N", [3, 33, 131])
@pytest.mark.parametrize("name", ["random", "geometric", "ppo", "champion"])
def test_result_is_independent_of_batch_order_and_threads(name, N):
    agent, problem, chosen = make_agent(name), Problem(N=N), np.arange(150)
    set_num_threads(1)
    expected = evaluate(agent, problem, chosen).final_r
    set_num_threads(3)
    np.testing.assert_array_equal(evaluate(agent, problem, chosen[::-1]).final_r[::-1], expected)
    np.testing.assert_array_equal(evaluate(agent, problem, chosen[:21], batch_size=1).final_r, expected[:21])


def series(state):
    phi = state.phi
    return -np.sin(phi) + 0.5 * np.sin(2 * phi) - 0.1 * np.sin(4 * phi) + 0.1 * np.cos(phi) - 0.2 * np.cos(2 * phi)


def held_greedy(state):
    return greedy(state)


held_greedy.control_dt = 0.05


def numba_geometric(cos_phi, sin_phi, r, params, out):
    for i in range(len(out)):
        out[i] = -sin_phi[i] / (1 + params[0] ** 2 + 2 * params[0] * cos_phi[i])


@pytest.mark.parametrize("N", [3, 10, 67, 131])
@pytest.mark.parametrize(
    ("compiled", "plain"),
    [
        (lambda: make_agent("none"), lambda state: np.zeros_like(state.theta)),
        (lambda: make_agent("greedy"), greedy),
        (lambda: make_agent("greedy"), lambda state: -np.sin(relative(state.theta))),
        (lambda: make_agent("greedy", control_dt=0.05), held_greedy),
        (lambda: make_agent("geometric", rho=0.7), lambda state: geometric(state.phi, 0.7)),
        (lambda: NumbaAgent(numba_geometric, [0.7]), lambda state: geometric(state.phi, 0.7)),
        (lambda: make_agent("harmonic", sin=[-1, 0.5, 0, -0.1], cos=[0.1, -0.2]), series),
    ],
)
def test_compiled_and_python_forms_agree(compiled, plain, N):
    problem = Problem(N=N, t_max=12)
    np.testing.assert_array_equal(
        evaluate(compiled(), problem, range(30)).times, evaluate(plain, problem, range(30)).times
    )


def test_random_agent_through_act_is_the_compiled_one():
    agent = make_agent("random", seed=3)

    def plain(state):
        return agent.act(state)

    plain.control_dt = agent.control_dt
    expected = evaluate(agent, Problem(N=7), range(20)).times
    np.testing.assert_array_equal(evaluate(plain, Problem(N=7), range(20)).times, expected)
    assert (evaluate(make_agent("random", seed=4), Problem(N=7), range(20)).times != expected).any()


def test_holding_greedy_over_each_step_gives_the_documented_difference():
    times = evaluate(make_agent("greedy", control_dt=0.005), Problem(N=10)).times
    assert (round(times.mean(), 3), round(np.percentile(times, 99), 3)) == (1.928, 3.390)


@pytest.mark.parametrize("N", [10, 67])
@pytest.mark.parametrize("change", [lambda d: d * 1e-250, lambda d: d * 1e250, lambda d: d + 1e5])
def test_only_the_direction_counts(change, N):
    expected = evaluate(greedy, Problem(N=N), range(10)).times
    np.testing.assert_array_equal(
        evaluate(lambda state: change(greedy(state)), Problem(N=N), range(10)).times, expected
    )


@pytest.mark.parametrize("N", [10, 67])
def test_constant_direction_is_no_control(N):
    expected = evaluate(make_agent("none"), Problem(N=N), range(5)).times
    np.testing.assert_array_equal(
        evaluate(lambda state: np.full_like(state.phi, 0.1), Problem(N=N), range(5)).times, expected
    )


@pytest.mark.parametrize(
    "name",
    [
        "none",
        "random",
        "greedy",
        "harmonic",
        "geometric",
        "dp",
        "learned",
        "ppo",
        "affine",
        "champion",
        "expert",
    ],
)
def test_degenerate_cases_are_finite(name):
    splay, antipodal, together = np.arange(4) * np.pi / 2, [0, 0, np.pi, np.pi], [1, 1, 1, 1]
    result = evaluate(make_agent(name), Problem(N=4, t_max=5), theta0=[splay, antipodal, together])
    assert np.isfinite(result.final_r).all()
    assert result.times[2] == 0 and result.reached[2]
    frozen = evaluate(make_agent(name), Problem(N=3, K=0, P=0, t_max=1), [0])
    assert (frozen.times[0], frozen.reached[0]) == (1, False)
    assert frozen.final_r[0] == pytest.approx(order(start(0, 3)))
    powerless = evaluate(make_agent(name), Problem(N=3, P=0), range(5)).times
    np.testing.assert_array_equal(powerless, evaluate(make_agent("none"), Problem(N=3), range(5)).times)


def test_vector_functions_match_numpy():
    @numba.njit
    def apply(x, y, out):
        for index in range(len(x) // 8):
            a, b = simd.load(simd.pointer(x), index), simd.load(simd.pointer(y), index)
            simd.store(simd.pointer(out[0]), index, vecmath.arctan2(b, a))
            simd.store(simd.pointer(out[1]), index, vecmath.tanh(a))
            simd.store(simd.pointer(out[2]), index, vecmath.rsqrt(a * a + 1e-30))
            simd.store(simd.pointer(out[3]), index, vecmath.small_rotation(b * 0.05)[1])
            simd.store(simd.pointer(out[4]), index, vecmath.quick_rsqrt(a * a + 1e-30))
            simd.store(simd.pointer(out[5]), index, vecmath.log(a * a + 1e-30))

    x, y = np.random.default_rng(0).normal(0, 8, (2, 4000))
    x[:4], y[:4] = [0, -1, 0, 1], [0, 0, -1, 0]
    out = np.empty((6, 4000))
    apply(x, y, out)
    square = x * x + 1e-30
    expected = [np.arctan2(y, x), np.tanh(x), square**-0.5, np.sin(y * 0.05), square**-0.5, np.log(square)]
    np.testing.assert_allclose(out, expected, rtol=1e-12, atol=1e-15)


@pytest.mark.parametrize("N", [4, 10, 66, 300])
@pytest.mark.parametrize("extras", [{}, {"omega_std": 0.01, "phase_lag": 0.3}, {"goal": "desync", "r_target": 0.01}])
def test_greedy_keeps_its_digits_where_its_moments_cancel(N, extras):
    generator = np.random.default_rng(N)
    theta = generator.uniform(0, 2 * np.pi, (12, N))
    theta[1::4] = 0.7 + np.pi * (np.arange(N) > N // 2) + 1e-6 * generator.normal(size=(3, N))  # nearly antipodal
    theta[2::4] = 0.7 + 1e-4 * generator.normal(size=(3, N))  # nearly together
    problem = Problem(**{"N": N, "P": 1e-6, "t_max": 0.02, "r_target": 1 - 1e-12} | extras)
    sign = problem.objective.sign

    def final(agent, rows):
        episodes = copied(seeded_episodes(problem, range(len(theta)), None, theta), rows)
        Runner(agent, episodes, rows).run(problem.max_steps)
        return wrapped_phases(episodes)

    together = final(make_agent("greedy"), np.arange(12))
    assert angle_gap(together, final(as_agent(lambda state: sign * greedy(state)), np.arange(12))) < 1e-11
    np.testing.assert_array_equal(together, [final(make_agent("greedy"), np.array([row]))[0] for row in range(12)])


@pytest.mark.parametrize("N", [5, 67])
def test_greedy_stays_on_the_circle_with_long_steps(N):
    problem = Problem(N=N, omega_std=2, dt=0.04, t_max=200, r_target=0.9999)

    def final(seeds):
        episodes = seeded_episodes(problem, seeds, None)
        Runner(make_agent("greedy"), episodes, np.array(seeds)).run(problem.max_steps)
        return episodes.z

    together = final(range(9))
    np.testing.assert_allclose(np.hypot(together[:, 0], together[:, 1]), 1, atol=1e-6)
    np.testing.assert_array_equal(together, [final([seed])[0] for seed in range(9)])


@pytest.mark.parametrize("extras", [{}, {"noise": 0.1, "omega_std": 0.3}])
@pytest.mark.parametrize("name", ["greedy", "none", "random"])
def test_streamed_step_at_large_n_is_the_same_rk4(name, extras, monkeypatch):
    problem = Problem(N=20_001, P=1000, K=2, t_max=0.5, **extras)
    streamed = evaluate(make_agent(name), problem, range(3)).final_r
    monkeypatch.setattr("sync_gym._scoring.runner._WORK_PER_CALL", 1)
    np.testing.assert_array_equal(evaluate(make_agent(name), problem, range(3)).final_r, streamed)
    monkeypatch.setattr("sync_gym.core.streamed.MIN_ROWS", 10**9)
    np.testing.assert_allclose(evaluate(make_agent(name), problem, range(3)).final_r, streamed, rtol=1e-9)
