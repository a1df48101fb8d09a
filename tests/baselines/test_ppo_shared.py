"""`SharedPolicy` on a `GraphObservation`, its recipe, and the agent `ppo-shared`."""

import csv
import shutil
import signal
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from reference import ROOT

from sync_gym import ENV_ID, Problem, State, UnsupportedProblem, evaluate, get_track
from sync_gym._command.options import ProblemOptions
from sync_gym._support.files import load_arrays
from sync_gym.agents import make_agent
from sync_gym.wrappers import GraphObservation

sb3 = pytest.importorskip("stable_baselines3")

import torch  # noqa: E402

from sync_gym.agents.sb3 import SB3Agent  # noqa: E402
from sync_gym.baselines import ppo_shared as recipe  # noqa: E402
from sync_gym.baselines.shared_policy import SharedPolicy  # noqa: E402

DATA = ROOT / "tests/data"
TINY = "--steps 128 --num-envs 4 --rollout 8 --width 2 --select-seeds 0-1 --validate-every 64"


@pytest.mark.filterwarnings("ignore:no other wrappers")
@pytest.mark.parametrize(("track", "N"), [("graphs", 14), ("pinned", 100), ("desync", 8), ("swarm", 5), ("grid", 10)])
def test_the_exported_agent_acts_as_the_policy_does_in_its_environment(track, N, tmp_path):
    problem = get_track(track).problem(N, t_max=0.5, dwell=0.0)
    env = GraphObservation(gym.make(ENV_ID, problem=problem, control_dt=0.1), 0, (1, 3))
    model = sb3.PPO(SharedPolicy, env, n_steps=8, batch_size=8, seed=0, device="cpu")
    for layer in (model.policy.mlp_extractor.out, model.policy.mlp_extractor.pooled):
        torch.nn.init.normal_(layer.weight)
    (seen, info), done = env.reset(seed=3), False
    while not done:
        seen, _, terminated, truncated, info = env.step(model.predict(seen, deterministic=True)[0])
        done = terminated or truncated
    model.save(tmp_path / "model.zip")
    exported, from_zip = (
        make_agent("ppo-shared", weights=recipe._actor(model.policy), control_dt=0.1),
        SB3Agent(tmp_path / "model.zip"),
    )
    assert abs(evaluate(make_agent("none"), problem, [3]).final_r[0] - info["r"]) > 1e-4
    for agent in (exported, from_zip):
        assert evaluate(agent, problem, [3]).final_r[0] == pytest.approx(info["r"], abs=1e-5)
    if N < 100 and track != "grid":
        larger = get_track(track).problem(2 * N, t_max=0.5, dwell=0.0)
        np.testing.assert_allclose(*(evaluate(one, larger, [3]).final_r for one in (exported, from_zip)), atol=1e-5)


def test_mirroring_or_renumbering_the_oscillators_does_the_same_to_the_pushes():
    problem, rng = get_track("graphs").problem(20).problem(0), np.random.default_rng(0)
    theta, omega, order = rng.uniform(0, 6, (1, 20)), rng.normal(0, 0.1, 20), rng.permutation(20)

    def pushes(theta, omega, links):
        posed = Problem(coupling=links, omega=omega, normalization="degree")
        return make_agent("ppo-shared").act(State.from_phases(theta, posed))[0]

    usual = pushes(theta, omega, links := problem.coupling.matrix.toarray())
    assert np.linalg.norm(usual) > 1
    np.testing.assert_allclose(pushes(2 - theta, -omega, links), -usual, atol=1e-4)
    np.testing.assert_allclose(pushes(theta[:, order], omega[order], links[order][:, order]), usual[order], atol=1e-4)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"track": "subcritical"}, (20, 4 * 20 / 100, 0.05)),
        ({"track": "network"}, (100, 1, 0.1)),
        ({"track": "grid"}, (10, 1, 0.025)),
        ({"N": [6]}, (6, 1, 0.05)),
        ({"N": [50], "K": 30.0}, (20, 20 / 50, 0.005)),
        ({"N": [50], "graph": "ring"}, (50, 1, 0.005)),
    ],
)
def test_training_keeps_each_oscillators_push_on_a_smaller_problem(options, expected, tmp_path):
    config = recipe.Config(tmp_path / "a.safetensors", problem=ProblemOptions(**options))
    posed = config.problem.resolve()[0][-1]
    small = recipe._for_training(recipe._completed(config, posed), posed)
    assert (small.N, small.P, small.dt) == pytest.approx(expected)


def test_the_curve_starts_at_no_control_and_survives_a_kill(cli, monkeypatch):
    command, add = f"train ppo-shared -N 4 {TINY} --save-every 0 --out a.safetensors", recipe.Run._extend_curve

    def killed_late(run, line):
        add(run, line)
        if line.startswith("4,128,"):
            signal.default_int_handler(signal.SIGINT, None)

    with monkeypatch.context() as patch:
        patch.setattr(recipe.Run, "_extend_curve", killed_late)
        assert cli(command)[0] == 130
    assert "resuming at step 3" in cli(command)[1]
    rows = list(csv.DictReader(Path("a.csv").read_text().splitlines()))
    assert [row["steps"] for row in rows] == ["0", "64", "128"]
    for row, column, agent in ((0, "time", "none"), (0, "greedy", "greedy"), (2, "time", "a.safetensors")):
        assert float(rows[row][column]) == pytest.approx(evaluate(make_agent(agent), Problem(N=4), "0-1").mean)


def test_it_trains_on_a_users_system_and_family(cli):
    families, systems = ROOT / "tests/own_families.py", ROOT / "tests/own_systems.py"
    assert cli(f"train ppo-shared --problems {families}:mixed {TINY} --out a.safetensors")[0] == 0
    assert (
        cli(f"train ppo-shared --system {systems}:Inertia -N 4 --t-max 1 --dt 0.05 {TINY} --out b.safetensors")[0] == 0
    )
    with pytest.raises(UnsupportedProblem, match="trained on nodes with"):
        evaluate(make_agent("b.safetensors"), Problem(N=4), [0])
    assert "has one N" in cli(f"train ppo-shared --problems {families}:mixed --train-N 5")[2]


def test_a_released_run_resumes_with_its_own_network(cli):
    shutil.copy(DATA / "ppo-shared-v1.state", "a.state")
    assert "resuming at step 3" in cli(f"train ppo-shared -N 4 {TINY} --out a.safetensors")[1]
    arrays, header = load_arrays("a.safetensors", "sync-gym-agent", 1)
    assert arrays["own.weight"].shape == (2, 2) and make_agent("a.safetensors").control_dt == 0.2
    assert header["settings"]["shaping"] == 0


@pytest.mark.parametrize(("name", "control_dt"), [("ppo-shared-v1", 0.2), ("agent-v3", 0.05)])
def test_stored_weights_still_beat_greedy(name, control_dt):
    agents = make_agent(DATA / f"{name}.safetensors"), make_agent("greedy")
    own, greedy = (evaluate(agent, Problem(N=100), "select:8").mean for agent in agents)
    assert own < 0.92 * greedy and agents[0].control_dt == control_dt
