"""The engine "numba" against the engine "numpy", with proof that the compiled code ran."""

import copy
import math
import multiprocessing
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import gymnasium as gym
import numpy as np
import pytest
from own_systems import Adaptive, Counting, Inertia, TwoClusters

from sync_gym import ENV_ID, AgentError, Family, FaultySystem, Problem, System, evaluate, get_track, set_num_threads
from sync_gym._lanes.tracing import program
from sync_gym._portable import loops
from sync_gym.agents import make_agent
from sync_gym.benchmarks.board.results import load_results
from sync_gym.network import named_graph

pytestmark = pytest.mark.filterwarnings("ignore::sync_gym.ProblemWarning")
GREEDY, SEEDS = make_agent("greedy"), range(11)
SETTINGS = {"gain": 0.5}


def posed(system, **fields):
    return Problem(**{"N": 6, "dt": 0.025, "t_max": 2.5, "r_target": 0.9, "system": system} | fields)


@pytest.fixture
def plain_steps(monkeypatch):
    """The steps that NumPy's loop is asked for, other than in the comparison that comes before a program is used."""
    asked, run = [], loops.run

    def counted(equations, whole, rows, steering, count, normals):
        asked.extend([count] * (count != 2))
        return run(equations, whole, rows, steering, count, normals)

    monkeypatch.setattr(loops, "run", counted)
    return asked


def assert_same(found, plain):
    np.testing.assert_array_equal(found.times, plain.times)
    np.testing.assert_allclose(found.final_r, plain.final_r, atol=1e-6)


class Mine:
    pure = True

    def act(self, state):
        return -np.sin(state.phi) + 0.45 * np.sin(2 * state.phi)


class Lazy(Mine):
    gains = None

    def act(self, state):
        self.gains = 1 + np.ones_like(state.phi[0]) if self.gains is None else self.gains
        return self.gains * super().act(state)


class Reader(Mine):
    saturate = False

    def act(self, state):
        scalars = (state.r + np.sin(state.psi) + state.t + state.dwell_done)[:, None]
        return -state.phi * np.cos(state.phi / 2) + 0.1 * scalars * np.cos(state.theta) - state.omega


@dataclass(frozen=True)
class Nostalgic(System):
    histories = ("past",)
    reach: int = 0

    def after_start(self, problem, state):
        theta = state["theta"]
        return {"past": np.repeat(theta[:, None], 10, axis=1), "then": theta, "slot": np.zeros(len(theta), int)}

    def rate(self, problem, state, u):
        return super().rate(problem, state, u + 0.3 * np.sin(state["then"] - state["theta"]))

    def after_step(self, problem, state):
        past, row, slot = state["past"], state["row"], state["slot"]
        oldest, past[row, slot] = past[row, slot], state["theta"]
        return {"past": past, "then": (oldest + past[row].mean(axis=1)) / 2, "slot": (slot + 1) % (10 + self.reach)}


@dataclass(frozen=True)
class OnALattice(System):
    """NumPy's own functions, a sparse matrix of SciPy's, and a margin that the push reaches through the speeds."""

    def start(self, problem, rng):
        return super().start(problem, rng) | {"w": np.zeros(problem.N)}

    def rate(self, problem, state, u):
        z = np.exp(1j * state["theta"])
        pull = np.imag((problem.coupling.matrix @ z.T).T * np.conj(z))
        return {"theta": state["w"], "w": pull + 3 * u - np.linspace(1, 2, problem.N) * state["w"]}

    def margin(self, problem, state):
        return np.abs(np.exp(1j * state["theta"]).mean(axis=1)) - problem.r_target


