"""Stable-Baselines3 models, against the returns of SB3's own loop."""

import pickle
from collections import OrderedDict
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from sync_gym import InterfaceWarning, Problem, UnsupportedProblem, evaluate
from sync_gym.benchmarks.board.results import load_results
from sync_gym.wrappers import HarmonicAction, MomentObservation, SaturatedAction

sb3 = pytest.importorskip("stable_baselines3")

import torch  # noqa: E402
import yaml  # noqa: E402
from stable_baselines3.common.monitor import Monitor  # noqa: E402
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecFrameStack, VecNormalize  # noqa: E402

from sync_gym.agents.sb3 import SB3Agent  # noqa: E402

pytestmark = pytest.mark.filterwarnings("ignore:no other wrappers", "ignore:.*fork")
PROBLEM, SEEDS = Problem(N=10, K=2, t_max=6, r_target=0.7), range(6)
FLAGS = "-N 10 --K 2 --t-max 6 --r-target 0.7 --seeds 0-5 --out r.json"
STACKS = {
    "bare": lambda env: env,
    "saturated": SaturatedAction,
    "raw moments": MomentObservation,
    "five harmonics": lambda env: HarmonicAction(env, 5, 0.5),
    "usual": lambda env: MomentObservation(HarmonicAction(env)),
}


def maker(stack, control_dt=0.1):
    return lambda: STACKS[stack](gym.make("KuramotoSync-v0", problem=PROBLEM, control_dt=control_dt))


def trained(venv, recurrent=False):
    """Barely trained, with actions large enough that a wrong interface shows."""
    algorithm = pytest.importorskip("sb3_contrib").RecurrentPPO if recurrent else sb3.PPO
    options = {"policy_kwargs": {"lstm_hidden_size": 8}} if recurrent else {}
    name = "MlpLstmPolicy" if recurrent else "MlpPolicy"
    model = algorithm(name, venv, n_steps=8, batch_size=8, n_epochs=1, seed=0, device="cpu", **options).learn(8)
    torch.nn.init.normal_(model.policy.action_net.weight, std=0.5 if recurrent else 0.1)
    return model


def returns(model, venv):
    """Minus the return of each seed's episode, in the first environment."""
    if (normalizer := model.get_vec_normalize_env()) is not None:
        normalizer.training = normalizer.norm_reward = False
    found = []
    for seed in SEEDS:
        venv.seed(seed)
        observations, state, done, total = venv.reset(), None, [False], 0.0
        while not done[0]:
            actions, state = model.predict(observations, state, deterministic=True)
            observations, rewards, done, _ = venv.step(actions)
            total -= rewards[0]
        found.append(total)
    assert len(set(np.round(found, 3))) > 1
    return found


def assert_scores(agent, expected):
    np.testing.assert_allclose(evaluate(agent, PROBLEM, SEEDS).times, expected, atol=1e-5)


VENVS = {
    "dummy": lambda make: DummyVecEnv([lambda: Monitor(make(), "log")] * 2),
    "subprocess": lambda make: VecNormalize(SubprocVecEnv([lambda: Monitor(make(), "log")] * 2, "fork")),
    "normalized stack": lambda make: VecFrameStack(VecNormalize(DummyVecEnv([make])), 3),
    "stacked norm": lambda make: VecNormalize(VecFrameStack(DummyVecEnv([make] * 2), 2)),
}


