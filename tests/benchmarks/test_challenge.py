"""`sync-gym suite --challenge`."""

import csv
import hashlib
import json
import runpy
import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from reference import DATA, ROOT
from scipy.stats import gmean

from sync_gym import EnvAgent, Sensor, UnsupportedProblem, evaluate, get_task
from sync_gym.agents import make_agent
from sync_gym.agents.registry import BUILT_IN
from sync_gym.benchmarks.suite import scale
from sync_gym.benchmarks.suite._admission import Declaration, admitted, training_of
from sync_gym.benchmarks.suite.aggregates import _ratios
from sync_gym.benchmarks.suite.patterns import RunFile
from sync_gym.benchmarks.suite.results import load_suite
from sync_gym.tracks import BUDGET, TASKS
from sync_gym.wrappers import HarmonicAction, ResidualAction

REFERENCES = ROOT / "benchmarks/data/challenge-1.json"
PUBLISHED = ROOT / "results/challenge/challenge.json"
COMMAND = "suite --challenge --seeds select"
AGENT = "import numpy as np\ndef act(state):\n    return -np.sin(state.phi) + {} * np.sin(2 * state.phi)\n"


@pytest.fixture
def few_seeds(monkeypatch):
    def forget():
        scale.reference_costs.cache_clear()
        scale._task_contest.cache_clear()

    monkeypatch.setitem(scale._CHALLENGE_SEEDS, "select", "select:3")
    forget()
    yield
    forget()


def test_the_references_never_change_and_the_expert_loses_little_by_holding():
    assert hashlib.sha256(REFERENCES.read_bytes()).hexdigest()[:16] == "2e526a9998725fa8"
    assert all(task["loss_by_holding"] <= 0.05 for task in json.loads(REFERENCES.read_text())["tracks"].values())


def test_some_tasks_are_scored_as_in_their_environments_and_join_the_file(cli, few_seeds):
    for run, second in enumerate((0.0, 0.4)):
        Path(f"run{run}.py").write_text(AGENT.format(second))
    command = f"{COMMAND} --agent mine=run*.py:act --out a.json"
    code, out, _ = cli(f"{command} --track locking --division learned --steps 1000 --out a.csv --out a.png")
    assert code == 0 and "geometric" not in out and "learned (declared)" in out and Path("a.png").exists()

    env, costs = gym.make("KuramotoChallenge-locking-v0"), np.zeros((2, 3))
    for run, seed in np.ndindex(costs.shape):
        seen, done = env.reset(seed=800 + seed)[0], False
        while not done:
            cos, sin = seen[:100].astype(float), seen[100:200].astype(float)
            push = -sin + 0.8 * run * sin * cos
            seen, reward, *ends, _ = env.step(1e3 * (push - push.mean()))
            costs[run, seed], done = costs[run, seed] - reward, any(ends)
    reference = np.mean(json.loads(REFERENCES.read_text())["tracks"]["locking"]["select"][:3])
    *runs, task = csv.DictReader(Path("a.csv").read_text().splitlines())
    assert [float(run["cost"]) for run in runs] == pytest.approx(costs.mean(axis=1), abs=0.02)
    assert float(task["score"]) == pytest.approx(reference / costs.mean(), rel=2e-3) and task["steps"] == "1000"

    assert "kept 2 finished entries" in cli(f"{command} --track locking marginal")[2]
    assert "refused" in cli(f"{command} --track rhythm")[1]
    (mine,) = load_suite("a.json")[1]
    assert mine.played == ["marginal", "locking"] and mine.left_out == ["rhythm"] and mine.division == "open"
    assert "needs all the tasks" in cli("suite --load a.json")[1]
    before = Path("a.json").read_text()
    assert "equally many" in cli(f"{COMMAND} --agent mine=greedy --track pinned --out a.json")[2]
    assert "holds the challenge" in cli("suite --seeds select --agent greedy --out a.json")[2]
    assert Path("a.json").read_text() == before


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("suite --agent greedy --steps 5", "in the --challenge"),
        ("suite --challenge --agent greedy --track paper", "--track must be one of marginal"),
        ("suite --challenge --agent greedy --steps -1", "--steps"),
        (f"suite --challenge --load {ROOT}/results/suite/suite.json", "holds the suite"),
        (f"bench --load {ROOT}/results/rhythm.json --suite {DATA}/challenge-v2.json --html a.html", "holds the chall"),
    ],
)
def test_bad_input_is_named(cli, words, message):
    code, _, error = cli(words)
    assert code == 2 and message in error


