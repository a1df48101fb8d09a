"""`sync-gym suite`."""

import csv
import hashlib
import json
import runpy
import signal
import sys
from pathlib import Path

import numpy as np
import pytest
from reference import ROOT

from sync_gym import evaluate, get_track
from sync_gym.agents import make_agent
from sync_gym.benchmarks.board.page import _suite
from sync_gym.benchmarks.board.scoring import Contest
from sync_gym.benchmarks.suite import scale
from sync_gym.benchmarks.suite.aggregates import aggregates
from sync_gym.benchmarks.suite.reports import figure
from sync_gym.benchmarks.suite.results import load_suite
from sync_gym.tracks._shipped import PUBLISHED as PUBLISHED_TRACKS

PUBLISHED = ROOT / "results/suite/suite.json"
AGENT = """
import numpy as np
from sync_gym import UnsupportedProblem

class Mine:
    control_dt = 0.25

    def prepare(self, problem):
        if problem.noise:
            raise UnsupportedProblem("too loud")

    def act(self, state):
        return -np.sin(state.phi) + {} * np.sin(2 * state.phi)
"""
COMMAND = "suite --seeds select --agent mine=runs/{track}/*.py:Mine"
TRACKS = "paper", "spread", "noisy"


@pytest.fixture
def runs(cli, monkeypatch):
    """Two runs on each of three tracks, in a suite that has only those, on four seeds."""
    for name in set(tracks := scale.scales("select")) - set(TRACKS):
        del tracks[name]
    monkeypatch.setitem(scale.SEEDS, "select", "select:4")
    scale.contest.cache_clear()
    for track in TRACKS:
        Path("runs", track).mkdir(parents=True)
        for run, second in enumerate((0.1, 0.4)):
            Path("runs", track, f"{run}.py").write_text(AGENT.format(second))
    yield
    scale.scales.cache_clear()
    scale.contest.cache_clear()


def test_the_scale_of_suite_1_never_changes():
    stored = json.loads((ROOT / "benchmarks/data/suite-1.json").read_text())["tracks"]
    assert hashlib.sha256(json.dumps(stored).encode()).hexdigest()[:16] == "2db08191bace95cd"
    assert len(stored) == 13 and stored.keys() <= PUBLISHED_TRACKS


@pytest.mark.parametrize("track", ["paper", "network"])
def test_no_control_scores_0(track):
    one = scale.scales("select")[track]
    assert one.score(evaluate(make_agent("none"), get_track(track).problem(), "select").mean) == pytest.approx(
        0, abs=1e-3
    )


def test_the_aggregates_and_their_intervals_follow_closed_forms():
    mean, iqm, over = aggregates(np.array([[0, 0.2], [0.5, 0.6], [0.7, 0.8], [0.9, 9.0]])[..., None])
    assert (mean.value, iqm.value, over) == (pytest.approx(12.7 / 8), pytest.approx(0.65), "runs")
    # Tracks differ by far more than runs do, which only a stratified bootstrap leaves out.
    noise = np.random.default_rng(0).normal(size=(6, 50))
    scores, error = 100 * np.arange(6)[:, None] + noise, np.sqrt(noise.var(axis=1).sum() / 50) / 6
    mean = aggregates(scores[..., None]).mean
    assert (mean.high - mean.low) / 2 == pytest.approx(1.96 * error, rel=0.05)
    mean, _, over = aggregates(scores[:, None])
    assert over == "seeds" and (mean.high - mean.low) / 2 == pytest.approx(
        1.96 * noise.mean(0).std() / 50**0.5, rel=0.05
    )


@pytest.mark.usefixtures("runs")
def test_each_file_is_scored_on_its_track_and_a_declined_track_scores_0(cli):
    code, out, _ = cli(f"{COMMAND} --agent greedy --out s.json --out s.csv --out s.png")
    expected = []
    for track in TRACKS[:2]:
        none, best = scale.scales("select")[track][1:3]
        times = [
            evaluate(make_agent(f"runs/{track}/{run}.py:Mine"), get_track(track).problem(), "select:4").mean
            for run in (0, 1)
        ]
        expected += [(none - time) / (none - best) for time in times]
    rows = [row for row in csv.DictReader(Path("s.csv").read_text().splitlines()) if row["agent"] == "mine"]
    middle = np.mean([0, *sorted(expected)[:3]])
    assert [float(row["score"]) for row in rows] == pytest.approx([*expected, 0, 0, sum(expected) / 6, middle])
    assert code == 0 and "declined: too loud" in out and Path("s.png").stat().st_size > 10_000
    assert "greedy: with one run, the interval covers only the seeds" in out and "mine: with one run" not in out
    assert cli("suite --load s.json")[1] == out


@pytest.mark.usefixtures("runs")
@pytest.mark.parametrize("out", ["--out s.json", ""])
def test_it_resumes_after_a_kill_but_keeps_nothing_of_a_changed_file(cli, monkeypatch, out):
    score, calls = Contest.score, []

    def killed_at_the_fourth(*args, **options):
        calls.append(1)
        return signal.default_int_handler(signal.SIGINT, None) if len(calls) == 4 else score(*args, **options)

    with monkeypatch.context() as patch:
        patch.setattr(Contest, "score", killed_at_the_fourth)
        assert cli(f"{COMMAND} {out}")[0] == 130
    Path("runs/paper/0.py").write_text(AGENT.format(0.25))
    _, resumed, error = cli(f"{COMMAND} {out}")
    assert "kept 2 finished entries" in error and resumed == cli(f"{COMMAND} --fresh")[1]


