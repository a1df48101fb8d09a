import subprocess
import sys

import numpy as np
import pytest
from reference import DATA, order, saturated, start

from dp_oracle import (
    NotConvergedError,
    ValueField,
    cached_solve,
    greedy_penalty,
    level_set_spread,
    solve,
    solve_semi_lagrangian,
)
from dp_oracle.cache import cache_path
from dp_oracle.grid import PhaseGrid
from dp_oracle.scheme import build_scheme
from dp_oracle.statistics import relative_difference
from sync_gym import Problem, UnsupportedProblem, evaluate, set_num_threads
from sync_gym.agents import make_agent
from sync_gym.theory import lower_bound

THREE, ODD = Problem(N=3), {"K": 0.6, "P": 1.7, "r_target": 0.85}


@pytest.fixture(scope="module")
def field():
    return cached_solve(THREE, backend="numba")


@pytest.fixture
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("SYNC_GYM_CACHE", str(tmp_path))


@pytest.mark.parametrize("N", [3, 4, 5])
@pytest.mark.parametrize("greedy", [False, True])
def test_values_satisfy_the_scheme_on_the_whole_grid(N, greedy):
    M, h = 14, 2 * np.pi / 14
    T = solve(Problem(N=N, **ODD), M, greedy=greedy, backend="numba", tolerance=1e-10).values
    theta = np.stack([np.zeros(T.shape), *(h * np.indices(T.shape))], axis=-1)
    pull = np.sin(theta[..., None, :] - theta[..., :, None]).mean(axis=-1)
    outside = order(theta) < ODD["r_target"]
    sigma = np.abs(ODD["K"] * (pull[..., 1:] - pull[..., :1]))[outside].max() + np.sqrt(2 * ODD["P"])
    above, below = (np.stack([np.roll(T, shift, axis) for axis in range(N - 1)], axis=-1) for shift in (-1, 1))
    p = (above - below) / (2 * h)
    gradient = np.concatenate([-p.sum(axis=-1, keepdims=True), p], axis=-1)
    steer = pull if greedy else -gradient
    norm = np.linalg.norm(steer, axis=-1, keepdims=True)
    velocity = ODD["K"] * pull + np.sqrt(ODD["P"]) * steer / np.where(norm > 1e-12, norm, np.inf)
    residual = (
        1 + (gradient * velocity).sum(axis=-1) + sigma * (above + below - 2 * T[..., None]).sum(axis=-1) / (2 * h)
    )
    assert np.abs(residual[outside]).max() < 1e-8
    assert not T[~outside].any()


@pytest.mark.parametrize(("N", "dtype", "error"), [(3, "float64", 1e-5), (4, "float64", 1e-5), (4, "float32", 1e-4)])
@pytest.mark.parametrize("device", ["cpu", "cuda"])
def test_back_ends_agree(N, dtype, error, device, monkeypatch):
    torch = pytest.importorskip("torch")
    if device == "cuda" and not torch.cuda.is_available():
        pytest.skip("no CUDA device")
    monkeypatch.setattr("dp_oracle.torch_sweep.CHUNK", 1000)
    problem = Problem(N=N, **ODD)
    by_torch = solve(problem, 24, backend="torch", device=device, dtype=dtype)
    assert "torch" in by_torch.info["method"]
    np.testing.assert_allclose(by_torch.values, solve(problem, 24, backend="numba").values, atol=error)


def test_torch_sweeps_stay_on_the_device():
    torch = pytest.importorskip("torch")
    from torch.utils._python_dispatch import TorchDispatchMode
    from torch.utils._pytree import tree_leaves

    from dp_oracle.torch_sweep import TorchSweeper

    devices = set()

    class Watch(TorchDispatchMode):
        def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
            result = operation(*args, **(kwargs or {}))
            devices.update(leaf.device.type for leaf in tree_leaves((args, kwargs, result)) if torch.is_tensor(leaf))
            return result

    # Meta tensors hold no data, so any read by the host raises.
    sweeper = TorchSweeper(build_scheme(THREE, PhaseGrid(2, 16), False), PhaseGrid(2, 16).size, "meta", "float32")
    with Watch():
        sweeper.sweep_on_device(3)
    assert devices == {"meta"}
    with pytest.raises(RuntimeError, match="meta"):
        sweeper.sweep(1)


