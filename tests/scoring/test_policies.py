"""A policy's score is its return in its own environment. The truth here is the plain loop that a user would write."""

import multiprocessing
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from gymnasium.wrappers import vector as vector_wrappers
from reference import own_times, start

from sync_gym import AgentError, EnvAgent, InterfaceWarning, PolicyAgent, Problem, UnsupportedProblem, evaluate
from sync_gym.benchmarks.board.results import load_results
from sync_gym.benchmarks.reading import observe_agent
from sync_gym.wrappers import HarmonicAction, MomentObservation, PotentialShaping, ResidualAction, SaturatedAction

pytestmark = pytest.mark.filterwarnings("error::sync_gym.InterfaceWarning", "ignore:.*fork")
ID, SEEDS = "KuramotoSync-v0", [7, 3, 100, 101, 55]
PROBLEM = Problem(N=6, t_max=8, noise=0.05, omega_std=0.05)


def bare(**changes):
    return gym.make(ID, **{"problem": PROBLEM, "control_dt": 0.1} | changes)


def ours(env=None):
    return MomentObservation(HarmonicAction(PotentialShaping(env or bare()), scale=0.5), order=3)


def policy(observation):
    return np.cos(9 * np.asarray(observation)[..., -6:] + np.asarray(observation)[..., :6]) * 0.6


class Repeat(gym.Wrapper):
    def step(self, action):
        for _ in range(3):
            result = self.env.step(action)
            if result[2] or result[3]:
                break
        return result


def reading_the_env():
    env = SaturatedAction(bare())
    return wrappers.TransformObservation(env, lambda _: env.unwrapped.theta, gym.spaces.Box(0, 7, (6,), float))


def normalized():
    env = wrappers.NormalizeObservation(ours())
    own_times(env, policy, range(3))
    return env


STACKS = {
    "frames": lambda: wrappers.FlattenObservation(wrappers.FrameStackObservation(ours(), 3)),
    "repeat": lambda: Repeat(ours()),
    "rescaled": lambda: wrappers.RescaleAction(ours(), np.float32(-2), np.float32(3)),
    "delayed": lambda: wrappers.RecordEpisodeStatistics(wrappers.DelayObservation(ours(), 2)),
    "sticky": lambda: wrappers.StickyAction(ours(), 0.5),
    "residual": lambda: ResidualAction(bare(), "geometric(rho=0.5)", 0.2),
    "closure": reading_the_env,
    "normalized": normalized,
}


@pytest.mark.parametrize("stack", STACKS)
def test_env_agent_scores_what_the_environment_returns(stack):
    env = STACKS[stack]()
    env.reset(seed=0)
    before = env.unwrapped.theta
    times = evaluate(EnvAgent(policy, env), PROBLEM, SEEDS).times
    np.testing.assert_array_equal(env.unwrapped.theta, before)
    env.update_running_mean = False
    np.testing.assert_array_equal(times, own_times(env, policy, SEEDS))


def sb3(name):
    return getattr(pytest.importorskip("stable_baselines3.common.vec_env"), name)


VECTORS = {
    "sync": lambda make: gym.vector.SyncVectorEnv([make] * 2),
    "disabled": lambda make: gym.vector.SyncVectorEnv([make] * 2, autoreset_mode="Disabled"),
    "async": lambda make: gym.vector.AsyncVectorEnv([make] * 2, context="fork"),
    "dummy": lambda make: sb3("VecMonitor")(sb3("DummyVecEnv")([make] * 3)),
    "subprocess": lambda make: sb3("SubprocVecEnv")([make] * 2, "fork"),
}


@pytest.mark.parametrize("vector", VECTORS)
def test_wrappers_are_read_inside_vector_environments(vector):
    plain, stacked = VECTORS[vector](ours), VECTORS[vector](STACKS["closure"])
    agents = PolicyAgent(policy, plain), EnvAgent(policy, stacked), EnvAgent(policy, stacked, batched=True)
    plain.close()
    stacked.close()
    assert agents[0].interface == "sees moments to order 3; harmonic actions (order 3, scale 0.5) every 0.1"
    for agent, make in zip(agents, (ours, STACKS["closure"], STACKS["closure"]), strict=True):
        np.testing.assert_array_equal(evaluate(agent, PROBLEM, SEEDS).times, own_times(make(), policy, SEEDS))


def test_wrappers_around_the_native_vector_environment():
    envs = ours(gym.make_vec(ID, 4, problem=PROBLEM, control_dt=0.1, max_episode_steps=2))
    envs = vector_wrappers.TransformObservation(vector_wrappers.RecordEpisodeStatistics(envs), np.negative)
    expected = own_times(ours(), lambda observation: policy(-observation), SEEDS)
    np.testing.assert_array_equal(evaluate(EnvAgent(policy, envs, batched=True), PROBLEM, SEEDS).times, expected)


def test_vec_normalize_is_applied_once_whoever_does_it():
    venv = sb3("VecNormalize")(sb3("DummyVecEnv")([ours] * 2))
    venv.obs_rms.mean[:], venv.obs_rms.var[:] = 0.2, 0.5

    def normalizing(observations):
        return policy(venv.normalize_obs(observations))

    with pytest.warns(InterfaceWarning, match="VecNormalize was run"):
        agents = PolicyAgent(policy, venv), PolicyAgent(normalizing, venv)
    for agent in agents:
        np.testing.assert_array_equal(evaluate(agent, PROBLEM, SEEDS).times, own_times(ours(), normalizing, SEEDS))
    assert (venv.obs_rms.mean == 0.2).all() and venv.training


