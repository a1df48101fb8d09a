"""The expert through a dwell, under noise and on systems, and the paper's names for its search."""

import sys
from dataclasses import dataclass, replace

import numpy as np
import pytest
from array_api_compat import array_namespace
from reference import order, start

from sync_gym import AgentError, Problem, State, System, UnsupportedProblem, evaluate, functional, get_track
from sync_gym.agents import make_agent
from sync_gym.agents.expert import Expert
from sync_gym.agents.planning._dwell import SAFETY, DwellSearch
from sync_gym.agents.planning._sources import source_of
from sync_gym.agents.planning.adjoint import record_step
from sync_gym.agents.planning.general_adjoint import cost_and_gradient
from sync_gym.agents.planning.general_planner import Planner
from sync_gym.agents.planning.planner import optimize
from sync_gym.agents.planning.task import task_of, with_frequencies
from sync_gym.benchmarks.board.results import load_results
from sync_gym.theory import travel_bound

NOISY = Problem(N=12, noise=0.3)


def test_without_coupling_the_search_finds_the_shortest_path():
    # The travel bound is then all but the minimum time.
    free, theta = Problem(N=20, K=0, P=4, dt=0.001), start(0, (8, 20))
    found, guessed = (evaluate(Expert(iterations=count), free, theta0=theta).mean for count in (160, 0))
    assert found < 1.003 * travel_bound(free, theta).mean() < guessed


def test_the_papers_names_call_the_same_search():
    problem, theta = Problem(N=9), start(3, 9)
    plan, tape = optimize(theta, problem, 0.05, 12, 160), np.empty((60, 4, 2, 9))
    tape[0, 0] = np.cos(theta), np.sin(theta)
    path = np.array([record_step(tape, k, row, 1.0, 0.05) for k, row in enumerate(plan)])
    assert path[0] == pytest.approx(order(functional.step(replace(problem, dt=0.05), theta, plan[0])), abs=1e-7)
    assert 0.05 * (1 + (path >= 0.95).argmax()) == pytest.approx(
        evaluate(Expert(), problem, theta0=theta).mean, abs=0.06
    )


def test_the_interval_is_whole_steps_unless_it_is_given():
    expert = Expert()
    for dt, interval in ((0.02, 0.04), (0.2, 0.2), (0.005, 0.05)):
        expert.prepare(Problem(dt=dt))
        assert expert.control_dt == pytest.approx(interval)
    with pytest.raises(ValueError, match="multiple"):
        Expert(control_dt=0.05).prepare(Problem(dt=0.02))


class Given:
    """A planner whose plan is its own margins."""

    task = task_of(Problem(), 0.05)._replace(dt=1.0)

    def _margins(self, plan):
        return np.array(plan, float) + SAFETY


@pytest.mark.parametrize(
    ("margins", "done", "entry"),
    [
        ([-1, 3, 1, 1, 1, 1], 0, 0.25),
        ([-1, 1, 1, -1, -1, 1, 1, 1, 1, 1], 0, 4.5),
        ([-1, 1, 1, 1], 0, np.inf),
        ([1, 1, 1, -1], 2 / 3, -2),
        ([1, 1, 1, -1], 0, np.inf),
    ],
)
def test_a_plan_enters_at_the_first_dwell_that_it_completes(margins, done, entry):
    assert DwellSearch(Given(), 3.0, done).entry(margins) == pytest.approx(entry, abs=1e-3)


def test_a_hard_start_is_not_given_so_much_time_that_it_idles():
    # Played open loop, no guess completes the dwell here.
    problem, seeds = get_track("desync").problem(), [1_000_169]
    assert evaluate(Expert(), problem, seeds).mean < evaluate(make_agent("unlock"), problem, seeds).mean + 1


@pytest.mark.parametrize("substeps", [1, 3])
def test_a_plan_that_noise_has_spoilt_keeps_its_deadline(substeps):
    task = task_of(Problem(N=12, K=0, P=0.01, dwell=1.0), 0.05)._replace(dt=0.05 / substeps, substeps=substeps)
    search, plan = DwellSearch(Planner(task, start(0, 12), 600), 1.0), start(1, (50, 12))
    assert search.entry(plan) == np.inf and len(search.again(plan, 2)) == 50


@pytest.mark.parametrize(("track", "changes", "gain"), [("locking", {}, 0.1), ("desync", {"noise": 0.0}, 0.04)])
def test_the_expert_holds_a_dwell_sooner_than_its_guesses(track, changes, gain):
    problem = get_track(track).problem(24, dwell=2.0, P=2.0, **changes)
    found, guessed = (evaluate(Expert(iterations=count, laws=("greedy",)), problem, range(4)) for count in (160, 0))
    assert found.reached.all() and found.mean - 2 < (1 - gain) * (guessed.mean - 2)


class Watched(Expert):
    def act(self, state):
        self.seen.append((state, answer := super().act(state)))
        return answer


@pytest.mark.parametrize("problem", [replace(NOISY, t_max=0.6), replace(NOISY, t_max=0.6, dwell=0.1, P=20)])
def test_under_noise_the_commands_rest_on_the_past_alone(problem):
    watched, blind = Watched(), Expert()
    watched.seen = []
    evaluate(watched, problem, [1, 2], theta0=start(0, (1, 12)).repeat(2, axis=0))
    first, later = (watched.seen[at][1] for at in (0, 5))
    np.testing.assert_allclose(first[0], first[1], atol=1e-12)
    assert np.abs(later[0] - later[1]).max() > 0.01
    # The same past, on a problem whose noise has another key, and so another future.
    for at, (state, answer) in enumerate(watched.seen):
        state._key = state._key + 1
        if at == 0:
            blind.reset(state)
        np.testing.assert_allclose(blind.act(state), answer, atol=1e-12)


