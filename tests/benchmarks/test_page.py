"""The board's page, and the docs' tables that are made from the same results."""

import json
import re
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest
from reference import DATA, ROOT

from sync_gym.benchmarks.board.results import load_results
from sync_gym.benchmarks.suite.reports import figure
from sync_gym.benchmarks.suite.results import load_suite
from sync_gym.benchmarks.suite.scale import scales


def summary_rows(page):
    rows = re.findall(r"<tr>(<td><span>.*?)</tr>", page)
    return {cells[0]: cells[1:] for cells in (re.findall("<(?:span|small)>(.*?)</", row) for row in rows)}


def test_the_summary_shows_who_ranks_first_beside_the_expert_on_its_seeds(cli):
    files = [ROOT / f"results/{track}.json" for track in ("locking", "grid")]
    assert cli("bench --html page.html --load", *files)[0] == 0
    rows = load_results(files[0])
    expert = next(row.times for row in rows if row.agent == "expert")
    first = max((row for row in rows if len(row.times) > len(expert)), key=lambda row: row.reached.mean())
    gap = 100 * (first.times[: len(expert)].mean() / expert.mean() - 1)
    shown = summary_rows(Path("page.html").read_text())["locking"]
    greedy = next(row.times for row in rows if row.agent == "greedy")
    assert shown[1:3] == [f"{len(expert)} seeds", f"{greedy[: len(expert)].mean():.3f}"]
    assert shown[4:7] == [f"{first.times[: len(expert)].mean():.3f}", first.agent, "ranked by reach"]
    assert shown[-2:] == [f"{expert.mean():.3f}", f"{gap:+.1f}%"]


def test_a_board_gives_each_mean_on_the_experts_seeds_too(cli):
    rows = load_results(ROOT / "results/grid.json")
    expert, lqr = (next(row.times for row in rows if row.agent == name) for name in ("expert", "lqr"))
    there = f"{lqr[: len(expert)].mean():.3f}"
    assert cli("bench --out board.md --load", ROOT / "results/grid.json")[0] == 0
    lines = Path("board.md").read_text().splitlines()
    header, row = (
        next(line for line in lines if line.startswith(f"| {name} ")).split(" | ") for name in ("agent", "lqr")
    )
    assert row[header.index(f"first {len(expert)}")] == there != row[header.index("mean")]
    assert any(line.endswith(f"{expert.mean():.3f} on the first 100 seeds, where lqr takes {there}") for line in lines)


def test_the_challenge_opens_the_page_and_the_links_lead_to_the_manual(cli):
    text = (ROOT / "results/challenge/challenge.json").read_text()
    Path("c.json").write_text(re.sub(r'("agent": ?)"ppo-basis"', r'\1"<i>$tabs"', text))
    command = f"bench --challenge c.json --html page.html --manual {ROOT}/docs --load"
    assert cli(command, ROOT / "results/grid.json")[0] == 0
    page, stored = Path("page.html").read_text(), json.loads(text)["agents"][0]
    assert re.findall('<section id="(.*?)"', page) == re.findall('href="#(.*?)"', page) == ["challenge", "board-0"]
    assert summary_rows(page)["&lt;i&gt;$tabs"][1] == f"{stored['geometric mean']['value']:.3f}" and "<i>" not in page
    assert "Notes, with 1 warning" in page
    links = re.findall(r'<a href="([^#"]+)', page)
    assert len(links) == 2 and all(Path(link).is_file() for link in links)
    assert "give it as --suite" in cli("bench --html page.html --challenge", DATA / "suite-v1.json")[2]


def test_the_readme_names_the_agent_with_the_least_mean_time():
    line = next(one for one in (ROOT / "README.md").read_text().splitlines() if one.startswith("| locking |"))
    rows = [row for row in load_results(ROOT / "results/locking.json") if row.agent != "expert"]
    best = min(rows, key=lambda row: row.times[:500].mean())
    assert f"| {best.agent} {best.times[:500].mean():.2f} |" in line


def test_a_tie_with_greedy_is_no_win_and_the_suites_figure_has_each_agent_once():
    seeds, standings = load_suite(ROOT / "results/suite/suite.json")
    shared = next(one for one in standings if one.label == "ppo-shared")
    assert [track for track in scales(seeds) if not shared.beats_greedy(track)] == ["desync"]

    def colours(entries):
        legend = figure(seeds, entries).legends[0]
        names = [text.get_text().partition(",")[0] for text in legend.get_texts()]
        return list(zip(names, (line.get_color() for line in legend.legend_handles), strict=True))

    assert colours(standings) == colours(standings[::-1])
    assert [name for name, _ in colours(standings)] == ["ppo-shared", "mlp", "greedy"]
    assert [name for name, _ in colours([shared])] == ["ppo-shared", "greedy"]


def test_the_suite_is_on_the_page_and_its_labels_stay_text(cli):
    Path("s.json").write_text(re.sub(r'("agent": ?)"none"', r'\1"<i>x"', (DATA / "suite-v1.json").read_text()))
    assert cli("bench --suite s.json --html page.html --load", DATA / "results-v2.json")[0] == 0
    page = Path("page.html").read_text()
    assert page.index('id="suite"') < page.index("&lt;i&gt;x") < page.index('id="board-0"') and "<i>x" not in page
    assert float(summary_rows(page)["&lt;i&gt;x"][0]) == pytest.approx(0, abs=1e-3)
    assert "give --html too" in cli("bench --suite s.json")[2]


def test_a_submission_reaches_the_docs_tables(cli):
    shutil.copytree(ROOT / "docs/tools", "docs/tools")
    Path("results").mkdir()
    shutil.copy(ROOT / "results/paper.json", "results")
    assert cli("bench -N 3 --out results/paper.json --agent", "theirs=geometric(rho=0.5)")[0] == 0
    mean = np.mean([row.times for row in load_results("results/paper.json") if row.agent == "theirs"])
    table = runpy.run_path(str(Path("docs/tools/tables.py").resolve()))["table"]
    assert f"| theirs | n/a | {mean:.3f} |" in table("means")
    assert all("| theirs |" in table(name) for name in ("gains", "distance"))
