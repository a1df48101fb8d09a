import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from reference import angle_gap, greedy, start

from sync_gym import AgentError, NumbaAgent, Problem, evaluate, get_num_threads
from sync_gym.agents import make_agent
from sync_gym.agents.greedy import Greedy
from sync_gym.seeds import format_seeds, parse_seeds

TEN = Problem(N=10)


def greedy_times(_=None):
    return evaluate(make_agent("greedy"), Problem(N=50), range(200)).times


def test_state_shows_the_start_and_the_stage_times():
    seen = []

    def spy(state):
        seen.append((state.theta[0], state.t[0], state.r[0]))
        return greedy(state)

    evaluate(spy, TEN, [7])
    assert angle_gap(seen[0][0], start(7, 10)) < 1e-14
    assert seen[0][2] == pytest.approx(abs(np.exp(1j * start(7, 10)).mean()))
    assert [t for _, t, _ in seen[:5]] == pytest.approx([0, 0.0025, 0.0025, 0.005, 0.005])


@pytest.mark.parametrize("control_dt", [None, 0.05])
def test_agent_cannot_alter_the_simulator(control_dt):
    def vandal(state):
        direction = greedy(state)
        for array in (state.theta, state.phi, state.r, state.t, state.omega, state.episode):
            array[...] = 0
        return direction

    vandal.control_dt, problem = control_dt, Problem(N=10, omega_std=0.1)
    expected = evaluate(Greedy(control_dt), problem, range(20)).times
    np.testing.assert_array_equal(evaluate(vandal, problem, range(20)).times, expected)


class Remembering:
    """Greedy on even episodes, idle on odd ones."""

    def reset(self, state):
        self.on = dict(zip(state.episode, state.episode % 2 == 0, strict=True))

    def act(self, state):
        return greedy(state) * np.array([self.on[episode] for episode in state.episode])[:, None]


def test_episode_ids_follow_the_rows():
    times = evaluate(Remembering(), TEN, range(90), batch_size=41).times
    np.testing.assert_array_equal(times[0::2], evaluate(Greedy(), TEN, range(0, 90, 2)).times)
    np.testing.assert_array_equal(times[1::2], evaluate(make_agent("none"), TEN, range(1, 90, 2)).times)


@pytest.mark.parametrize(("norm", "P"), [(0.5, 0.25), (7, 1), (1e200, 1)])
def test_unsaturated_control_is_only_shrunk(norm, P):
    def agent(state):
        return norm * greedy(state) / np.linalg.norm(greedy(state), axis=1, keepdims=True)

    agent.saturate = False
    np.testing.assert_array_equal(
        evaluate(agent, TEN, range(9)).times, evaluate(Greedy(), Problem(N=10, P=P), range(9)).times
    )


def test_subclass_with_its_own_act_is_not_skipped():
    class Idle(Greedy):
        def act(self, state):
            return 0 * super().act(state)

    assert evaluate(Idle(), TEN, [0]).times == evaluate(make_agent("none"), TEN, [0]).times


def test_misses_count_as_t_max():
    result = evaluate(Greedy(), Problem(N=10, t_max=2), range(50))
    full = evaluate(Greedy(), TEN, range(50)).times
    np.testing.assert_array_equal(result.times, np.minimum(full, 2))
    np.testing.assert_array_equal(result.reached, full <= 2)
    assert 0 < result.reach_rate < 1


def raising(state):
    if (state.episode == 3).any():
        raise RuntimeError("boom")
    return greedy(state)


def poisoned(state):
    return np.where((state.episode == 3)[:, None] & (state.t > 0.2)[:, None], np.nan, greedy(state))


@pytest.mark.parametrize("control_dt", [None, 0.05])
@pytest.mark.parametrize(
    ("act", "message"),
    [
        (raising, "seed 103: it raised RuntimeError: boom"),
        (poisoned, "seed 103: it returned NaN"),
        (lambda state: state.r, r"seed 100: .*shape \(9, 10\), got \(9,\)"),
        (lambda state: None, "seed 100: .*real numbers"),
    ],
)
def test_failure_names_agent_and_seed(act, message, control_dt):
    agent = type("Broken", (), {"act": staticmethod(act), "control_dt": control_dt})()
    with pytest.raises(AgentError, match="Broken failed on " + message):
        evaluate(agent, TEN, range(100, 109))


