"""Whatever can change a problem's results changes its identity, and nothing else does."""

import importlib
import json
import pickle
import sys
import threading
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import dataclass, field, make_dataclass, replace
from functools import cached_property, lru_cache, partial
from multiprocessing import get_context
from pathlib import Path

import cloudpickle
import gymnasium as gym
import networkx as nx
import numba
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from reference import DATA
from scipy import sparse
from scipy.interpolate import CubicSpline

from sync_gym import ENV_ID, Family, LocalAgent, Network, Problem, ProblemWarning, System, evaluate, get_track
from sync_gym.agents import make_agent
from sync_gym.benchmarks.board.ranking import make_boards
from sync_gym.benchmarks.board.results import load_results, save_results
from sync_gym.systems import Grid
from sync_gym.systems._recipes import resolve_system

SOURCE = (DATA / "late.py").read_text()
BENCH = "bench --system late.py:Late -N 4 --dt 0.05 --t-max 6 --seeds 0-3"
ON_FAMILY = "--problems late.py:draw --seeds 0-3 --expert-seeds 0"


@dataclass(frozen=True)
class Drag(System):
    drag: object = None
    shown: object = np.cos

    def rate(self, problem, state, u):
        r = abs(np.exp(1j * state["theta"]).mean(axis=1, keepdims=True))
        return super().rate(problem, state, u * (1 if self.drag is None else self.drag(r)))

    def observe(self, problem, state):
        return self.shown(state["theta"])


@dataclass(frozen=True)
class Weighed(System):
    given: object
    pick: object = field(default=lambda given: given)

    @cached_property
    def weights(self):
        return np.asarray(self.pick(self.given))

    def rate(self, problem, state, u):
        return super().rate(problem, state, self.weights * u)


@dataclass
class Box:
    content: object


class Scaled:
    def __init__(self, by):
        self.by, self.lock = by, threading.Lock()

    def __call__(self, r):
        return self.by


def posed(system):
    return Problem(N=4, dt=0.05, t_max=4, system=system)


def ends(problem, agent="greedy"):
    return evaluate(make_agent(agent), problem, range(3)).final_r.tolist()


@pytest.fixture
def folder(cli, monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "path", [str(tmp_path), *sys.path])
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    Path("late.py").write_text(SOURCE)
    yield
    for name in ("late", "helper"):
        if name in cloudpickle.list_registry_pickle_by_value():
            cloudpickle.unregister_pickle_by_value(sys.modules[name])
        sys.modules.pop(name, None)


@pytest.mark.parametrize(
    "hold",
    [
        lambda x: lambda r: x,
        lambda x: lambda r, x=x: x,
        lambda x: eval(f"lambda r: np.where(r > 0.9, {x}, 1)"),
        lambda x: partial(np.minimum, x),
        lambda x: np.vectorize(lambda r: x),
        lambda x: lru_cache(lambda: x),
        lambda x: CubicSpline([0, 1, 2], [1, 1, x]),
        lambda x: Scaled(x).__call__,
        lambda x: partial(print, {"deep": [Box(np.full(3, x))]}),
        lambda x: make_dataclass("Made", [("x", float, field(default_factory=lambda: x))]),
        lambda x: partial(print, sparse.eye_array(3) * x),
        lambda x: partial(print, nx.Graph([(0, 1, {"weight": x})])),
        lambda x: partial(print, Network([[0, x], [1, 0]])),
        lambda x: partial(print, np.random.default_rng(int(10 * x))),
    ],
)
def test_a_callable_counts_with_all_that_it_holds(hold):
    first, again, other = (posed(Drag(shown=hold(x))) for x in (0.9, 0.9, 0.8))
    assert first == again != other and hash(first) == hash(again)
    assert first.describe() == again.describe() != other.describe()


def test_a_torch_module_counts_with_its_present_weights():
    torch = pytest.importorskip("torch")
    problem = posed(Weighed(1, layer := torch.nn.Linear(2, 2)))
    before = problem.describe()
    assert problem.system.pick is layer and before == posed(Weighed(1, pickle.loads(pickle.dumps(layer)))).describe()
    torch.nn.init.zeros_(layer.bias)
    assert problem.describe() != before


def test_two_lambdas_are_two_systems():
    plain, late = posed(Drag(lambda r: 1 + 0 * r)), posed(Drag(lambda r: np.where(r > 0.6, 0.1, 1)))
    assert plain != late and plain.describe() != late.describe() and ends(plain) != ends(late)
    assert ends(plain) == ends(posed(Drag())) and pickle.loads(cloudpickle.dumps(late)) == late
    for size, shown in ((4, lambda theta: theta), (2, lambda theta: theta[:, :2])):
        assert gym.make(ENV_ID, problem=posed(Drag(shown=shown))).observation_space.shape == (size,)