@pytest.mark.filterwarnings("error::sync_gym.InterfaceWarning")
@pytest.mark.parametrize("recurrent", [False, True])
@pytest.mark.parametrize("vector", VENVS)
def test_model_in_its_environment(vector, recurrent, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    venv = VENVS[vector](maker("usual"))
    model = trained(venv, recurrent)
    times = [evaluate(agent, PROBLEM, SEEDS).times for agent in (SB3Agent(model), SB3Agent(model, model.get_env()))]
    np.testing.assert_allclose(times, [returns(model, venv)] * 2, atol=1e-5)
    venv.close()


@pytest.mark.parametrize("recurrent", [False, True])
@pytest.mark.parametrize("stack", STACKS)
def test_bare_zip_tells_its_interface(cli, stack, recurrent):
    model = trained(venv := DummyVecEnv([maker(stack)]), recurrent)
    model.save("model.zip")
    code, out, err = cli(f"bench {FLAGS} --agent model.zip")
    assert code == 0 and "every 0.1" in out and "WARNING: no other wrappers were assumed" in out and "warning" in err
    np.testing.assert_allclose(load_results("r.json")[1].times, returns(model, venv), atol=1e-5)


def saved_without_a_note(stack, path):
    """As models from before the note on the action space are."""
    model = trained(venv := DummyVecEnv([maker(stack)]))
    model.action_space = gym.spaces.Box(-1, 1, model.action_space.shape)
    model.save(path)
    return returns(model, venv)


def test_zip_without_a_note_warns_or_asks(tmp_path):
    path = tmp_path / "model.zip"
    expected = saved_without_a_note("raw moments", path)
    with pytest.raises(ValueError, match="one for each oscillator or 5 harmonics: pass action="):
        SB3Agent(path)
    assert_scores(SB3Agent(path, action="raw", control_dt=0.1), expected)

    expected = saved_without_a_note("usual", path)
    assert_scores(SB3Agent(path, control_dt=0.1), expected)
    saved_without_a_note("saturated", path)
    with pytest.warns(InterfaceWarning) as caught:
        agent = SB3Agent(path)
    said = " ".join(str(one.message) for one in caught)
    assert "control_dt=0.05 was assumed" in said and "action=saturated or action=harmonic" in said
    with pytest.raises(UnsupportedProblem, match="20 observations"):
        evaluate(agent, Problem(N=5), [0])


@pytest.mark.parametrize("stack", ["usual", "bare"])
@pytest.mark.parametrize(("vector", "frames"), [("normalized stack", 3), ("stacked norm", 2)])
def test_missing_stack_and_normalizer_are_named(stack, vector, frames, tmp_path):
    model = trained(venv := VENVS[vector](maker(stack)))
    model.save(path := tmp_path / "model.zip")
    model.get_vec_normalize_env().save(tmp_path / "stats.pkl")
    with pytest.raises(ValueError, match=f"frame_stack={frames}"):
        SB3Agent(path)
    with pytest.raises(ValueError, match="vec_normalize"):
        SB3Agent(path, frame_stack=frames)
    expected = returns(model, venv)
    assert_scores(SB3Agent(path, frame_stack=frames, vec_normalize=tmp_path / "stats.pkl"), expected)
    assert_scores(SB3Agent(path, maker(stack), frame_stack=frames, vec_normalize=tmp_path / "stats.pkl"), expected)


def test_environment_without_the_normalizer_is_refused(tmp_path):
    trained(VecNormalize(DummyVecEnv([maker("usual")]))).save(tmp_path / "model.zip")
    with pytest.raises(ValueError, match="vec_normalize"):
        SB3Agent(tmp_path / "model.zip", maker("usual")())


def test_rl_zoo_folder(cli):
    model = trained(venv := VENVS["normalized stack"](maker("usual")))
    settings = Path("logs/ppo/KuramotoSync-v0_1/KuramotoSync-v0")
    settings.mkdir(parents=True)
    model.save(settings.with_suffix(".zip"))
    model.save(settings.parent / "best_model.zip")
    (settings / "vecnormalize.pkl").write_bytes(pickle.dumps(venv.venv))
    wrappers = [{"sync_gym.wrappers.HarmonicAction": {"order": 3}}, "sync_gym.wrappers.MomentObservation"]
    config = OrderedDict(env_wrapper=wrappers, frame_stack=3, normalize="dict(norm_reward=False)")
    arguments = OrderedDict(env="KuramotoSync-v0", env_kwargs={"control_dt": 0.1}, gym_packages=["sync_gym"])
    for name, content in (("config", config), ("args", arguments)):
        (settings / f"{name}.yml").write_text(yaml.dump(content))
    code, out, _ = cli(f"bench {FLAGS} --agent run={settings.parent} --agent best={settings.parent}/best_model.zip")
    assert code == 0 and "every 0.1; through VecNormalize, VecFrameStack" in out
    assert "run: WARNING" not in out and "best: WARNING: best_model.zip has no normalizer of its own" in out
    np.testing.assert_allclose([row.times for row in load_results("r.json")[1:]], [returns(model, venv)] * 2, atol=1e-5)
    assert "the runs below it are logs/ppo/KuramotoSync-v0_1" in cli("bench --agent logs")[2]


@pytest.mark.filterwarnings("error::sync_gym.InterfaceWarning")
@pytest.mark.parametrize("recurrent", [False, True])
def test_environment_that_contradicts_the_models_record(recurrent, tmp_path):
    model = trained(venv := DummyVecEnv([maker("saturated")]), recurrent)
    model.save(path := tmp_path / "model.zip")
    expected, bare = returns(model, venv), maker("bare")
    for make in (lambda: SB3Agent(path, bare()), lambda: SB3Agent(type(model).load(path, env=bare()))):
        with pytest.warns(InterfaceWarning, match="records saturated actions, which were used"):
            assert_scores(make(), expected)
    assert_scores(SB3Agent(path, bare, action="saturated"), expected)
    with pytest.warns(InterfaceWarning, match="trained with action = saturated actions, but is scored with raw"):
        assert_scores(SB3Agent(path, bare, action="raw"), returns(model, DummyVecEnv([bare])))
    with pytest.warns(InterfaceWarning, match="trained with control_dt = 0.1, but is scored with 0.05"):
        SB3Agent(path, maker("saturated", 0.05))
    with pytest.raises(ValueError, match="needs saturated actions"):
        SB3Agent(path, gym.wrappers.DelayObservation(bare(), 1))


def test_a_normalizer_of_the_rewards_alone_needs_no_statistics(tmp_path):
    def make():
        return VecNormalize(VecFrameStack(DummyVecEnv([maker("usual")]), 2), norm_obs=False)

    (model := trained(venv := make())).save(tmp_path / "model.zip")
    assert_scores(agent := SB3Agent(tmp_path / "model.zip", make), returns(model, venv))
    assert not agent.assumptions


@pytest.mark.filterwarnings("error::sync_gym.InterfaceWarning")
def test_normalizers_that_are_blank_missing_or_two(tmp_path):
    model = trained(venv := VecNormalize(DummyVecEnv([maker("usual")])))
    model.save(path := tmp_path / "model.zip")
    blank = VecNormalize(DummyVecEnv([maker("usual")]))
    assert_scores(SB3Agent(path, blank, vec_normalize=venv), returns(model, venv))
    with pytest.warns(InterfaceWarning) as caught:
        evaluate(SB3Agent(path, blank), PROBLEM, SEEDS)
    assert "never updated" in str(caught[0].message)
    with pytest.warns(InterfaceWarning, match="none was given"):
        SB3Agent(sb3.PPO.load(path, env=maker("usual")()))
    blank.obs_rms.mean[:] = 0.5
    with pytest.warns(InterfaceWarning, match="other statistics"):
        SB3Agent(path, blank, vec_normalize=venv)