def test_suite_1_shows_some_tracks_without_a_result(cli):
    code, out, _ = cli(f"suite --load {ROOT}/results/suite/suite.json --track grid paper --out a.png --out a.csv")
    assert code == 0 and "0.900 (4.92)" in out and "marginal" not in out and "interquartile" not in out
    assert {line["track"] for line in csv.DictReader(Path("a.csv").read_text().splitlines())} == {"paper", "grid"}


class Listener:
    def __init__(self, sees, control_dt=0.1):
        self.sees, self.control_dt = sees, control_dt

    def act(self, signal):
        return signal.history[:, -1:]


def in_environment(id_, wrap=lambda env: env, **options):
    return EnvAgent(np.zeros_like, wrap(gym.make(id_, **options)))


@pytest.mark.parametrize(
    ("task", "agent", "reason"),
    [
        ("rhythm", lambda: make_agent("greedy"), "needs the state"),
        ("rhythm", lambda: Listener("signal"), "noise 0.05"),
        ("rhythm", lambda: Listener(Sensor(2, np.eye(50), 0.05)), "50 signals"),
        ("rhythm", lambda: Listener(Sensor(2, noise=0.05), 0.05), "decides every 0.05"),
        ("rhythm", lambda: in_environment("KuramotoSync-v0", problem=get_task("rhythm").problem()), "needs the state"),
        ("marginal", lambda: in_environment("KuramotoSync-marginal-v0"), "decides every 0.05"),
        ("marginal", lambda: in_environment("KuramotoSync-marginal-v0", control_dt=0.3), "multiples of 0.2"),
        ("marginal", lambda: in_environment("KuramotoChallenge-marginal-v0", HarmonicAction), "between decisions"),
    ],
)
def test_an_agent_that_asks_for_more_is_refused(task, agent, reason):
    with pytest.raises(UnsupportedProblem, match=reason):
        admitted(agent(), TASKS[task])


def test_an_agent_that_asks_for_no_more_plays_and_is_left_unchanged():
    for agent in (Listener(Sensor(500, noise=0.1), 0.3), in_environment("KuramotoChallenge-rhythm-v0")):
        assert admitted(agent, TASKS["rhythm"]) is agent
    greedy, problem = make_agent("greedy"), TASKS["pinned"].problem()
    held = evaluate(admitted(greedy, TASKS["pinned"]), problem, range(2)).times
    assert greedy.control_dt is None
    greedy.control_dt = 0.4
    assert held.tolist() == evaluate(greedy, problem, range(2)).times.tolist()


@pytest.mark.parametrize(
    ("recorded", "declared", "steps", "why_open"),
    [
        ((BUDGET, "grid"), Declaration(), BUDGET, ""),
        ((BUDGET + 1, "grid"), Declaration("learned", 5), BUDGET + 1, "more than the budget"),
        ((5, "grid"), Declaration(None, 2 * BUDGET), 2 * BUDGET, "more than the budget"),
        ((5, "grid"), Declaration("open"), 5, "declared so"),
        ((5, "pinned"), Declaration("learned"), 5, "another environment"),
        ((5, ""), Declaration("learned"), 5, "another environment"),
        ((5, None), Declaration(), 5, "--division learned"),
        ((None, None), Declaration("learned"), None, "--steps"),
        ((None, None), Declaration("learned", 7), 7, ""),
    ],
)
def test_the_division_is_read_or_else_declared(recorded, declared, steps, why_open):
    agent = Listener("state")
    agent._trained = recorded
    found = training_of(RunFile("my.py:Mine", {}, ""), agent, "grid", declared)
    assert found.steps == steps and why_open in found.why_open and (found.division == "open") == bool(why_open)


