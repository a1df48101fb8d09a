"""The plain functions against SciPy, and the compiled core against them."""

import tracemalloc
import warnings

import gymnasium as gym
import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from reference import ROOT, angle_gap, integrate, random_problem, start

from sync_gym import Problem, evaluate, functional
from sync_gym.agents import make_agent

seeds = st.integers(0, 10**6)


def library(name):
    """How to make an array of it in float64, and a gradient function."""
    if name == "torch":
        torch = pytest.importorskip("torch")
        return torch.tensor, torch.func.grad
    jax = pytest.importorskip("jax")
    jax.config.update("jax_enable_x64", True)
    return jax.numpy.asarray, lambda function: jax.jit(jax.grad(function))


def test_steps_match_scipy():
    A = np.random.default_rng(0).random((6, 6)) * (1 - np.eye(6))
    problem, theta = Problem(coupling=A, K=2, P=4, omega=np.arange(6) / 5), start(0, 6)
    action = np.linspace(-0.2, 0.3, 6)
    expected = integrate(theta, 0.5, lambda _: 2 * (action - action.mean()), A / 3, problem.omega)
    for _ in range(100):
        theta = functional.step(problem, theta, action)
    np.testing.assert_allclose(theta, expected, atol=1e-9)


@given(seeds)
def test_the_core_follows_these_functions(seed):
    problem = random_problem(seed)
    envs = gym.make_vec("KuramotoSync-v0", 3, problem=problem, control_dt=problem.dt, autoreset_mode="Disabled")
    observations, _ = envs.reset(seed=seed)
    theta, generator = envs.theta, np.random.default_rng(seed)
    held = functional.count_held(problem, theta)
    for _ in range(12):
        np.testing.assert_allclose(functional.observation(problem, theta, envs.omega, held), observations, atol=1e-5)
        started_done = functional.is_done(problem, held)
        actions = generator.normal(0, 10 ** generator.uniform(-2, 1), envs.action_space.shape)
        observations, _, terminated, _, info = envs.step(actions)
        if started_done.any():
            break
        theta = functional.step(problem, theta, actions, envs.omega)
        assert angle_gap(theta, envs.theta) < 1e-8
        np.testing.assert_allclose(functional.order(theta), info["r"], atol=1e-8)
        np.testing.assert_allclose((functional.budget(problem, actions) ** 2).sum(1), info["power"], atol=1e-10)
        held = functional.count_held(problem, theta, held)
        np.testing.assert_array_equal(functional.is_done(problem, held), terminated)
        if terminated.any():
            break