def test_policy_agent_says_what_it_does_with_other_wrappers():
    mapped = wrappers.TransformObservation(ours(), np.negative, None)
    with pytest.warns(InterfaceWarning, match="TransformObservation was NOT run.*EnvAgent"):
        agent = PolicyAgent(lambda observations: policy(-observations), mapped)
    np.testing.assert_array_equal(evaluate(agent, PROBLEM, SEEDS).times, own_times(mapped, policy, SEEDS))
    PolicyAgent(policy, mapped, skip_wrappers=True)
    with pytest.warns(InterfaceWarning, match="FrameStackObservation, FlattenObservation was run"):
        agent = PolicyAgent(policy, STACKS["frames"]())
    np.testing.assert_array_equal(evaluate(agent, PROBLEM, SEEDS).times, own_times(STACKS["frames"](), policy, SEEDS))


class Smoothing:
    def __init__(self):
        self.hidden = 0.0

    def __call__(self, observation):
        self.hidden = 0.9 * self.hidden + policy(observation) / 4
        return self.hidden


class Resettable(Smoothing):
    def reset(self):
        self.hidden = 0.0


class Late(Smoothing):
    def __call__(self, observation):
        self.hidden += 1
        return policy(observation) * (self.hidden > 70)


@pytest.mark.parametrize("kind", [Smoothing, Resettable, Late])
@pytest.mark.parametrize(
    "make",
    [
        lambda one: PolicyAgent(one, ours(), batched=False),
        lambda one: PolicyAgent(lambda observations: one(observations), ours()),
        lambda one: EnvAgent(one, ours()),
        lambda one: EnvAgent(one, VECTORS["sync"](ours)),
    ],
)
def test_each_episode_has_its_own_memory(kind, make):
    expected = [own_times(ours(), kind(), [seed])[0] for seed in SEEDS]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        np.testing.assert_array_equal(evaluate(make(kind()), PROBLEM, SEEDS).times, expected)
    assert kind is not Smoothing or "no reset()" in str(caught[0].message)


@pytest.mark.parametrize("make", [PolicyAgent, EnvAgent])
def test_unrepeatable_policy_is_reported(make):
    generator = np.random.default_rng(0)
    with pytest.warns(InterfaceWarning, match="differently"):
        evaluate(make(lambda observation: generator.normal(size=observation.shape), ours()), PROBLEM, [0])


def test_the_scored_problem_and_start_replace_the_environments_own():
    class Curriculum(gym.Wrapper):
        def reset(self, **_):
            return self.env.reset(seed=1, options={"theta": np.zeros(self.unwrapped.problem.N)})

    larger, theta = Problem(N=9, K=0.5), start(0, (3, 9))
    agent = EnvAgent(policy, Curriculum(ours(bare(max_episode_steps=3))))
    expected = evaluate(PolicyAgent(policy, ours()), larger, theta0=theta).times
    np.testing.assert_array_equal(evaluate(agent, larger, theta0=theta).times, expected)
    assert len(observe_agent(agent, larger, range(4)).phi) > 10
    with pytest.raises(UnsupportedProblem, match="N = 6"):
        evaluate(EnvAgent(policy, bare()), larger, [0])
    with pytest.raises(UnsupportedProblem, match="phases of 6 oscillators"):
        evaluate(EnvAgent(policy, HarmonicAction(bare())), larger, [0])


class GivesUp(gym.Wrapper):
    def step(self, action):
        observation, reward, terminated, truncated, info = self.env.step(action)
        return observation, reward, terminated or info["t"] > 1.45, truncated, info


def test_episodes_that_a_wrapper_ends_are_misses_also_on_an_executor():
    full = own_times(ours(), lambda observation: 0 * observation, range(8))
    agent = EnvAgent(lambda observation: 0 * observation, GivesUp(ours()))
    with (
        ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool,
        pytest.warns(InterfaceWarning, match="count as misses"),
    ):
        result = evaluate(agent, PROBLEM, range(8), executor=pool)
    np.testing.assert_array_equal(result.times, np.where(full <= 1.5, full, 8))
    assert 0 < result.reach_rate < 1


def test_refusals():
    with pytest.raises(TypeError, match="CartPole"):
        PolicyAgent(policy, gym.make("CartPole-v1"))
    with pytest.raises(ValueError, match="members differ"):
        PolicyAgent(policy, gym.vector.SyncVectorEnv([bare, lambda: bare(control_dt=0.2)]))
    with pytest.raises(AgentError, match=r"seed 7: .*ZeroDivisionError.*test_policies.py, line \d+"):
        evaluate(EnvAgent(lambda observation: 1 / 0, ours()), PROBLEM, SEEDS)


SCRIPT = """
import gymnasium as gym
import numpy as np
from sync_gym.wrappers import SaturatedAction

def make_env(problem):
    env = SaturatedAction(gym.make("KuramotoSync-v0", problem=problem, control_dt=0.1))
    return gym.wrappers.FrameStackObservation(env, 2)

def policy(frames, lag=0.0):
    return -np.split(frames[1] + lag * frames[0], 2)[1]
"""


def test_command_line(cli):
    Path("my.py").write_text(SCRIPT)
    spec = "mine=my.py:policy(env='my.py:make_env', lag=0.5)"
    code, out, _ = cli("bench -N 4 -N 7 --seeds 0-4 --check-dt --out r.json --agent", spec)
    assert code == 0 and "mine: sees phases; saturated actions every 0.1; through FrameStackObservation" in out
    exec(SCRIPT, user := {})
    for row in load_results("r.json")[1::2]:
        env = user["make_env"](Problem(N=row.protocol.N))
        np.testing.assert_allclose(row.times, own_times(env, lambda frames: user["policy"](frames, 0.5), range(5)))
    assert f"t = {row.times[0]:.3f}" in cli("play -N 7 --out a.png --agent", spec)[1]
