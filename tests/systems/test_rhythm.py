"""The track `rhythm`, its signal, and the laws that see only that."""

import math
import runpy
import sys
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env
from own_costs import Point, Tracker, posed
from reference import ROOT
from scipy.integrate import solve_ivp

from sync_gym import ENV_ID, EnvAgent, PolicyAgent, Problem, Sensor, UnsupportedProblem, evaluate, get_track
from sync_gym.agents import make_agent
from sync_gym.agents._period import period_of
from sync_gym.agents.stimulation import LAWS
from sync_gym.wrappers import SaturatedAction, SignalObservation

ID, RHYTHM = "KuramotoSync-rhythm-v0", get_track("rhythm").problem()


def test_it_is_the_stated_model_by_scipy():
    rng = np.random.default_rng(3)
    theta = rng.uniform(0, math.tau) + 0.3 * rng.standard_normal(50)
    centre, shift, omega = math.tau * rng.uniform(0.8, 1.2), rng.uniform(0, math.tau), rng.normal(0, 0.3, 50)

    def slope(t, y, u):
        theta, r = y[:50], abs(np.exp(1j * y[:50]).mean())
        pull = np.sin(theta - theta[:, None]).mean(axis=1)
        return [*(centre + omega + pull - np.sin(theta - shift) * u), r**2 + 0.05 * u**2, r]

    env, y, total = gym.make(ID, noise=0.0), np.append(theta, [0, 0]), 0
    env.reset(seed=3)
    for action in np.random.default_rng(0).uniform(-1.2, 1.2, 30):
        _, reward, _, _, info = env.step([action])
        y = solve_ivp(slope, (0, 0.1), y, "DOP853", args=(2 * action.clip(-1, 1),), rtol=1e-11, atol=1e-11).y[:, -1]
        total -= reward
    np.testing.assert_allclose(np.exp(1j * env.unwrapped.theta), np.exp(1j * y[:50]), atol=1e-4)
    np.testing.assert_allclose([total, 3 * info["mean_r"]], y[50:], rtol=1e-5)


def test_its_environment_shows_only_a_noisy_sample_and_the_last_action():
    envs = gym.make_vec(ENV_ID, 500, track="rhythm")
    envs.reset(seed=0)
    seen, *_, info = envs.step(np.full((500, 1), 0.25))
    assert seen.shape == (500, 2) and (seen[:, 1] == 0.25).all() and info["t"] == pytest.approx(0.1)
    assert np.std(seen[:, 0] - np.cos(envs.unwrapped.theta).mean(axis=1)) == pytest.approx(0.05, rel=0.15)
    env = gym.make(EnvSpec.from_json(gym.make(ID).spec.to_json()))
    env.reset(seed=0)
    np.testing.assert_allclose(env.step([0.25])[0], seen[0], rtol=1e-6)
    with pytest.warns(UserWarning, match="different from the unwrapped"):
        check_env(gym.make(ID), skip_render_check=True)


@pytest.mark.slow
def test_so_does_the_jax_environment():
    jax = pytest.importorskip("jax")
    from sync_gym.envs.jax import make

    (env, _), keys = make(track="rhythm", starts=8), jax.random.split(jax.random.key(0), 500)
    seen, state, *_, info = jax.vmap(lambda key: env.step(key, env.reset(keys[0])[1], np.array([0.25])))(keys)
    assert seen.shape == (500, *env.observation_space().shape) == (500, 2) and (seen[:, 1] == 0.25).all()
    assert np.std(seen[:, 0] - np.cos(state.variables["theta"]).mean(axis=1)) == pytest.approx(0.05, rel=0.15)
    assert np.array_equal(seen, info["final_obs"]) and info["t"][0] == pytest.approx(0.1)


def test_a_policy_costs_what_it_did_in_its_environment():
    def policy(seen):
        return np.array([np.tanh(seen[1] - 3 * seen[0])])

    problem = replace(RHYTHM, t_max=2)
    for env in (gym.make(ID, t_max=2), SaturatedAction(gym.make(ID, t_max=2))):
        seen, total = env.reset(seed=4)[0], 0
        for _ in range(20):
            seen, reward, *_ = env.step(policy(seen))
            total -= reward
        agent = PolicyAgent(policy, env, batched=False)
        assert evaluate(agent, problem, [4]).mean == pytest.approx(total) and agent.sight == "signal, noise 0.05"
    assert abs(seen[1]) == 1  # the command that the saturated action became


