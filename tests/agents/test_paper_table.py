import csv
from importlib.resources import files

import numpy as np
import pytest
from reference import ROOT

from sync_gym import Problem, evaluate
from sync_gym.agents import make_agent
from sync_gym.benchmarks.board.results import load_results

PUBLISHED = load_results(ROOT / "results/paper.json")
TABLE = list(csv.DictReader(files("sync_gym.benchmarks").joinpath("data/paper_table.csv").read_text().splitlines()))


def rows(*agents):
    return pytest.mark.parametrize(
        "row", [row for row in TABLE if row["agent"] in agents], ids=lambda row: row["agent"] + row["N"]
    )


def frozen(agent, N):
    result = evaluate(make_agent(agent), Problem(N=int(N)), range(20000, 25000))
    assert result.reached.all()
    return result


@rows("none", "greedy")
def test_every_digit(row):
    times = frozen(row["agent"], row["N"]).times
    ours = [times.mean(), *np.percentile(times, [50, 90, 99])]
    # Rounding to 9 places first settles 3.5455, which binary noise puts on either side of the tie.
    assert [f"{round(value, 9) + 1e-12:.3f}" for value in ours] == [
        row[key] for key in ("mean", "median", "p90", "p99")
    ]


@rows("harmonic")
def test_harmonic_law(row):
    assert frozen("harmonic", row["N"]).mean == pytest.approx(float(row["mean"]), rel=0.004)


LIMITS = {
    "geometric": {10: 1.730, 20: 2.346, 50: 3.226, 100: 3.928},
    "dp": {3: 0.7585, 4: 0.9810},
    "learned": {3: 0.759, 4: 0.985, 10: 1.725, 20: 2.370, 50: 3.340, 100: 4.120},
    "ppo": {10: 1.730, 100: 4.200},
    "affine": {100: 4.093},
    "champion": {3: 0.759, 4: 0.982, 10: 1.705, 20: 2.315, 50: 3.185, 100: 3.870},
}


@pytest.mark.parametrize(("agent", "N"), [(agent, N) for agent, limits in LIMITS.items() for N in limits])
def test_shipped_agent_keeps_its_level(agent, N):
    (published,) = (row for row in PUBLISHED if (row.agent, row.protocol.N) == (agent, N))
    again = evaluate(make_agent(agent), Problem(N=N), "frozen:500")
    assert again.reached.all() and again.mean == pytest.approx(published.times[:500].mean(), rel=2e-4)
    assert published.reached.sum() == 5000 and published.times.mean() <= LIMITS[agent][N]
