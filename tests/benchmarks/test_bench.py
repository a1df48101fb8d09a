import csv
import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from reference import DATA, ROOT, start
from scipy.stats import bootstrap

from sync_gym import Problem, evaluate
from sync_gym.agents import make_agent
from sync_gym.benchmarks.board.ranking import make_boards, paired_gain
from sync_gym.benchmarks.board.results import load_results

AGENTS = """
import pathlib
import numpy as np

class Mine:
    def __init__(self, c=0.0):
        self.c = c
    def act(self, state):
        return -np.sin(state.phi) + self.c * np.sin(2 * state.phi)

def law(state, c=0.0):
    return Mine(c).act(state)

ready = Mine(0.4)

def broken(state):
    return np.where((state.episode == 2)[:, None], np.nan, law(state))

def interrupted(state):
    if pathlib.Path("stop").exists():
        raise KeyboardInterrupt
    return law(state)

def coarse(state):
    return law(state, 0.4 if state.problem.dt == 0.005 else 0.0)
"""


@pytest.fixture
def bench(cli, tmp_path):
    (tmp_path / "my.py").write_text(AGENTS)
    return lambda text, *more: cli(f"bench --seeds 100-139 {text}", *more)


def times(path="r.json"):
    return {row.agent: row.times for row in load_results(path)}


def test_every_way_to_plug_in(bench, tmp_path, monkeypatch):
    (tmp_path / "agents").mkdir()
    Path("agents/__init__.py").touch()
    shutil.copy("my.py", "agents/own.py")
    plugin = tmp_path / "plugin-1.dist-info"
    plugin.mkdir()
    (plugin / "METADATA").write_text("Name: plugin\nVersion: 1\n")
    (plugin / "entry_points.txt").write_text("[sync_gym.agents]\nplugged = agents.own:Mine\n")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "agents", raising=False)
    specs = [
        "my.py:Mine(c=0.4)",
        "my.py:law(c=0.4)",
        "my.py:ready",
        "agents.own:ready",
        "plugged(c=0.4)",
        "named=harmonic(sin=[-1,0.4])",
    ]
    assert bench("-N 10 --out r.json --agent " + " --agent ".join(specs))[0] == 0
    expected = evaluate(make_agent("harmonic", a2=0.4, a3=0), Problem(N=10), range(100, 140)).times
    assert list(times()) == ["greedy", *specs[:-1], "named"]
    np.testing.assert_allclose(list(times().values())[1:], [expected] * 6)


def test_reports_agree_with_the_times(bench):
    code, out, _ = bench("-N 10 --agent geometric --agent dp --out r.json --out r.csv --out r.md")
    found = times()
    ours, greedy, declined = csv.DictReader(Path("r.csv").read_text().splitlines())
    assert float(ours["gain"]) == pytest.approx(100 * (1 - found["geometric"].mean() / found["greedy"].mean()))
    assert float(greedy["p90"]) == np.percentile(found["greedy"], 90)
    assert 0 < float(ours["lower_bound"]) < float(ours["mean"])
    assert code == 0 and declined["status"] == "declined" and "dp has no row" in out
    assert (
        f"{found['geometric'].mean():.3f}" in out and f"| {found['geometric'].mean():.3f} |" in Path("r.md").read_text()
    )


def test_interval_is_paired_and_matches_the_delta_method():
    generator = np.random.default_rng(0)
    baseline = generator.uniform(1, 3, 2000)
    ours = 0.9 * baseline + generator.normal(0, 0.05, 2000)
    gain = paired_gain(ours, baseline)
    error = 100 * np.std(ours - ours.mean() / baseline.mean() * baseline) / baseline.mean() / np.sqrt(2000)
    assert (gain.high - gain.low) / 2 == pytest.approx(1.96 * error, rel=0.1)
    assert gain.low < gain.value < gain.high
    plain = bootstrap(
        (ours, baseline), lambda a, b: 100 * (1 - a.mean() / b.mean()), paired=True, method="percentile", rng=1
    )
    assert gain[1:] == pytest.approx(plain.confidence_interval, abs=0.3 * error)


def test_failure_keeps_the_other_rows(bench):
    code, out, err = bench("-N 5 --agent my.py:broken --agent geometric --out r.json")
    assert code == 1 and "my.py:broken failed at N = 5: on seed 102" in err and "FAILED" in out
    assert [row.status for row in load_results("r.json")] == ["scored", "failed", "scored"]


@pytest.mark.parametrize("out", ["--out r.json", ""])
def test_interrupted_run_resumes(bench, out):
    command = f"-N 5 --agent geometric --agent my.py:interrupted {out}"
    Path("stop").touch()
    assert bench(command)[0] == 130
    Path("stop").unlink()
    code, shown, err = bench(command)
    assert code == 0 and "kept 2 finished rows" in err and "my.py:interrupted" in shown


def test_edited_agent_is_scored_again_and_other_rows_stay(bench):
    bench("-N 5 --agent my.py:ready --agent none --out r.json")
    before = times()
    Path("my.py").write_text(AGENTS.replace("Mine(0.4)", "Mine(0.0)"))
    bench("-N 5 --agent my.py:ready --out r.json")
    assert times().keys() == before.keys()
    assert (times()["my.py:ready"] == before["greedy"]).all() and (before["my.py:ready"] != before["greedy"]).any()