def test_threads_do_not_change_the_field():
    set_num_threads(1)
    expected = solve(Problem(N=4), 96, backend="numba").wedge
    set_num_threads(2)
    np.testing.assert_array_equal(solve(Problem(N=4), 96, backend="numba").wedge, expected)


@pytest.mark.slow
def test_semi_lagrangian_agrees(field):
    assert 0 < relative_difference(field, solve_semi_lagrangian(THREE)) < 0.006


def test_two_oscillators():
    pair = solve(Problem(N=2, K=0, P=2))
    assert pair.value([1, 3]) == pytest.approx((2 - 2 * np.arccos(0.95)) / 2)
    np.testing.assert_allclose(pair.control([[1, 3], [3, 1], [1, 1.1]]), [[1, -1], [-1, 1], [0, 0]])
    assert np.abs(pair.control([0, np.pi])).tolist() == [1, 1]


def test_gradient_is_the_values_slope(field):
    theta, step = np.array([0.3, 1.9, 2.6]), 0.03 * np.eye(3)
    np.testing.assert_allclose(
        field.gradient(theta), (field.value(theta + step) - field.value(theta - step)) / 0.06, atol=2e-3
    )


def test_greedy_field_and_statistics(field):
    slow = cached_solve(THREE, greedy=True, backend="numba")
    assert (slow.values >= field.values - 1e-5).all()
    # The paper's figure. The worst case grows with the grid: 1.133 at this one, 1.161 at twice.
    assert greedy_penalty(field, slow).worst == pytest.approx(1.148, abs=0.02)


def test_level_set_spread_is_zero_for_a_function_of_r_and_exact_for_a_known_field(field):
    assert level_set_spread(cached_solve(Problem(N=2))) < 1e-9
    theta = np.column_stack([np.zeros(field.grid.size), field.grid.h * field.grid.nodes()])
    plain = ValueField(THREE, field.M, 2 - order(theta), "optimal", {})
    # The paper's 0.224 is a range within bins of r. At a fixed r, refining the grid leads down to about 0.07.
    assert level_set_spread(plain) < 1e-9 < 0.07 < level_set_spread(field) < 0.08
    # At N = 2 a level is two points. With T = 1 at one and 3 at the other, the spread is 1.
    pair = cached_solve(Problem(N=2))
    lopsided = ValueField(pair.problem, pair.M, pair.wedge, "optimal", {})
    lopsided.table[-pair.M :] = np.where(np.arange(pair.M) < pair.M / 2, 1.0, 3.0)
    assert level_set_spread(lopsided) == pytest.approx(1)


def test_symmetric_states_take_one_branch(field):
    worst = greedy_penalty(field, cached_solve(THREE, greedy=True, backend="numba")).worst_theta
    half = (worst[1] + 2 * np.pi - worst[2]) / 2
    states = np.array([[0, half, -half], [np.pi, 0.3, -0.3]])
    for state, control in zip(states, field.control(states), strict=True):
        branches = field.control(state + np.array([[0.06, 0, 0], [-0.06, 0, 0]]))
        assert (branches @ control).max() > 0.99 and branches[0] @ branches[1] < 0.8
    ours, greedy = (evaluate(make_agent(name), THREE, theta0=states).times for name in ("dp", "greedy"))
    assert (ours < greedy - 0.05).all()


