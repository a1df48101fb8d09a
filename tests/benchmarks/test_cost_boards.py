"""The commands on problems with a cost."""

import csv
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from reference import DATA, ROOT

from sync_gym.benchmarks.board.ranking import make_boards
from sync_gym.benchmarks.board.results import load_results, merge, save_results
from sync_gym.benchmarks.suite.results import load_suite

POINT = f"--system {ROOT}/tests/own_costs.py:Point -N 1 --dt 0.05 --t-max 2 --limits -1 2 --P inf --engine numpy"
SLOW = f"slow={ROOT}/tests/own_costs.py:Steady(command=1.01)"


def test_a_board_ranks_by_cost_resumes_and_is_verified(cli):
    command = f"bench {POINT} --seeds 0-2 --agent {SLOW} none --out r.json r.csv r.html"
    code, out, _ = cli(command)
    assert code == 0 and "mean u" in out and "reach rate first" in out
    rows = list(csv.DictReader(Path("r.csv").read_text().splitlines()))
    # Greedy is faster but dearer, and doing nothing is cheaper but misses.
    assert [row["agent"] for row in rows] == ["slow", "greedy", "none"]
    assert [float(rows[0]["mean"]), float(rows[0]["mean_u"]), float(rows[2]["mean"])] == pytest.approx(
        [2.0201, 1.01, 2]
    )
    assert "kept 3 finished rows" in cli(command)[2]
    verify = f"bench {POINT} --verify r.json --agent {SLOW}"
    assert cli(verify)[0] == 0
    honest = load_results("r.json")
    for change, message in (
        ({"costs": 0.99 * honest[1].costs}, "the costs differ"),
        ({"costs": np.empty(0)}, "the costs differ"),
        ({"measures": {"u": np.zeros(3)}}, "the measure u differs"),
    ):
        save_results("r.json", [honest[0], replace(honest[1], **change)])
        code, out, _ = cli(verify)
        assert code == 1 and message in out
        assert "kept 1 finished rows" in cli(command)[2]


def test_those_who_see_more_than_the_signal_stand_apart(cli):
    laws = "adaptive", "clean=adaptive(noise=0.01)", "often=adaptive(control_dt=0.05)", "none"
    assert cli("bench --track rhythm --seeds 0-1 --expert-seeds 0 --out r.json --agent", *laws)[0] == 0
    (board,) = make_boards(load_results("r.json"))
    assert [one.row.agent for one in board.standings[:2]] == ["adaptive", "none"]
    assert [one.is_reference for one in board.standings] == [False] * 2 + [True] * 3
    assert "state (reference)" in cli("bench --load r.json")[1]


def test_limits_for_each_input_and_a_burn_in_have_flags(cli):
    flags = "-N 2 --limits -1 0.5,1 --P inf --burn-in 0.1 --dt 0.05 --engine numpy"
    assert cli(f"bench {flags} --seeds 0-1 --agent none --out r.json")[0] == 0
    assert load_results("r.json")[0].protocol.problem.items() >= {"limits": [-1, [0.5, 1]], "burn_in": 0.1}.items()
    assert cli("bench --verify r.json --agent none --engine numpy")[0] == 0
    assert "--limits takes two numbers" in cli("bench --limits low 1")[2]


def test_play_tells_the_cost(cli):
    code, out, _ = cli(f"play {POINT} --goal none --agent {SLOW} --out race.png")
    assert code == 0 and "slow: ran to t = 2.000, cost 4.040, mean u 1.01, mean x 1.01" in out


def test_a_recording_of_the_rhythm_holds_only_its_signal(cli, tmp_path, monkeypatch):
    minari = pytest.importorskip("minari")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    code, out, _ = cli("record --track rhythm --t-max 1 --agent greedy --seeds 3 --dataset mine-v0")
    (episode,), env = (dataset := minari.load_dataset("mine-v0")).iterate_episodes(), dataset.recover_environment()
    assert code == 0 and f"mean cost {-episode.rewards.sum():.3f}" in out and episode.observations.shape == (11, 2)
    seen = [env.reset(seed=3)[0], *(env.step(action)[0] for action in episode.actions)]
    np.testing.assert_array_equal(seen, episode.observations)


def test_ppo_shared_trains_on_a_cost(cli):
    pytest.importorskip("stable_baselines3")
    task = "--track rhythm -N 5 --t-max 1"
    small = "--steps 64 --num-envs 4 --rollout 8 --minibatch 32 --select-seeds 0-1 --validate-every 64"
    assert cli(f"train ppo-shared {task} {small} --out own.safetensors")[0] == 0
    assert cli(f"bench {task} --seeds 0-1 --agent own.safetensors --out r.json")[0] == 0
    last = list(csv.DictReader(Path("own.csv").read_text().splitlines()))[-1]
    assert float(last["greedy"]) == pytest.approx(load_results("r.json")[0].costs.mean(), abs=1e-4)


@pytest.mark.parametrize("packed", [False, True])
def test_the_stored_formats_with_costs_and_measures_open_whole(packed, tmp_path):
    stored = json.loads((DATA / "results-v3.json").read_text())["rows"]
    save_results(tmp_path / "r.json", load_results(DATA / "results-v3.json"), packed)
    assert [json.loads(row.as_json) for row in load_results(tmp_path / "r.json")] == stored
    assert all(row["costs"] and row["measures"] for row in stored)
    assert load_suite(DATA / "suite-v2.json")[1][0].rows("grid")[0].measures["offset_hz"].shape == (200,)


def test_rows_of_one_name_with_other_costs_both_stay():
    row = load_results(DATA / "results-v3.json")[0]
    assert [one.agent for one in merge([row, replace(row, costs=row.costs + 1)])] == ["greedy", "greedy #2"]
    assert merge([replace(row, measures={}), row])[0].measures == row.measures