def test_merging_keeps_protocols_and_namesakes_apart(bench):
    bench("-N 5 --agent x=geometric --out a.json")
    bench("-N 5 --agent x=harmonic --out b.json")
    bench("-N 5 --agent x=geometric --P 2 --out c.json")
    assert bench("--load a.json --load b.json --load c.json --load a.json --out all.json")[0] == 0
    boards = make_boards(load_results("all.json"))
    assert [sorted(one.row.agent for one in board.standings) for board in boards] == [
        ["greedy", "x", "x #2"],
        ["greedy", "x"],
    ]


def test_vanishing_gain_is_flagged(bench):
    lines = bench("-N 10 --agent my.py:coarse --agent geometric --check-dt")[1].splitlines()
    assert [line.split()[0] for line in lines if "VANISHES" in line] == ["my.py:coarse"]


def test_ranking_by_reach_where_few_reach(bench):
    bench("-N 10 --t-max 1.7 --agent geometric --agent harmonic --out r.json")
    rows = load_results("r.json")
    rows[0].times[:], rows[0].reached[:] = 1.699, np.arange(40) < 37
    board = make_boards(rows)[0]
    assert board.standings[0].row.agent == "greedy" and board.standings[0].mean > board.standings[1].mean


def test_verification(bench):
    bench("-N 5 --agent mine=my.py:ready --track noisy --out r.json")
    assert bench("--verify r.json --agent mine=my.py:ready")[0] == 0
    code, out, _ = bench("--verify r.json --agent mine=my.py:law")
    assert code == 1 and "MISMATCH" in out


def test_names_stay_text(bench):
    bench("-N 3 --agent geometric --out r.json")
    name = '=1+1|<script>alert("x")</script>[red]$\\frac{$\x1b[2J'
    Path("r.json").write_text(Path("r.json").read_text().replace('"geometric"', json.dumps(name)))
    code, out, _ = bench("--load r.json --out r.csv --out r.md --html r.html")
    assert code == 0 and "[red]" in out and "\x1b" not in out
    assert "\n'=1+1" in "\n".join(row[3] for row in csv.reader(Path("r.csv").read_text().splitlines()))
    assert "=1+1\\|&lt;script&gt;" in Path("r.md").read_text()
    page = Path("r.html").read_text()
    assert page.count("<script") == 1 and "&lt;script&gt;alert" in page and "http" not in page


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--agent nobody", "Known agents: none, random"),
        ("--agent geometric(roh=1)", "takes rho, control_dt; got roh"),
        ("--agent geometric(0.5)", "key=value"),
        ("--agent my.py:Nobody", "it defines: Mine"),
        ("--agent missing.py:X", "cannot import missing.py"),
        ("--agent greedy=none", "label 'greedy'"),
        ("--agent my.py:interrupted --out my.py/r.json", "cannot write"),
        ("--out r.txt", "must end in"),
        ("--seeds 9-3", "bad seed range"),
        ("-N 1", "at least 2"),
        ("--track nope", "the tracks are"),
        ("--load my.py", "not a sync-gym-results file"),
        ("--graph lattice -N 10", "square N"),
    ],
)
def test_bad_input(bench, arguments, message):
    Path("stop").touch()
    code, out, err = bench(arguments)
    assert (code, out) == (2, "") and message in err and err.count("\n") == 1


@pytest.mark.parametrize("content", ['{"mine": 1}', '{"format": "sync-gym-results", "version": 99}'])
def test_foreign_file_is_not_overwritten(bench, content):
    Path("r.json").write_text(content)
    assert bench("-N 3 --agent none --out r.json")[0] == 2
    assert Path("r.json").read_text() == content


def test_problem_from_files(cli):
    coupling, omega, theta = 1 - np.eye(5, k=2), np.linspace(-0.2, 0.2, 5), start(0, (3, 5))
    for name, array in (("a.csv", coupling), ("w.csv", omega), ("t.csv", theta)):
        np.savetxt(name, array, delimiter=",")
    assert cli("bench --agent greedy --coupling a.csv --omega w.csv --theta0 t.csv --noise 0.1 --out r.json")[0] == 0
    expected = evaluate(make_agent("greedy"), Problem(coupling=coupling, omega=omega, noise=0.1), theta0=theta)
    np.testing.assert_allclose(times()["greedy"], expected.times)


def test_version_1_results_open():
    rows = load_results(DATA / "results-v1.json")
    assert [row.status for row in rows] == ["scored", "scored", "declined"]
    np.testing.assert_allclose(rows[0].times, evaluate(make_agent("greedy"), Problem(N=6), range(5)).times)
    assert rows[1].half_dt_mean > 0 and rows[1].lower_bound > 0 and rows[1].versions["sync-gym"] == "0.1.0"


def test_script_and_example():
    command = [
        sys.executable,
        "benchmarks/leaderboard.py",
        "--agent",
        "examples/my_agent.py:Mine",
        "-N",
        "5",
        "--seeds",
        "0-9",
    ]
    assert "my_agent.py:Mine" in subprocess.run(command, cwd=ROOT, check=True, capture_output=True, text=True).stdout


def test_play(bench, cli):
    code, out, _ = cli(
        "play -N 6 --seed 3 --agent greedy --agent my.py:ready --agent expert --frame-dt 0.25 --out race.gif"
    )
    assert code == 0 and Image.open("race.gif").n_frames > 3
    for name in ("greedy", "expert"):
        assert f"{name}: synchronized at t = {evaluate(make_agent(name), Problem(N=6), [3]).mean:.3f}" in out
    assert "--out race.gif" in cli("play --agent greedy")[2]