@pytest.mark.parametrize("problem", [Problem(N=2), THREE, Problem(N=3, **ODD), Problem(N=4), Problem(N=5)], ids=str)
def test_rollout_lies_between_the_bound_and_the_laws(problem):
    result = evaluate(make_agent("dp"), problem, "train")
    assert result.reached.all()
    assert (
        result.times >= lower_bound(problem, order(np.array([start(seed, problem.N) for seed in range(800)]))) - 1e-9
    ).all()
    # Up to N = 3 geometric is all but optimal, and the two may differ by a step of dt on a few seeds.
    margin = -0.003 if problem.N > 3 else 2e-4
    assert result.mean <= evaluate(make_agent("geometric"), problem, "train").mean + margin


def test_targets(field):
    targets = field.sample(300, seed=1)
    assert (order(targets.theta) < 0.95).all() and (targets.value > 0).all()
    np.testing.assert_allclose(targets.control, saturated(-field.gradient(targets.theta)), atol=1e-12)
    pytest.importorskip("torch")
    np.testing.assert_allclose(field.sample(300, seed=1, device="cpu").control.numpy(), targets.control, atol=1e-6)


@pytest.mark.parametrize(
    "damage", [lambda data: data[:-50], lambda data: data[:-9] + b"\1" + data[-8:], lambda data: b""]
)
def test_damaged_cache_entry_is_solved_again(empty_cache, damage):
    expected, path = cached_solve(THREE, 32, backend="numba").wedge, cache_path(THREE, 32)
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(ValueError, match="corrupt"):
        ValueField.load(path)
    np.testing.assert_array_equal(cached_solve(THREE, 32, backend="numba").wedge, expected)
    np.testing.assert_array_equal(ValueField.load(path).wedge, expected)


def test_cache_is_used_and_keyed_by_every_parameter(empty_cache, monkeypatch):
    cached_solve(THREE, 32, backend="numba")
    monkeypatch.setattr("dp_oracle.cache.solve", None)
    assert cached_solve(Problem(N=3, dt=0.001), 32).M == 32
    paths = {
        cache_path(Problem(**{"N": 3} | change), 32) for change in ({}, {"N": 4}, {"K": 2}, {"P": 2}, {"r_target": 0.9})
    }
    assert len(paths | {cache_path(THREE, 34), cache_path(THREE, 32, True), cache_path(THREE, 32, tolerance=0.1)}) == 8


def test_asking_for_torch_runs_torch_despite_the_cache(empty_cache):
    pytest.importorskip("torch")
    cached_solve(THREE, 16, backend="numba")
    assert "torch" in cached_solve(THREE, 16, backend="torch", device="cpu").info["method"]


def test_two_processes_solve_at_once(empty_cache):
    code = "import dp_oracle, sync_gym; dp_oracle.cached_solve(sync_gym.Problem(N=3), 256, backend='numba')"
    workers = [subprocess.Popen([sys.executable, "-c", code]) for _ in range(2)]
    assert [worker.wait(200) for worker in workers] == [0, 0]
    assert list(cache_path(THREE, 256).parent.iterdir()) == [cache_path(THREE, 256)]
    assert ValueField.load(cache_path(THREE, 256)).M == 256


def test_refusals(empty_cache):
    with pytest.raises(ValueError, match=r"would need [\d,.]+ GB"):
        solve(Problem(N=5), 1000)
    with pytest.raises(UnsupportedProblem, match="above N = 5"):
        solve(Problem(N=6))
    with pytest.raises(NotConvergedError, match="did not converge"):
        cached_solve(THREE, 64, max_sweeps=3, backend="numba")
    assert not cache_path(THREE, 64).exists()


def test_command(cli):
    code, out, _ = cli("dp -N 3 -M 64 --backend numba --out f.safetensors --figure f.png --cross-check")
    assert code == 0 and "level-set spread" in out and "semi-Lagrangian" in out
    assert cli("bench -N 3 -N 4 --seeds 0-9 --agent", "dp(field='f.safetensors')")[1].count("was solved for") == 1
    assert cli("dp -N 2")[0] == 0


def test_version_1_field_opens():
    stored = ValueField.load(DATA / "field-v1.safetensors")
    np.testing.assert_allclose(stored.values, solve(Problem(N=3, **ODD), 16, backend="numba").values, atol=1e-5)