CASES = {
    "inertia": posed(Inertia(), omega_std=0.2, noise=0.1, P=9),
    "pairs": posed(Adaptive(), inputs=[0, 2, 3], dwell=0.06, P=9, r_target=0.6),
    "margin": posed(TwoClusters(), response="sine", r_target=0.7),
    "jumps": posed(Counting(), N=7, noise=0.2),
    "history": posed(Nostalgic(), inputs=np.random.default_rng(0).normal(size=(6, 4))),
    "sparse": posed(OnALattice(), coupling=named_graph("ring", 6, 2)),
    "swarm": get_track("swarm").problem(6, t_max=3, r_target=0.7),
    "grid": get_track("grid").problem(t_max=1, dwell=0.1, P=100),
    "delays": get_track("delays").problem(t_max=1, r_target=0.25),
}


@pytest.mark.parametrize("case", CASES)
def test_a_system_is_compiled_by_default_and_takes_numpys_steps(case, plain_steps):
    agents = [GREEDY, make_agent("random"), make_agent("none")]
    found = [evaluate(agent, CASES[case], SEEDS) for agent in agents]
    assert {(one.engine, one.engine_note) for one in found} == {("numba", "")}
    plain_steps.clear()
    evaluate(GREEDY, CASES[case], SEEDS), evaluate(agents[2], CASES[case], SEEDS)
    assert not plain_steps and (case == "grid" or np.ptp(found[0].times) > 0)
    for agent, one in list(zip(agents, found, strict=True))[case == "grid" :]:  # there greedy chatters
        plain = evaluate(agent, CASES[case], SEEDS, engine="numpy")
        assert plain.engine == "numpy" and plain_steps
        assert_same(one, plain)


@pytest.mark.parametrize("case", ["jumps", "history", "delays"])
def test_environments_restart_and_copy_as_on_numpy(case, plain_steps):
    problem, seen = replace(CASES[case], t_max=0.4), []
    for engine in (None, "numpy"):
        envs, rng = gym.make_vec(ENV_ID, 9, problem=problem, engine=engine, control_dt=0.075), np.random.default_rng(0)
        envs.reset(seed=0)
        for step in range(10):
            envs = copy.deepcopy(envs) if step == 4 else envs
            observations, rewards, *_, info = envs.step(rng.uniform(-1, 1, envs.action_space.shape))
            seen.append(np.column_stack([observations, rewards, info["r"], info["margin"], info["power"]]))
        assert bool(plain_steps) == bool(engine)
    np.testing.assert_allclose(seen[:10], seen[10:], atol=1e-5)


@pytest.mark.parametrize(
    ("agent", "problem"),
    [(Lazy(), posed(None)), (Reader(), posed(None, omega_std=0.1, dwell=0.1)), (Mine(), CASES["inertia"])],
)
def test_a_pure_agent_is_compiled_also_without_a_system(agent, problem, plain_steps):
    found = evaluate(agent, problem, SEEDS)
    assert found.engine == "numba" and not plain_steps and np.ptp(found.times) > 0
    assert_same(found, evaluate(agent, problem, SEEDS, engine="numpy"))


def test_the_core_keeps_all_other_agents():
    held = Mine()
    held.control_dt = 0.05
    assert {evaluate(agent, posed(None), [0]).engine for agent in (GREEDY, held, lambda state: state.phi)} == {"core"}
    assert evaluate(Mine(), posed(None), [0], engine="core").engine == "core"


def test_a_result_does_not_depend_on_the_batch_the_threads_or_a_fork(monkeypatch):
    def scores(threads=2, **options):
        set_num_threads(threads)
        result = evaluate(GREEDY, CASES["jumps"], range(40), **options)
        return result.engine, result.times.tolist(), result.final_r.tolist()

    monkeypatch.setattr("sync_gym._lanes.threads._WORK_PER_THREAD", 1)
    with ThreadPoolExecutor(2) as pool:
        assert scores() == scores(1) == scores(batch_size=3) == scores(executor=pool, batch_size=20)
    context = multiprocessing.get_context("fork")
    answers = context.SimpleQueue()
    (child := context.Process(target=lambda: answers.put(scores()), daemon=True)).start()
    child.join(60)
    assert child.exitcode == 0 and answers.get() == scores()