@pytest.mark.usefixtures("runs")
def test_a_failure_or_a_missing_run_gives_no_score(cli):
    Path("runs/spread/1.py").write_text(AGENT.format("np.nan"))
    code, out, _ = cli(f"{COMMAND} --out s.json")
    assert code == 1 and "FAILED runs/spread/1.py" in out and "iqm" not in Path("s.json").read_text()
    Path("runs/spread/1.py").unlink()
    assert "2 on paper, but 1 on spread" in cli(COMMAND)[2]
    Path("runs/spread/0.py").unlink()
    assert "no file for spread" in cli(COMMAND)[2]
    assert "spread: declined: no file" in cli(f"{COMMAND} --allow-missing")[1]
    assert "one file has one block" in cli("suite --agent none --out s.json")[2]


@pytest.mark.usefixtures("runs")
def test_a_track_that_is_left_out_marks_the_result_wherever_it_is_shown(cli):
    out = cli(f"{COMMAND} --agent none --out s.json --out s.csv")[1]
    assert (
        out.count("(incomplete)") == 2 and "mine is incomplete: it has 0 for noisy," in out and "none is inc" not in out
    )
    assert [one.get("incomplete") for one in json.loads(Path("s.json").read_text())["agents"]] == [["noisy"], None]
    lines = csv.DictReader(Path("s.csv").read_text().splitlines())
    marked = [(line["agent"], line["track"]) for line in lines if line["status"] == "incomplete"]
    assert marked == [("mine", "mean"), ("mine", "iqm")]
    legend = figure(*load_suite("s.json")).legends[0]
    assert [text.get_text() for text in legend.texts] == ["mine (incomplete), 2 runs", "none, 1 run", "greedy"]
    page = _suite(*load_suite("s.json"))
    assert page.index("none") < page.index("mine") < page.index("incomplete") < page.index("</table>")


@pytest.mark.usefixtures("runs")
def test_commands_share_a_file(cli, monkeypatch):
    score = Contest.score

    def with_another_command_meanwhile(*args, **options):
        monkeypatch.setattr(Contest, "score", score)
        assert cli("suite --seeds select --agent none --out s.json")[0] == 0
        return score(*args, **options)

    monkeypatch.setattr(Contest, "score", with_another_command_meanwhile)
    cli("suite --seeds select --agent mine=greedy --out s.json")
    none, old = load_suite("s.json")[1]
    assert (none.label, old.label) == ("none", "mine") and none.is_complete and old.is_complete
    shown = cli(f"{COMMAND} --out new.json")[1]
    for message in ("now mine #2", ""):
        _, out, error = cli("suite --load new.json --out s.json")
        assert out == shown and error.endswith(message + "\n" * bool(message)) and bool(error) == bool(message)
    found = {one.label: one.aggregates() for one in load_suite("s.json")[1]}
    new = load_suite("new.json")[1][0]
    assert found == {"none": none.aggregates(), "mine": new.aggregates(), "mine #2": old.aggregates()}


@pytest.mark.usefixtures("runs")
def test_a_kill_leaves_no_mix_of_old_and_new_weights(cli, monkeypatch):
    Path("mine.py").write_text(AGENT.format("WEIGHT") + "WEIGHT = float(open('weight.txt').read())")
    Path("weight.txt").write_text("0.1")
    cli(command := "suite --seeds select --agent mine.py:Mine --out s.json")
    Path("weight.txt").write_text("0.4")
    monkeypatch.delitem(sys.modules, type(make_agent("mine.py:Mine")).__module__)
    save = Path.replace

    def killed_after_a_write(path, target):
        save(path, target)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", killed_after_a_write)
        code, _, error = cli(command)
    assert code == 130 and "but was stored with" in error
    assert (
        list(load_suite("s.json")[1][0].entries) == [("paper", 0)] and "has no result" in cli("suite --load s.json")[1]
    )


def test_a_version_1_file_opens_and_a_damaged_one_is_named(cli):
    text = (ROOT / "tests/data/suite-v1.json").read_text()
    seeds, (standing,) = load_suite(ROOT / "tests/data/suite-v1.json")
    assert seeds == "select" and standing.aggregates().iqm.value == pytest.approx(
        json.loads(text)["agents"][0]["iqm"]["value"]
    )
    for damaged in (
        text[:500],
        text.replace('"track": "paper", "run"', '"track": "spread", "run"'),
        text.replace('"suite": 1', '"suite": 2'),
    ):
        Path("s.json").write_text(damaged)
        code, _, error = cli("suite --load s.json")
        assert code == 2 and error.count("\n") == 1 and "s.json" in error


@pytest.mark.parametrize("track", sorted(PUBLISHED_TRACKS - {"rhythm"}))
def test_the_shipped_ppo_is_a_published_run_and_scores_what_was_published(track):
    standing = next(one for one in load_suite(PUBLISHED)[1] if one.label == "ppo-shared")
    shipped = (ROOT / f"agents/data/ppo-shared-{track}.safetensors").read_bytes()
    entries = (standing.entries[track, run] for run in range(standing.runs))
    (row,) = (row for file, row in entries if (ROOT / file).read_bytes() == shipped)
    times = evaluate(make_agent("ppo-shared"), get_track(track).problem(), "frozen:3").times
    # Another processor rounds float32 differently, which may move a seed.
    assert np.isclose(times, row.times[:3], rtol=0.02).sum() >= 2


def test_the_published_curves_can_be_plotted(tmp_path, monkeypatch):
    folders = [str(ROOT / "results/suite" / name) for name in ("ppo-shared", "mlp")]
    monkeypatch.setattr("sys.argv", ["", str(tmp_path / "curves.png"), "seconds", *folders])
    panels = runpy.run_path(str(ROOT / "examples/plot_curves.py"))["panels"]
    assert [len(panel.lines) for panel in panels.flat[:13]] == [3 + 1 + 1] * 13
