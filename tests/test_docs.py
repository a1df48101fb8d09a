import importlib
import re
import runpy
import shlex

import numpy as np
import pytest
from reference import ROOT

from sync_gym import evaluate
from sync_gym._command import main as command_line
from sync_gym._command.help import _EXAMPLES, examples
from sync_gym.agents import make_agent
from sync_gym.agents.registry import BUILT_IN
from sync_gym.benchmarks.board.lineups import lineup
from sync_gym.benchmarks.board.results import load_results
from sync_gym.seeds import parse_seeds
from sync_gym.tracks import TRACKS

TABLES = runpy.run_path(str(ROOT / "docs/tools/tables.py"))
OWN_LAWS = {"swarm": "rainbow", "grid": "lqr", "delays": "echo", "rhythm": "adaptive"}
PAGES = pytest.mark.parametrize("page", TABLES["pages"](), ids=lambda page: page.name)


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize(
    "page", [page for page in TABLES["pages"]() if blocks(page, "python")], ids=lambda page: page.name
)
def test_python_samples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "sample.py").write_text("\n".join(blocks(page, "python")))
    runpy.run_path("sample.py")


def test_commands_in_the_docs_parse(monkeypatch):
    pytest.importorskip("torch")
    parsed = []
    for module, _ in (command_line.COMMANDS | command_line.RECIPES).values():
        if isinstance(module, str):
            monkeypatch.setattr(importlib.import_module(module), "main", parsed.append)
    lines = [line for page in TABLES["pages"]() for block in blocks(page, "sh") for line in block.splitlines()]
    commands = [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("sync-gym ")]
    assert [command_line.main(command) for command in commands] == [0] * len(commands)
    assert len(parsed) == len(commands) > 20


@PAGES
def test_tables_are_current_and_links_resolve(page):
    text = page.read_text(encoding="utf-8")
    assert TABLES["filled"](page) == text, "run: make docs"
    links = re.findall(r"\]\((?!http)([^)#\s]+)[^)]*\)", text)
    assert [link for link in links if not (page.parent / link).exists()] == []


@pytest.mark.parametrize(
    "track",
    [pytest.param(name, marks=[pytest.mark.slow] * (name in OWN_LAWS)) for name in TRACKS if name != "paper"],
)
def test_the_experts_published_times_repeat(track):
    """Every one of a few seeds must agree: it is slow. Its guesses alone are off by more, except on `noisy`."""
    if track in OWN_LAWS:
        pytest.importorskip("jax")
    rows = [row for row in load_results(ROOT / f"results/{track}.json") if row.agent == "expert"]
    assert rows
    for row in rows:
        problem = TRACKS[track].problem(row.protocol.N)
        one = problem._sample
        count = 1 if one.system is not None else 2 if one.inputs is not None else 4
        times = evaluate(make_agent("expert"), problem, parse_seeds(row.protocol.seeds)[:count]).costs
        # On `pinned`, rounding can send the search to another optimum.
        tolerance = 0.06 if track == "pinned" else 0.02 if one.noise or one.system else 0.004
        np.testing.assert_allclose(times, row.scores[:count], rtol=tolerance, atol=problem.dt * (problem.N < 100))


@pytest.mark.parametrize("track", TRACKS)
def test_published_results_are_what_the_agents_score(track):
    rows = [row for row in load_results(ROOT / f"results/{track}.json") if row.scored and row.agent in BUILT_IN]
    assert {row.agent for row in rows} >= {*lineup(TRACKS[track].problem()), OWN_LAWS.get(track, "ppo")} - {"dp"}
    assert len(rows) >= (4 if track in OWN_LAWS else {"locking": 7, "pinned": 7, "desync": 7}.get(track, 10))
    for row in rows:
        problem = TRACKS[track].problem(row.protocol.N)
        assert row.protocol.problem == problem.describe()
        if row.agent == "expert" and problem._sample.departures():
            continue
        times = evaluate(make_agent(row.agent), problem, parse_seeds(row.protocol.seeds)[:8]).costs
        # Another processor rounds differently, which may move a seed.
        assert np.isclose(times, row.scores[:8]).sum() >= 7, (row.agent, row.protocol.N)


def test_the_packaged_expert_times_are_the_published_ones():
    published = runpy.run_path(str(ROOT / "docs/tools/expert_times.py"))["expert_rows"]()
    assert [row.as_json for row in published] == [row.as_json for row in TABLES["published_expert"]()]


@pytest.mark.parametrize("command", _EXAMPLES)
def test_help_is_clean_and_its_examples_parse(command, monkeypatch, capsys):
    pytest.importorskip("torch")
    module = (command_line.COMMANDS | command_line.RECIPES)[command.split()[-1]][0]
    monkeypatch.setattr(importlib.import_module(module), "main", lambda config: 0)
    with pytest.raises(SystemExit, match="0"):
        command_line.main([*command.split(), "--help"])
    text = capsys.readouterr().out
    assert "None" not in text and text.rstrip().endswith(examples(command)[-1])
    assert [command_line.main(shlex.split(line)[1:]) for line in examples(command)] == [0] * len(examples(command))