@pytest.fixture
def programs(monkeypatch):
    made, build = [], program.Program.__init__
    monkeypatch.setattr(program.Program, "__init__", lambda own, *given: build(own, *given) or made.append(own))
    return made


def test_greedy_without_ascent_takes_work_in_proportion_to_n(programs):
    for N in (30, 300):
        assert evaluate(GREEDY, posed(TwoClusters(), N=N, t_max=0.05), [0]).engine == "numba"
    assert len(programs) == 2 and programs[1]._work < 11 * programs[0]._work


def test_a_push_that_cancels_is_no_direction_for_greedy():
    @dataclass(frozen=True)
    class OwnMargin(System):
        margin = OnALattice.margin

    problem = posed(OwnMargin(), inputs=np.ones((6, 1)), t_max=0.1)
    env = gym.make(ENV_ID, problem=problem).unwrapped
    env.reset(seed=0)
    assert not GREEDY.act(env.simulation.state()).any() and not env.simulation.episodes.engine.note


def test_pairs_are_never_stored(programs):
    @dataclass(frozen=True)
    class Pairs(System):
        def rate(self, problem, state, u):
            return {"theta": u + np.sin(state["theta"][:, None] - state["theta"][..., None]).mean(axis=-1)}

    assert evaluate(GREEDY, posed(Pairs(), N=100, t_max=0.05), [0]).engine == "numba"
    assert programs[0]._size < 8 * 100 * 20 < programs[0]._work


@dataclass(frozen=True)
class Branching(System):
    def rate(self, problem, state, u):
        gains = [math.tanh(row[0]) for row in state["theta"]]
        return super().rate(problem, state, u * np.array(gains)[:, None])


class Sorting(Mine):
    def act(self, state):
        return np.sort(state.phi, axis=1)[:, :1] * state.phi


def line_of(function, offset):
    return f"test_numba.py, line {function.__code__.co_firstlineno + offset})"


@pytest.mark.parametrize(
    ("agent", "system", "engine", "place"),
    [
        (GREEDY, Branching(), "numpy", line_of(Branching.rate, 1)),
        (lambda state: -state.phi, Branching(), "numpy", line_of(Branching.rate, 1)),
        (Sorting(), Inertia(), "numpy", line_of(Sorting.act, 1)),
        (Sorting(), None, "core", line_of(Sorting.act, 1)),
    ],
)
def test_what_cannot_be_traced_runs_as_it_did_and_says_where(agent, system, engine, place):
    found, plain = (evaluate(agent, posed(system), SEEDS, engine=name) for name in (None, engine))
    assert found.engine == engine and found.engine_note.endswith(place) and place in repr(found)
    assert_same(found, plain)
    with pytest.raises(ValueError, match="numba engine cannot compile") as raised:
        evaluate(agent, posed(system), SEEDS, engine="numba")
    assert str(raised.value).endswith(place)


def test_code_that_traces_to_something_else_is_not_trusted():
    @dataclass(frozen=True)
    class TwoFaced(System):
        def rate(self, problem, state, u):
            return super().rate(problem, state, u * (1 if isinstance(u, np.ndarray) else 1 + 1e-6))

    class Mixing(Mine):
        def act(self, state):
            return -np.sin(state.phi) + state.phi.mean() * np.cos(state.phi)

    for agent, system in (Mine(), TwoFaced()), (Mixing(), Inertia()):
        found = evaluate(agent, posed(system), SEEDS)
        assert found.engine == "numpy" and 'another "' in found.engine_note
        assert_same(found, evaluate(agent, posed(system), SEEDS, engine="numpy"))


