"""`SharedPolicy`, and the recipes for it, the generalist, `lead` and the signal."""

import gymnasium as gym
import numpy as np
import pytest

from sync_gym import Problem, evaluate, get_track
from sync_gym.agents import make_agent

sb3 = pytest.importorskip("stable_baselines3")

from sync_gym.agents.sb3 import SB3Agent  # noqa: E402
from sync_gym.baselines.run import weights_of  # noqa: E402
from sync_gym.baselines.shared_policy import SharedPolicy  # noqa: E402


@pytest.mark.filterwarnings("ignore:no other wrappers")
@pytest.mark.parametrize("fields", [{}, {"omega_std": 0.2, "dwell": 0.1}])
def test_a_shared_policy_runs_at_any_n_from_its_file_and_without_torch(fields, tmp_path):
    env = gym.make("KuramotoSync-v0", N=8, control_dt=0.2, **fields)
    model = sb3.PPO(SharedPolicy, env, n_steps=32, batch_size=32, seed=0, device="cpu").learn(32)
    model.save(tmp_path / "model.zip")
    exported = make_agent("ppo-shared", weights=weights_of(model.policy.mlp_extractor))
    for N in (8, 12, 31):
        problem = Problem(N=N, t_max=1, **fields)
        expected = evaluate(exported, problem, range(5)).final_r
        for agent in (SB3Agent(model), make_agent(tmp_path / "model.zip")):
            np.testing.assert_allclose(evaluate(agent, problem, range(5)).final_r, expected, atol=1e-4)


def test_a_shared_policy_names_what_it_needs():
    with pytest.raises(ValueError, match="one action for each oscillator"):
        sb3.PPO(SharedPolicy, gym.make("KuramotoSync-v0", track="pinned"))


SMALL_PPO = "--steps 64 --num-envs 4 --rollout 8 --select-seeds select:2"


@pytest.mark.parametrize(
    ("command", "track"),
    [
        (f"ppo-shared -N 6 {SMALL_PPO}", "paper"),
        (f"ppo --track desync --sees signal --history 5 --sensor-noise 0.01 {SMALL_PPO}", "desync"),
        (f"ppo --track desync {SMALL_PPO}", "desync"),
        (f"ppo --track pinned {SMALL_PPO}", "pinned"),
        (f"ppo --track locking {SMALL_PPO}", "locking"),
        (
            "generalist --steps 5 --batch 50 --first-lessons 1 --iterations 4 --validations 0 --reserve-seeds 0",
            "pinned",
        ),
    ],
)
def test_a_recipe_makes_an_agent_that_scores(cli, command, track):
    assert cli(f"train {command} --out made.safetensors")[0] == 0
    assert np.isfinite(evaluate(make_agent("made.safetensors"), get_track(track).problem(), [0]).final_r).all()


def test_ppo_shared_learns_from_no_control_to_near_greedy(cli):
    assert cli("train ppo-shared -N 6 --steps 40000 --num-envs 64 --select-seeds 0-1 --out a.safetensors")[0] == 0
    learned, greedy, none = (
        evaluate(make_agent(name), Problem(N=6), "select:24").mean for name in ("a.safetensors", "greedy", "none")
    )
    # Five seeds all end below greedy.
    assert learned < 1.3 * greedy < 0.7 * none


def test_a_fit_of_lead_is_kept_for_its_problem_and_beats_geometric(cli):
    assert cli("train lead -N 10 --omega-std 0.4 --evaluations 30 --oscillators 300 --out l.safetensors")[0] == 0
    problem = Problem(N=10, omega_std=0.4)
    fitted, plain = (evaluate(make_agent(name), problem, "select").mean for name in ("l.safetensors", "geometric"))
    assert fitted < 0.95 * plain