@pytest.mark.parametrize("name", ["torch", "jax"])
@pytest.mark.parametrize("seed", range(8))
def test_gradients_match_finite_differences_of_the_environment(name, seed):
    array, gradient = library(name)
    problem = random_problem(5 * seed, N=12 + 30 * (seed % 2), t_max=1, goal="sync")
    env = gym.make("KuramotoSync-v0", problem=problem, control_dt=2 * problem.dt)
    generator, size = np.random.default_rng(seed), problem.actuation.size
    point = np.append(start(seed, problem.N), generator.normal(0, (0.05, 1)[seed // 4], size))

    def compiled(point):
        env.reset(seed=0, options={"theta": point[: problem.N]})
        return env.step(point[problem.N :])[4]["r"]

    def plain(point):
        theta = point[: problem.N]
        for _ in range(2):
            theta = functional.step(problem, theta, point[problem.N :], omega)
        return functional.order(theta)

    expected = [(compiled(point + shift) - compiled(point - shift)) / 2e-5 for shift in 1e-5 * np.eye(len(point))]
    omega = env.unwrapped.omega
    assert np.abs(expected[problem.N :]).max() > 1e-5
    np.testing.assert_allclose(np.asarray(gradient(plain)(array(point))), expected, atol=1e-8)


@pytest.mark.parametrize("name", ["torch", "jax"])
@pytest.mark.parametrize("saturate", [False, True])
def test_gradients_are_finite_at_zero_order_and_zero_action(name, saturate):
    array, gradient = library(name)
    problem = Problem(N=4)

    def loss(point):
        theta = functional.step(problem, point[:4], point[4:], saturate=saturate)
        return functional.order(theta) + functional.observation(problem, theta).sum()

    for theta in ([0, np.pi, 0, -np.pi], np.arange(4) * np.pi / 2):
        assert np.isfinite(np.asarray(gradient(loss)(array(np.append(theta, np.zeros(4)))))).all()


def test_jax_maps_a_sparse_problem_over_a_batch():
    array, _ = library("jax")
    import jax

    star = scipy.sparse.coo_array((np.ones(59), (np.zeros(59), np.arange(1, 60))), (60, 60))
    problem, theta = Problem(coupling=star + scipy.sparse.eye(60, k=-2), omega_std=1), start(0, (5, 60))
    mapped = jax.jit(jax.vmap(functional.step, (None, 0, 0, 0)), static_argnums=0)
    np.testing.assert_allclose(mapped(problem, *[array(theta)] * 3), functional.step(problem, *[theta] * 3), atol=1e-12)


def test_torch_keeps_its_device_and_precision():
    torch = pytest.importorskip("torch")
    for seed in range(8):
        problem = random_problem(seed, N=50)
        theta = torch.zeros(2, 50, device="meta")
        after = functional.step(problem, theta, np.zeros(problem.actuation.size), np.zeros(50))
        assert (after.device.type, after.dtype) == ("meta", torch.float32)


def test_large_sparse_graph_stays_sparse():
    torch, N = pytest.importorskip("torch"), 100_000
    ring = scipy.sparse.diags_array([1.0, 1.0], offsets=[1, -1], shape=(N, N), format="lil")
    ring[0, :] = 1e-3  # a hub
    problem, theta = Problem(coupling=ring.tocsr(), normalization="none"), start(0, N)
    tracemalloc.start()
    found = functional.velocity(problem, torch.tensor(theta))
    assert tracemalloc.get_traced_memory()[1] < 50e6
    tracemalloc.stop()
    np.testing.assert_allclose(found, functional.velocity(problem, theta), atol=1e-10)


def test_crossing_time_is_within_a_step_of_the_score_and_has_its_slope():
    problem, theta = Problem(N=5, t_max=1.5), np.vstack([start(0, (9, 5)), np.ones(5)])
    scored, path = evaluate(make_agent("greedy"), problem, theta0=theta), [functional.order(theta)]
    for _ in range(300):
        theta = functional.step(problem, theta, lambda at: -np.sin(functional.relative_phases(at)), saturate=True)
        path.append(functional.order(theta))
    early = scored.times - functional.crossing_time(problem, np.transpose(path))
    assert 0 < scored.reach_rate < 1 and (early > -1e-12).all() and (early < problem.dt).all()

    array, gradient = library("torch")
    slope = gradient(lambda r: functional.crossing_time(problem, r, miss_weight=2))
    np.testing.assert_allclose(slope(array(np.array([0.5, 0.9, 1.0, 0.9, 1.0]))), [0, -0.025, -0.025, 0, 0])
    np.testing.assert_allclose(slope(array(np.array([0.5, 0.5, 0.5]))), [0, 0, -2])


def test_noise_and_frequencies_are_never_left_out_in_silence():
    noisy, theta = Problem(N=3, K=0, noise=0.5), start(0, 3)
    np.testing.assert_allclose(
        functional.step(noisy, theta, [0, 0, 0], noise=[1, 0, 0]) - theta, [0.5 * 0.005**0.5, 0, 0]
    )
    with pytest.warns(UserWarning, match="noisy"):
        functional.step(noisy, theta, [0, 0, 0])
    with pytest.raises(ValueError, match="pass them as omega"):
        functional.step(Problem(N=3, omega_std=1), theta, [0, 0, 0])
    with pytest.raises(ValueError, match=r"action must have shape \(..., 3\)"):
        functional.step(Problem(N=3), theta, [0, 0])


@pytest.mark.parametrize("name", ["torch", "jax"])
def test_examples_run(name, capsys):
    pytest.importorskip(name)
    source = (ROOT / f"examples/gradient_{name}.py").read_text()
    exec(source.replace("range(12)", "range(1)"), {})
    assert capsys.readouterr().out.count("\n") == 1 + (name == "jax")


NOISY = Problem(N=4, noise=0.3, omega_std=0.1)


@pytest.mark.parametrize("noise", [True, np.True_, 1.0, 0.3, np.ones((4, 4), bool), np.ones((4, 1)), np.ones(1)])
def test_noise_that_is_no_normal_for_each_oscillator_is_refused(noise):
    with pytest.raises(ValueError, match="noise must"):
        functional.step(NOISY, np.zeros((4, 4)), np.zeros(4), np.zeros(4), noise)


def test_frequencies_need_an_entry_for_each_oscillator():
    theta = start(0, (4, 4))
    for function in (functional.velocity, functional.observation):
        with pytest.raises(ValueError, match=r"omega must have shape \(..., 4\)"):
            function(NOISY, theta, omega=np.ones((4, 1)))
    still, turning = (functional.step(NOISY, theta, np.zeros(4), omega, 0) for omega in (np.zeros(4), 2.0))
    np.testing.assert_allclose(turning - still, 2 * NOISY.dt)


@pytest.mark.parametrize(("name", "shape"), [("coupling", (4, 4)), ("omega", (4,)), ("inputs", (4, 2))])
def test_tensor_that_loses_its_gradient(name, shape):
    tensor = pytest.importorskip("torch").ones(shape, requires_grad=True)
    with pytest.warns(UserWarning, match=f"{name} is copied as a constant"):
        Problem(**{name: tensor})


def test_wrapping_keeps_float32_right_at_50_hertz():
    problem = Problem(N=10, omega_mean=100 * np.pi, K=0.1)
    unwrapped = single = start(0, 10).astype(np.float32)
    exact = single.astype(float)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        with pytest.raises(UserWarning, match="wrap=True"):
            for _ in range(problem.max_steps):
                unwrapped = functional.step(problem, unwrapped, np.zeros(10))
                exact = functional.step(problem, exact, np.zeros(10))
        assert abs(functional.order(unwrapped) - functional.order(exact)) < 1e-3  # the warning came in time
        exact = single.astype(float)
        for _ in range(problem.max_steps):
            single = functional.step(problem, single, np.zeros(10), wrap=True)
            exact = functional.step(problem, exact, np.zeros(10))
    assert single.dtype == np.float32 and abs(functional.order(single) - functional.order(exact)) < 1e-3


def test_traced_steps_warn_from_the_problems_frequencies():
    jax, problem = pytest.importorskip("jax"), Problem(N=4, omega_mean=100 * np.pi)
    theta = jax.numpy.zeros(4, "float32")
    with pytest.warns(UserWarning, match="wrap=True"):
        jax.jit(lambda theta: functional.step(problem, theta, theta))(theta)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        slope = jax.jit(
            jax.jacobian(lambda theta, noise: functional.step(problem, theta, 0 * theta, None, noise, wrap=True))
        )
        np.testing.assert_allclose(slope(theta + 6, 0).sum(axis=1), 1, atol=1e-5)


@pytest.mark.parametrize("name", ["torch", "jax"])
@pytest.mark.parametrize("own", range(4))
def test_numpy_arguments_join_another_library(name, own):
    array, grad = library(name)
    arguments = list(start(0, (4, 4)) / 6)

    def r_after(value):
        return functional.order(functional.step(NOISY, *arguments[:own], value, *arguments[own + 1 :]))

    slopes = [(r_after(arguments[own] + move) - r_after(arguments[own] - move)) / 2e-5 for move in 1e-5 * np.eye(4)]
    np.testing.assert_allclose(grad(r_after)(array(arguments[own])), slopes, atol=1e-8)


def test_arguments_follow_the_phases_device_and_two_libraries_are_refused():
    torch, jax = pytest.importorskip("torch"), pytest.importorskip("jax")
    for seed in range(16):
        problem = random_problem(seed, N=50, dwell=0.02)
        theta, action, row = torch.zeros(2, 50, device="meta"), torch.zeros(problem.actuation.size), torch.zeros(50)
        assert functional.step(problem, theta, lambda _, action=action: action, row, row).device.type == "meta"
        held = functional.count_held(problem, theta, np.ones(2))
        assert functional.observation(problem, theta, row, held).device.type == "meta"
    with pytest.raises(TypeError, match="torch and of jax"):
        functional.velocity(Problem(N=4), torch.zeros(4), jax.numpy.zeros(4))
