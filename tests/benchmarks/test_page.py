"""The board's page, and the docs' tables that are made from the same results."""

import re
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest
from reference import DATA, ROOT

from sync_gym.benchmarks.board.results import load_results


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
    assert shown[3:6] == [f"{first.times.mean():.3f}", first.agent, "ranked by reach"]
    assert shown[-3:] == [f"{expert.mean():.3f}", f"{len(expert)} seeds", f"{gap:+.1f}%"]


def test_the_suite_leads_the_page_and_its_labels_stay_text(cli):
    Path("s.json").write_text(re.sub(r'("agent": ?)"none"', r'\1"<i>x"', (DATA / "suite-v1.json").read_text()))
    assert cli("bench --suite s.json --html page.html --load", DATA / "results-v2.json")[0] == 0
    page = Path("page.html").read_text()
    assert page.index("&lt;i&gt;x") < page.index("The boards") and "<i>x" not in page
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