@pytest.mark.parametrize(
    ("use", "helper"),
    [
        ("helper.LATER", "LATER = {}"),
        ("helper.later()", "OWN = {}\ndef later():\n    return OWN"),
        ("getattr(helper, 'LATER')", "LATER = {}"),
        ("imported()", "LATER = {}"),
        ("np.loadtxt('helper.txt')", "{}"),
    ],
)
def test_helpers_and_files_count_as_far_as_they_are_used(folder, use, helper):
    def described(value, unused):
        sys.modules.pop("helper", None)
        Path("helper.py").write_text(f"# {unused}\nUNUSED = {unused}\n" + helper.format(value))
        Path("helper.txt").write_text(str(value))
        more = f"\nimport helper\nN = {unused}\ndef imported():\n    from helper import LATER\n    return LATER\n"
        Path("late.py").write_text("#\n" * unused + SOURCE.replace("0.5, LATER", f"0.5, {use}") + more)
        sys.modules.pop(type(resolve_system("late.py:Late")).__module__)
        sys.modules.pop("helper", None)
        return posed(resolve_system("late.py:Late")).describe()

    assert described(0.1, 1) == described(0.1, 2) != described(0.25, 2)


def test_a_file_beside_the_code_and_a_folder_in_a_field_count(folder):
    Path("sub").mkdir()
    Path("sub/late.py").write_text(SOURCE.replace("0.5, LATER", "0.5, np.loadtxt(__file__[:-7] + 'beside.txt')"))
    Path("sub/beside.txt").write_text("1")
    before = (problem := posed(resolve_system("sub/late.py:Late"))).describe()
    Path("sub/beside.txt").write_text("0.1")
    assert problem.describe() != before and posed(Drag(shown=Path("a/data"))) != posed(Drag(shown=Path("b/data")))


def test_a_global_that_is_set_later_renews_the_problem(folder):
    late = importlib.import_module("late")
    problem = posed(late.Late())
    before, size = problem.describe(), gym.make(ENV_ID, problem=problem).observation_space.shape
    late.LATER, late.SHOWN = 0.1, 2
    assert gym.make(ENV_ID, problem=problem).observation_space.shape == (2,) != size
    ends(problem)
    late.LATER = 0.2
    assert before != problem.describe() == posed(late.Late()).describe()
    late.SHOWN = 3
    assert len(evaluate(lambda state: state._observations()[:, [0, 1, 2, 2]], problem, [0]).times) == 1


def test_a_global_that_workers_lack_is_warned_of(folder):
    late, compiled = importlib.import_module("late"), Drag(numba.vectorize(lambda r: 0.5))
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        with warnings.catch_warnings(action="error"):
            for system in (late.Late(), resolve_system("late.py:Late"), Drag(lambda r: 0.5), compiled):
                evaluate(make_agent("none"), replace(posed(system), t_max=0.1), [0], executor=pool)
        late.LATER = 0.1
        with pytest.warns(ProblemWarning, match="workers may score another problem"):
            evaluate(make_agent("none"), replace(posed(late.Late()), t_max=0.1), [0], executor=pool)


def test_threads_leave_a_scripts_class_with_its_globals():
    script = {"__name__": "script"}
    exec(SOURCE, script)
    problem = posed(script["Late"]())
    with ThreadPoolExecutor(1) as pool:
        for one in (problem, Family(script["draw"])):
            evaluate(make_agent("none"), one, [0], executor=pool)
    before, script["LATER"] = ends(problem), 0.1
    assert ends(problem) != before


@pytest.mark.parametrize(
    ("hold", "pick"),
    [
        (lambda m: m, lambda given: given),
        (lambda m: m[::-1], lambda given: given),
        (lambda m: ({"m": [m]},), lambda given: given[0]["m"][0]),
        (Box, lambda given: given.content),
    ],
)
def test_a_problem_owns_its_arrays(hold, pick):
    m = np.linspace(0.5, 1, 4)
    problem, expected = posed(Weighed(hold(m), pick)), posed(Weighed(hold(m.copy()), pick))
    m *= 3
    assert ends(problem) == ends(expected) != ends(posed(Weighed(hold(m), pick)))
    for one in (problem, pickle.loads(cloudpickle.dumps(problem))):
        assert one == expected
        with pytest.raises(ValueError, match="read-only"):
            pick(one.system.given)[0] = 0


def test_a_list_is_copied_too():
    problem = posed(Weighed(m := [1, 1, 1, 1]))
    m[0] = 0
    assert problem.system.given == [1, 1, 1, 1]


def test_a_grid_with_other_arrays_is_another_grid():
    usual = get_track("grid").problem(t_max=6)
    heavy = replace(usual, system=Grid(replace(usual.system.case, H=4 * usual.system.case.H)))
    assert heavy != usual == replace(usual, system=Grid(replace(usual.system.case)))
    # A rate of its own keeps this one out of every cache.
    alone = replace(heavy, system=replace(heavy.system, damping=0.2 + 1e-13))
    times = [evaluate(make_agent("lqr"), problem, range(3)).times.tolist() for problem in (usual, heavy, alone)]
    assert times[0] != times[1] == times[2]
    spec = json.loads(gym.make(ENV_ID, problem=heavy).spec.to_json())
    assert gym.make(EnvSpec.from_json(json.dumps(spec))).unwrapped.problem == heavy == pickle.loads(pickle.dumps(heavy))
    assert replace(usual, system=Grid(usual.system.case.to_json() | {"H": heavy.system.case.H.tolist()})) == heavy
    with pytest.raises(ValueError, match="read-only"):
        usual.system.Pm[0] = 0