def test_shipped_agents_and_what_builds_on_them_are_open():
    declared, old = Declaration("learned", 5), str(ROOT / "results/suite/ppo-shared/grid/0.safetensors")
    residual = in_environment("KuramotoChallenge-grid-v0", lambda env: ResidualAction(env, "greedy"))
    for name, agent in (("lqr", None), (old, None), ("my.py:mine", residual)):
        assert training_of(RunFile(name, {}, ""), agent, "grid", declared).division == "open"


def test_a_model_of_stable_baselines3_tells_its_steps_and_its_task(cli, few_seeds):
    PPO = pytest.importorskip("stable_baselines3").PPO
    PPO("MlpPolicy", "KuramotoChallenge-pinned-v0", n_steps=8, batch_size=8, n_epochs=1).learn(16).save("in.zip")
    PPO("MlpPolicy", gym.make("KuramotoSync-pinned-v0", control_dt=0.4)).save("out.zip")
    assert cli(f"{COMMAND} --track pinned --agent in.zip out.zip --out a.json")[0] == 0
    assert [(one.division, one.steps) for one in load_suite("a.json")[1]] == [("learned", 16), ("open", 0)]


def test_the_interval_covers_the_luck_of_runs_and_of_seeds(monkeypatch):
    monkeypatch.setattr("sync_gym.benchmarks.suite.aggregates.RESAMPLES", 400)
    rng = np.random.default_rng(0)
    for of_runs, of_seeds in ((0.1, 0.0), (0.0, 0.3)):
        costs = 2 + of_runs * rng.normal(size=(200, 6, 3, 1)) + of_seeds * rng.normal(size=(200, 1, 1, 40))
        results = [_ratios(np.ones((6, 40)), one, list(range(6)))[-1] for one in costs]
        assert 0.88 < np.mean([low < 0.5 < high for _, low, high in results]) < 0.99


def test_the_published_results_follow_from_their_costs_and_hold_all_that_is_promised():
    references, document = json.loads(REFERENCES.read_text())["tracks"], json.loads(PUBLISHED.read_text())
    standings = {one.label: one for one in load_suite(PUBLISHED)[1]}
    for summary in (one for one in document["agents"] if "geometric mean" in one):
        scores = [
            np.mean(references[task]["frozen"]) / standings[summary["agent"]].costs(task).mean() for task in TASKS
        ]
        assert summary["geometric mean"]["value"] == pytest.approx(gmean(scores)) and max(scores) < 1
        assert standings[summary["agent"]].estimates()["geometric mean"].value == pytest.approx(gmean(scores))
    tasks = {"sb3-ppo": 6, "sb3-sac": 3, "sb3-recurrentppo": 1, "ppo-basis": 6}
    for name, (suffix, steps) in ((name, one) for name in tasks for one in (("", BUDGET), ("-early", BUDGET // 10))):
        one = standings[name + suffix]
        assert (one.division, one.steps, one.runs, len(one.played)) == ("learned", steps, 3, tasks[name])


def test_no_published_learner_has_a_shipped_agents_name():
    assert {one.label for one in load_suite(PUBLISHED)[1] if one.steps}.isdisjoint(BUILT_IN)


def test_a_stored_challenge_opens_and_a_false_division_is_refused(cli):
    shutil.copy(DATA / "challenge-v2.json", "a.json")
    (one,) = load_suite("a.json")[1]
    assert (one.division, one.steps, one.played) == ("learned", 1000, ["marginal", "transfer"])
    Path("a.json").write_text(Path("a.json").read_text().replace('"steps": 1000,', '"steps": 2000000,'))
    assert "is damaged" in cli("suite --load a.json")[2]


def test_the_published_curves_can_be_plotted(tmp_path, monkeypatch):
    folders = [str(PUBLISHED.parent / name) for name in ("ppo-basis", "sb3-ppo", "sb3-sac", "sb3-recurrentppo")]
    monkeypatch.setattr("sys.argv", ["", str(tmp_path / "curves.png"), "steps", "--challenge", *folders])
    panels = runpy.run_path(str(ROOT / "examples/plot_curves.py"))["panels"]
    assert [len(panel.lines) - 1 for panel in panels.flat] == [6, 6, 9, 9, 12, 6]