def test_numba_law_that_raises_is_reported():
    def law(cos_phi, sin_phi, r, params, out):
        raise ValueError("no")

    with pytest.raises(AgentError, match="law failed on seed 5"):
        evaluate(NumbaAgent(law), TEN, [5])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"N": 1}, "N must be at least 2"),
        ({"N": 2.5}, "N must be an integer"),
        ({"N": True}, "N must be an integer"),
        ({"N": 10**9}, "limit"),
        ({"K": -1}, "K must not be negative"),
        ({"P": np.nan}, "P must be a finite"),
        ({"t_max": np.inf}, "t_max must be a finite"),
        ({"t_max": 1e9}, "limit"),
        ({"dt": 0}, "dt must be positive"),
        ({"r_target": 1}, "below 1"),
        ({"K": 1000}, "RK4 needs dt <="),
        ({"noise": 50}, "RK4 needs dt <="),
        ({"N": 3, "omega": [1, 2]}, "sizes disagree"),
        ({"omega": [1, 2], "omega_std": 1}, "not both"),
        ({"coupling": np.ones((2, 3))}, "square"),
        ({"coupling": [[0, np.nan], [1, 0]]}, "finite"),
        ({"normalization": "mean"}, "normalization"),
    ],
)
def test_bad_problem(arguments, message):
    with pytest.raises(ValueError, match=message):
        Problem(**arguments)


@pytest.mark.parametrize(
    "seeds",
    ["9-3", "", "frozen:0", "train:900", "1-x", "-4", [], [1.5], [-1], 5, range(10**12), "0-99999999999"],
)
def test_bad_seeds(seeds):
    with pytest.raises(ValueError, match="seed"):
        evaluate(Greedy(), TEN, seeds)


@pytest.mark.parametrize("text", ["frozen", "train:10", "select", "5-9,3,20-21"])
def test_seed_text_round_trips(text):
    assert format_seeds(parse_seeds(text)) == text


def test_ordinary_input():
    problem = Problem(N=np.int32(3), K=np.float32(1), P=1)
    by_seed = evaluate(lambda state: greedy(state).tolist(), problem, (np.uint8(seed) for seed in [4]))
    assert problem == Problem(N=3)
    assert by_seed.times == evaluate(Greedy(), problem, theta0=start(4, 3).tolist()).times


@pytest.mark.filterwarnings("ignore:.*fork")
def test_forked_workers_after_the_parent_used_threads():
    expected = greedy_times()
    with multiprocessing.get_context("fork").Pool(2) as pool:
        np.testing.assert_array_equal(pool.map_async(greedy_times, range(2)).get(60), [expected] * 2)


def test_several_threads():
    with ThreadPoolExecutor(4) as pool:
        np.testing.assert_array_equal(list(pool.map(greedy_times, range(8))), [greedy_times()] * 8)


@pytest.mark.parametrize(
    "executor", [ThreadPoolExecutor, lambda n: ProcessPoolExecutor(n, multiprocessing.get_context("spawn"))]
)
def test_any_executor(executor):
    expected = evaluate(Greedy(), TEN, range(70)).times
    with executor(2) as pool:
        np.testing.assert_array_equal(
            evaluate(lambda state: -np.sin(state.phi), TEN, range(70), executor=pool).times, expected
        )
        with pytest.raises(AgentError, match="seed 0"):
            evaluate(lambda state: 1 / 0, TEN, [0], executor=pool)


def test_threads_keep_agents_memories_apart():
    with ThreadPoolExecutor(3) as pool:
        shared = evaluate(Remembering(), TEN, range(12), executor=pool, batch_size=3).times
    np.testing.assert_array_equal(shared, evaluate(Remembering(), TEN, range(12)).times)


def test_thread_count_from_the_environment(monkeypatch):
    monkeypatch.setenv("SYNC_GYM_THREADS", "5")
    assert get_num_threads() == 5


def test_an_optional_attribute_may_need_prepare_and_its_own_fault_is_not_swallowed():
    class Tied:
        dt = None

        def prepare(self, problem):
            self.dt = problem.dt

        @property
        def control_dt(self):
            return 20 * self.dt

        def act(self, state):
            return -np.sin(state.phi)

    held = evaluate(make_agent("greedy", control_dt=0.1), Problem(), range(4)).times
    np.testing.assert_allclose(evaluate(Tied(), Problem(), range(4)).times, held, atol=0.0051)
    Tied.prepare = lambda self, problem: None
    with pytest.raises(TypeError, match="NoneType"):
        evaluate(Tied(), Problem(), range(4))