class Replay(Expert):
    def act(self, state):
        return np.array([self._plans[episode].command(round(state.t[0] / 0.05)) for episode in state.episode])


def test_under_noise_planning_again_beats_replaying_the_first_plan():
    problem = Problem(N=12, K=0, P=4, noise=0.3, t_max=5)
    again, once, greedy = (evaluate(agent, problem, range(24)) for agent in (Expert(), Replay(), make_agent("greedy")))
    assert again.reached.all() and again.mean < 0.8 * once.mean and again.mean < greedy.mean


def test_a_row_under_noise_is_labelled_feedback(cli):
    for noise, mode in ((0.2, "feedback planner"), (0, "open-loop planner")):
        code, out, _ = cli(f"bench -N 4 --noise {noise} --seeds 0-1 --agent expert --out {noise}.json")
        assert code == 0 and f" {mode} " in out and load_results(f"{noise}.json")[1].mode == mode


@dataclass(frozen=True)
class Swing(System):
    """x'' = -x + u from rest, until x = 3. With |u| <= 1, x(T) is at most the integral of |sin| up to T."""

    def start(self, problem, rng):
        return {"theta": np.zeros(2), "x": np.zeros(2), "v": np.zeros(2)}

    def rate(self, problem, state, u):
        return {"theta": 0 * u, "x": state["v"], "v": u - state["x"]}

    def margin(self, problem, state):
        return state["x"][:, 0] - 3


def swing(system, **changes):
    return Problem(N=2, inputs=[0], dt=0.025, t_max=25, system=system, **changes)


def test_the_expert_finds_a_systems_known_minimum_time():
    pytest.importorskip("jax")
    assert 1.5 * np.pi <= evaluate(Expert(), swing(Swing()), [0]).mean < 1.01 * 1.5 * np.pi
    assert not evaluate(make_agent("greedy"), swing(Swing(), dwell=0.0), [0]).mean < 5


def test_the_expert_steers_a_noisy_system_through_a_dwell():
    pytest.importorskip("jax")
    problem = Problem(N=6, P=4, noise=0.1, dwell=0.3, dt=0.025, system=System())
    found, on_the_core = (evaluate(Expert(), one, range(3)) for one in (problem, replace(problem, system=None)))
    assert found.reached.all() and found.mean == pytest.approx(on_the_core.mean, rel=0.08)


def test_the_expert_plans_a_system_whose_interval_is_one_step():
    pytest.importorskip("jax")
    problem = Problem(N=4, dt=0.05, t_max=3, system=System())
    found, greedy = (evaluate(make_agent(name), problem, [0]) for name in ("expert", "greedy"))
    assert found.reached.all() and found.mean <= greedy.mean + problem.dt


@pytest.mark.parametrize("dwell", [0, 0.1])
def test_both_sources_give_the_same_gradient(dwell):
    pytest.importorskip("jax")
    problem = Problem(N=5, inputs=[0, 3], omega_std=0.4, phase_lag=0.2, dt=0.025, dwell=dwell, r_target=0.99)
    state = State.from_phases(start(1, 5), replace(problem, system=System()))
    task = task_of(problem, 0.05)._replace(dt=0.025, substeps=2, first=7.5)
    plan = np.random.default_rng(0).normal(size=(27, 3))  # more than a chunk
    paths, by_jax, by_hand = source_of(state.problem).planners(state, 0.05)[1](0, 27)._source, 0 * plan, 0 * plan
    paths.unit = 1.0
    tape = Planner(task, state.theta[0], 27).tape
    expected = cost_and_gradient(plan, tape, with_frequencies(task, state.omega[0]), by_hand, np.empty(27))
    assert paths.cost_and_gradient(plan, task, by_jax) == pytest.approx(expected, rel=1e-6)
    np.testing.assert_allclose(by_jax, by_hand, atol=1e-6 * np.abs(by_hand).max())


class InNumpy(Swing):
    def margin(self, problem, state):
        return np.asarray(state["x"])[:, 0] - 3


class Rooted(Swing):
    def rate(self, problem, state, u):
        xp = array_namespace(u)
        return super().rate(problem, state, u + xp.sqrt(state["x"][:, 1:] ** 2))


def test_the_expert_says_why_it_cannot_differentiate_a_system(monkeypatch, cli):
    pytest.importorskip("jax")
    with pytest.raises(UnsupportedProblem, match=r"cannot differentiate this system: .*margin"):
        evaluate(Expert(), swing(InNumpy()), [0])
    with pytest.raises(AgentError, match="gradient is NaN"):
        evaluate(Expert(), swing(Rooted()), [0])
    monkeypatch.setitem(sys.modules, "jax", None)
    with pytest.raises(UnsupportedProblem, match=r"gradients from JAX.*pip install .*\[jax\]"):
        evaluate(Expert(), swing(Swing()), [0])
    for option in ("--agent expert", "--agent none --expert-seeds 1"):
        code, out, err = cli(f"bench --track swarm -N 4 --seeds 0 {option}")
        assert code == 0 and "jax is not installed" in out + err


class Pairwise(System):
    def rate(self, problem, state, u):
        xp, theta = array_namespace(u), state["theta"]
        return {"theta": u + xp.mean(xp.sin(theta[:, None, :] - theta[:, :, None]), axis=-1)}


def test_the_expert_declines_a_system_whose_gradient_would_fill_the_memory():
    pytest.importorskip("jax")
    Expert().prepare(Problem(N=100, dt=0.05, system=Pairwise()))
    with pytest.raises(UnsupportedProblem, match="would keep over"):
        Expert().prepare(Problem(N=900, dt=0.05, system=Pairwise()))