def test_a_policy_sees_the_outer_of_two_sensors():
    assert EnvAgent(np.sign, SignalObservation(gym.make(ID))).sight == "signal"


@pytest.mark.parametrize("frames", [1, 3])
def test_a_saved_model_is_scored_on_the_signal_without_its_environment(frames, tmp_path):
    sb3 = pytest.importorskip("stable_baselines3")
    from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack

    env, problem = DummyVecEnv([lambda: gym.make(ID)]), replace(RHYTHM, t_max=1)
    model = sb3.PPO("MlpPolicy", VecFrameStack(env, frames) if frames > 1 else env, seed=0)
    model.save(path := tmp_path / "model.zip")
    if frames > 1:
        with pytest.raises(ValueError, match="pass frame_stack=3"):
            make_agent(path)
    with pytest.warns(UserWarning, match="no other wrappers"):
        loaded = make_agent(path, frame_stack=frames)
    own = make_agent("sync_gym.agents.sb3:SB3Agent", model=model)
    assert evaluate(loaded, problem, [0]).mean == pytest.approx(evaluate(own, problem, [0]).mean, rel=1e-9)
    assert loaded.sight == "signal, noise 0.05" and loaded.control_dt == 0.1


def test_adaptive_finds_the_rhythm_from_the_signal_alone():
    agent = make_agent("adaptive")
    assert evaluate(agent, RHYTHM, "select:30").mean < 3.8 < 35 < evaluate(make_agent("none"), RHYTHM, "select:30").mean
    assert isinstance(agent.sees, Sensor) and (agent.sees.noise, agent.control_dt) == (0.05, 0.1)
    with pytest.raises(UnsupportedProblem, match="one input"):
        agent.prepare(replace(RHYTHM, inputs=None))


@pytest.mark.parametrize("name", LAWS)
def test_the_signal_laws_take_any_problem(name):
    for problem in (posed(Tracker(), N=2, goal="none", t_max=0.4, dt=0.2), Problem(N=3, t_max=0.2)):
        assert evaluate(make_agent(name, period=1.0), problem, [0], engine="numpy").mean > 0


def test_pid_is_the_textbook_law():
    """On x' = u with the signal 3 x and a full command of 2, the error e obeys (1 + 6 d) e'' + 6 g e' + 6 i e = 0."""
    law = make_agent("pid", gain=0.5, integral=0.4, derivative=0.05, setpoint=0.3, period=1.0, control_dt=0.002)
    result = evaluate(law, posed(Point(), goal="none", dt=0.002, t_max=1), [0], engine="numpy")
    path = solve_ivp(lambda t, y: [-6 * (0.5 * y[0] + 0.4 * y[1]) / 1.3, y[0]], (0, 1), [-0.3, 0], rtol=1e-9)
    assert result.measures["x"] == pytest.approx([(path.y[1, -1] + 0.3) / 3], rel=5e-3)


def test_pulses_come_at_their_rate():
    law = make_agent("pulses", rate=2, period=0.5, strength=0.5)
    assert evaluate(law, posed(Point(), goal="none"), [0], engine="numpy").measures["u"] == pytest.approx([0.2])


def test_a_rhythms_period_is_measured_where_no_field_gives_it():
    assert period_of(replace(RHYTHM, system=replace(RHYTHM.system, drift=0), omega_mean=math.pi)) == pytest.approx(
        2 / 3, rel=0.02
    )


@pytest.mark.parametrize(
    ("name", "arguments", "printed"),
    [("rl_dbs", ["20"], "score "), ("dbs_gym", ["9", "3"], "beta power"), ("load_step", ["train:2", "none"], "offset")],
)
@pytest.mark.filterwarnings("error::sync_gym.ProblemWarning")
def test_the_peers_tasks_run(name, arguments, printed, capsys, monkeypatch):
    path = ROOT / f"examples/{name}.py"
    monkeypatch.setattr(sys, "argv", [name, *arguments])
    runpy.run_path(str(path), run_name="__main__")
    output = capsys.readouterr().out
    assert printed in output and "nan" not in output and len(path.read_text().splitlines()) < 80


def test_a_cost_does_not_depend_on_the_batch():
    costs = [evaluate(make_agent("pid"), replace(RHYTHM, t_max=3), range(5), batch_size=size).costs for size in (2, 5)]
    np.testing.assert_array_equal(*costs)
