"""The challenge's learners: our recipe `ppo-basis`, and the example for Stable-Baselines3."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from reference import ROOT

from sync_gym import UnsupportedProblem, evaluate, get_task, get_track
from sync_gym._support.files import load_arrays
from sync_gym.agents import checkpoint, make_agent
from sync_gym.benchmarks.suite.results import load_suite
from sync_gym.envs.vector import KuramotoSyncVectorEnv
from sync_gym.tracks import TASKS

pytest.importorskip("stable_baselines3")

from sync_gym.baselines import _ppo_basis as recipe

FOLDER = ROOT / "results/challenge"


@pytest.mark.parametrize("name", ["locking", "grid", "rhythm"])
def test_the_agent_is_scored_as_it_plays_in_training(name, monkeypatch):
    monkeypatch.setattr(recipe, "_ENVS", 1)
    monkeypatch.setattr(
        recipe._Mixing, "_progress", lambda self, info: np.zeros(1)
    )  # the reward is then minus the cost
    path = FOLDER / f"ppo-basis/{name}/0.safetensors"
    weights = load_arrays(path, checkpoint.FORMAT, checkpoint.VERSION)[0]
    envs, cost, has_ended = recipe._Mixing(TASKS[name], 1000), 0.0, False
    seen = envs.reset(seed=3)[0]
    while not has_ended:
        values = seen[:, : -recipe._TOLD]
        for layer in range(3):
            values = (np.tanh(values) if layer else values) @ weights[f"{layer}.weight"].T + weights[f"{layer}.bias"]
        seen, reward, has_ended, *_ = envs.step(values)
        cost -= reward[0]
    assert evaluate(make_agent(path), TASKS[name].problem(), [3]).mean == pytest.approx(cost, rel=0.01)


def test_the_recipe_records_the_steps_that_it_took(cli, monkeypatch):
    taken, step = [], KuramotoSyncVectorEnv.step
    monkeypatch.setattr(KuramotoSyncVectorEnv, "step", lambda envs, x: taken.append(len(x)) or step(envs, x))
    command = "train ppo-basis --task rhythm --rollout 5 --select-seeds 0-1 --validate-every 500"
    assert cli(f"{command} --steps 1000 --out last.safetensors --early early.safetensors")[0] == 0
    headers = [load_arrays(f"{name}.safetensors", checkpoint.FORMAT, 3)[1] for name in ("early", "last")]
    assert [(one["task"], one["steps"]) for one in headers] == [("rhythm", 500), ("rhythm", 1000)]
    assert sum(taken) == 1000
    assert "multiple of 5" in cli(f"{command} --steps 999")[2]
    with pytest.raises(UnsupportedProblem, match="trained for the challenge's task rhythm"):
        evaluate(make_agent("last.safetensors"), get_track("desync").problem(), [0])


@pytest.mark.parametrize("name", TASKS)
def test_the_published_weights_score_what_is_published(name):
    standing = next(one for one in load_suite(FOLDER / "challenge.json")[1] if one.label == "ppo-basis")
    file, row = standing.entries[name, 1]
    costs = evaluate(make_agent(ROOT / file), get_task(name).problem(), "frozen:4").costs
    assert np.isclose(costs, row.scores[:4], rtol=0.02).sum() >= 3  # another processor may move a seed


@pytest.mark.slow
def test_the_example_leads_to_a_score(tmp_path):
    command = [sys.executable, ROOT / "examples/train_challenge.py", "rhythm", "--steps", "50000"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert done.stdout.splitlines()[13].split()[:3] == ["sb3-ppo", "learned", "50,000"] and "WARNING" not in done.stdout
    assert Path(tmp_path, "runs/sb3-ppo-early/rhythm/0.zip").exists()
