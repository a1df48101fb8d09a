"""No stale or unverified number."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest
from reference import DATA

from sync_gym import Problem, evaluate
from sync_gym.agents import constants, make_agent
from sync_gym.benchmarks.board.results import load_results

AGENT = """
import numpy as np

class Loaded:
    def __init__(self):
        self.c = np.load("weights.npy")
    def act(self, state):
        from lazy_constant import SCALE
        return -np.sin(state.phi) + SCALE * self.c * np.sin(2 * state.phi)
"""
COMMAND = "bench -N 5 --seeds 0-19 --agent mine=my.py:Loaded --agent geometric --out r.json"


@pytest.fixture
def bench(cli, monkeypatch):
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    Path("my.py").write_text(AGENT)
    Path("lazy_constant.py").write_text("SCALE = 1")
    np.save("weights.npy", 0.4)

    def run(more=""):
        outcome = cli(f"{COMMAND} {more}")
        sys.modules.pop("lazy_constant", None)
        return outcome

    run()
    return run


@pytest.mark.parametrize(
    ("change", "c"),
    [
        (lambda: np.save("weights.npy", 0.1), 0.1),
        (lambda: np.save("weights.npy", 0.40001), 0.40001),
        (lambda: Path("lazy_constant.py").write_text("SCALE = 0.5"), 0.2),
    ],
)
def test_changed_agent_is_scored_again(bench, change, c):
    assert "kept 3 finished rows" in bench()[2]
    change()
    assert "kept 2 finished rows" in bench()[2]
    expected = evaluate(make_agent("harmonic", a2=c, a3=0), Problem(N=5), range(20)).times
    np.testing.assert_allclose(load_results("r.json")[1].times, expected)


def test_changed_shipped_constant_is_scored_again(bench, monkeypatch):
    monkeypatch.setattr("sync_gym.agents.geometric.default_constant", lambda *_: 0.0)
    bench()
    greedy, _, geometric = load_results("r.json")
    assert (geometric.times == greedy.times).all() and constants.default_constant("rho", Problem(N=5)) > 0


@pytest.mark.parametrize("more", ["", "--fresh", "--load r.json"])
def test_agent_that_now_fails_loses_its_row(bench, more):
    Path("lazy_constant.py").write_text("")
    code, out, _ = bench(more)
    assert code == 1 and "mine FAILED" in out and "mine  " not in out
    assert [row.status for row in load_results("r.json")] == ["scored", "failed", "scored"]


def marked_as_reached(rows):
    rows[1]["reached"][rows[1]["reached"].index(0)] = 1


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda rows: rows[0].update(times=[min(2 * time, 1.7) for time in rows[0]["times"]]), "MISMATCH  greedy"),
        (marked_as_reached, "1 seeds are wrongly marked"),
        (lambda rows: rows[1].update(mode="held 0.5"), "its control is continuous"),
        (lambda rows: rows[1].update(half_dt_mean=1.0), "mean at dt / 2"),
        (lambda rows: rows[0].update(half_dt_mean=1.6), "mean at dt / 2"),
        (lambda rows: rows[2].update(lower_bound=1.1), "lower bound"),
        (lambda rows: [row["protocol"].update(track="paper") for row in rows], "not on the track paper"),
    ],
)
def test_verification_notices_an_edit(cli, edit, message):
    options = "-N 5 --t-max 1.7 --seeds 0-199 --agent geometric"
    cli(f"bench {options} --agent none --check-dt --out r.json")
    code, out, _ = cli(f"bench {options} --verify r.json")
    assert code == 0 and out.count("verified") == 2 and "not checked: none" in out
    document = json.loads(Path("r.json").read_text())
    edit(document["rows"])
    Path("r.json").write_text(json.dumps(document))
    code, out, _ = cli(f"bench {options} --verify r.json")
    assert code == 1 and message in out


@pytest.mark.parametrize("version", [1, 2])
def test_stored_results_open_and_verify(cli, version):
    path = DATA / f"results-v{version}.json"
    assert cli("bench --agent geometric --verify", path)[0] == 0
    Path("r.json").write_bytes(path.read_bytes())
    assert cli("bench -N 3 --seeds 0-2 --agent none --out r.json")[0] == 0
    assert [row.as_json for row in load_results("r.json")[:3]] == [row.as_json for row in load_results(path)]


def test_one_seed_is_called_one_seed(cli):
    code, out, err = cli("bench -N 5 --seeds 100 --agent geometric --out r.csv --html r.html")
    assert code == 0 and "one seed" in err and "train:100" in err and "no interval" in out
    assert "[" not in next(line for line in out.splitlines() if line.startswith("geometric"))
    assert "nan" not in Path("r.csv").read_text()


def test_claim_from_other_code_is_computed_again(cli):
    saved = Path("reproduction/quick/r-w.json")
    saved.parent.mkdir(parents=True)
    document = json.loads((DATA / "claim-v1.json").read_text())
    document["checks"][0]["ours"] = 1.0
    saved.write_text(json.dumps(document))
    assert cli("reproduce --quick --claim r-w --strict")[0] == 0