def test_a_familys_problem_is_a_plain_one():
    links = np.roll(np.eye(6), 1, axis=1)
    family = Family(lambda rng: Problem(coupling=links + links.T, t_max=1))
    agent, plain = LocalAgent(lambda seen: seen[:, 5::4].mean(axis=1), 0.1), Problem(coupling=links + links.T, t_max=1)
    narrow, wide = (evaluate(LocalAgent(agent.policy, 0.1, slots), plain, [0]).final_r for slots in (2, 5))
    with ThreadPoolExecutor(1) as pool:
        for executor in (None, pool):
            assert evaluate(agent, family, [0], executor=executor).final_r == wide
            assert evaluate(agent, family.problem(0), [0], executor=executor).final_r == narrow != wide


def test_the_jax_environment_declines_closures_that_differ():
    pytest.importorskip("jax")
    from sync_gym.envs.jax import make

    def draw(rng):
        gain = rng.random()
        return posed(Weighed(1, lambda given: gain))

    with pytest.raises(ValueError, match="may not differ in system"):
        make(problem=Family(draw), starts=2)


def test_an_edit_that_acts_late_makes_another_board(cli, folder):
    cli(BENCH, "--agent", "old=greedy", "--out", "board.json")
    Path("late.py").write_text(SOURCE.replace("LATER = 1.0", "LATER = 0.1"))
    assert cli(BENCH, "--agent", "new=greedy", "--out", "board.json")[0] == 0
    boards = {}
    for row in load_results("board.json"):
        boards.setdefault(row.protocol.key, []).append(row.agent)
    assert list(boards.values()) == [["greedy", "old"], ["greedy", "new"]]
    assert "MISMATCH" in cli(BENCH, "--agent", "old=greedy", "--verify", "board.json")[1]


def test_training_does_not_resume_on_an_edited_family(cli, folder):
    pytest.importorskip("stable_baselines3")
    from sync_gym._command.options import ProblemOptions
    from sync_gym.baselines.run import Run, RunConfig
    from sync_gym.systems._identity import without_fingerprints

    def run():
        family = ProblemOptions(problems="late.py:draw").resolve()[0]
        return Run(RunConfig(Path("a.safetensors")), "ppo-shared", family, accepts_systems=True)

    def save(one):
        layer = sys.modules["torch"].nn.Linear(1, 1)
        one.save(layer, sys.modules["torch"].optim.SGD(layer.parameters()), 7, force=True)

    first = run()
    first._problems = list(map(without_fingerprints, first._problems))
    save(first)
    save(run())
    assert run().notes["step"] == 7
    Path("late.py").write_text(SOURCE.replace("RARE = 1.0", "RARE = 2.0"))
    with pytest.raises(ValueError, match="another problem"):
        run()


@pytest.mark.parametrize("options", [BENCH, f"bench {ON_FAMILY}"])
def test_a_file_without_fingerprints_verifies_and_goes_on(cli, folder, options):
    rows = [
        row
        for row in load_results(DATA / "results-v2-late.json")
        if ("family" in row.protocol.problem) == ("draw" in options)
    ]
    save_results("board.json", rows)
    code, out, _ = cli(options, "--agent", "none", "--verify", "board.json")
    assert code == 0 and out.count("verified") == 2
    assert "join today's board" in cli(options, "--agent", "random", "--out", "board.json")[2]
    after = load_results("board.json")
    assert [row.agent for row in after] == ["greedy", "none", "random"] and len(
        {row.protocol.key for row in after}
    ) == 1


@pytest.mark.parametrize("how", ["--out board.json", "--out board.json --check-dt", "--load board.json --out all.json"])
def test_rows_are_stale_when_greedy_no_longer_has_its_times(cli, folder, monkeypatch, how):
    Path("late.py").write_text("import os\n" + SOURCE.replace("0.5, LATER", "0.5, float(os.getenv('LATE', 1))"))
    cli(BENCH, "--agent", "copy=greedy", "none", "--out", "board.json")
    stored = {row.agent: row.times.tolist() for row in load_results("board.json")}
    monkeypatch.setenv("LATE", "0.1")
    code, _, error = cli(f"{BENCH} --agent none {how}")
    assert code == 0 and "rows of greedy, copy, none at N = 4 are stale" in error
    rows = load_results(name := "all.json" if "all" in how else "board.json")
    assert {row.agent: row.times.tolist() for row in rows if "stale" in row.note} == stored
    assert [row.agent for row in rows if "stale" not in row.note] == ["greedy", "none"]
    assert [[one.row.agent for one in board.standings if one.gain.value > 1] for board in make_boards(rows)] == [[], []]
    assert cli(BENCH, "--agent", "none", "--verify", name)[0] == 0
    assert cli("bench --load", name)[1].splitlines()[0].count("stale") == 1
    assert "stale" not in cli(BENCH, "--agent", "none", "--out", name)[2]