def test_only_after_step_may_write_to_the_state():
    @dataclass(frozen=True)
    class InPlace(Counting):
        def after_step(self, problem, state):
            state["laps"] += 1
            return {"laps": state["laps"]}

    class Writing(Mine):
        def act(self, state):
            state.variables["theta"] *= -1
            return np.sin(state.variables["theta"])

    assert evaluate(GREEDY, posed(InPlace()), [0]).engine == "numba"
    found = evaluate(Writing(), posed(None), SEEDS)
    assert "writes to the state" in found.engine_note
    assert_same(found, evaluate(lambda state: -np.sin(state.theta), posed(None), SEEDS))


def test_an_environments_row_does_not_depend_on_the_others_to_the_last_bit():
    problem = replace(CASES["swarm"], t_max=1, r_target=0.5)
    native = gym.make_vec(ENV_ID, 9, problem=problem)
    single = gym.vector.SyncVectorEnv([lambda: gym.make(ENV_ID, problem=problem)] * 9)
    native.reset(seed=0), single.reset(seed=0)
    for actions in np.random.default_rng(0).uniform(-1, 1, (30, 9, 6)):
        first, second = (envs.step(actions) for envs in (native, single))
        np.testing.assert_equal((first[0], first[4]["r"]), (second[0], second[4]["r"]))


def test_a_late_fault_is_named_as_numpy_names_it():
    @dataclass(frozen=True)
    class Overrun(Counting):
        def rate(self, problem, state, u):
            return super().rate(problem, state, u * u[np.arange(len(u)), state["laps"]][:, None])

    class Late(Mine):
        def act(self, state):
            return np.sqrt(0.5 - state.t)[:, None] * state.phi

    with pytest.raises(FaultySystem, match=r"Overrun.rate raised IndexError.*test_numba.py"):
        evaluate(make_agent("none"), posed(Overrun()), SEEDS, engine="numba")
    with pytest.raises(AgentError, match="NaN"):
        evaluate(Late(), posed(None), SEEDS)
    with pytest.raises(FaultySystem, match="IndexError"):
        evaluate(make_agent("none"), posed(Nostalgic(reach=1)), SEEDS, engine="numba")


def test_a_changed_global_acts_at_once():
    @dataclass(frozen=True)
    class Global(System):
        def rate(self, problem, state, u):
            return {"theta": SETTINGS["gain"] + u}

    env = gym.make(ENV_ID, problem=posed(Global(), r_target=0.999), engine="numba").unwrapped
    env.reset(seed=0)
    for gain in (0.5, 2.0, 0.5):
        SETTINGS["gain"], before = gain, env.variables["theta"]
        env.step(np.zeros(6))
        np.testing.assert_allclose(env.variables["theta"] - before, 0.05 * gain)


def test_a_family_reports_each_engine_that_ran():
    family = Family(lambda rng: posed(Inertia(rng.uniform(1, 2)) if rng.random() < 0.5 else Branching(), t_max=0.1))
    assert evaluate(GREEDY, family, range(6)).engine == "numba and numpy"


def test_the_board_says_what_ran_and_advises_once(cli, tmp_path):
    (tmp_path / "my.py").write_text(
        "import numpy as np\n"
        "def slow(state): return -np.sin(state.phi)\n"
        "def odd(state): return -np.sort(state.phi)\n"
        "def rough(state): return -np.sort(state.phi)\n"
        "def fast(state): return -np.sin(state.phi)\n"
        "rough.pure = fast.pure = True\n"
    )
    agents = " ".join(f"my.py:{name}" for name in ("slow", "odd", "rough", "fast"))
    code, out, err = cli(f"bench -N 4 5 --t-max 0.5 --seeds train:3 --expert-seeds 0 --out b.json --agent {agents}")
    assert code == 0 and "sort is not compiled (my.py, line 4)" in " ".join(out.split())
    assert [line.split()[1] for line in err.splitlines() if "pure = True" in line] == ["my.py:slow"]
    assert {row.agent for row in load_results("b.json") if row.versions.get("engine") == "numba"} == {"my.py:fast"}
