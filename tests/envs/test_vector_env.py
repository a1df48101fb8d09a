import copy

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers import vector as vector_wrappers
from reference import start

from sync_gym.agents import make_agent
from sync_gym.wrappers import (
    ConstantInfo,
    HarmonicAction,
    MomentObservation,
    PotentialShaping,
    ResidualAction,
    SaturatedAction,
    SignalObservation,
)

ID = "KuramotoSync-v0"
STACKS = {
    "bare": lambda env: env,
    "saturated": lambda env: ConstantInfo(SaturatedAction(env)),
    "residual": lambda env: ResidualAction(env, make_agent("greedy"), 0.3),
    "training": lambda env: MomentObservation(HarmonicAction(PotentialShaping(env, gamma=0.9), order=2)),
    "signal": lambda env: SignalObservation(PotentialShaping(env), 3, noise=0.1),
}


def pair(mode, wrap=STACKS["bare"], **arguments):
    native = wrap(gym.make_vec(ID, 9, autoreset_mode=mode, **arguments))
    return native, gym.make_vec(ID, 9, "sync", {"autoreset_mode": mode}, [wrap], **arguments)


def assert_same(ours, theirs):
    if isinstance(theirs, dict):
        assert ours.keys() == theirs.keys()
        ours, theirs = [ours[key] for key in theirs], list(theirs.values())
    if isinstance(theirs, tuple | list) or getattr(theirs, "dtype", None) == np.dtype(object):
        for one, other in zip(ours, theirs, strict=True):
            assert_same(one, other)
    else:
        np.testing.assert_array_equal(ours, theirs, strict=True)


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("stack", STACKS)
@pytest.mark.parametrize(
    "arguments",
    [
        {"N": 3, "t_max": 1},
        {"N": 35, "r_target": 0.3, "max_episode_steps": 7, "noise": 0.2, "omega_std": 0.2},
    ],
)
def test_agrees_with_sync_vector_env(mode, stack, arguments):
    native, reference = pair(mode, STACKS[stack], **arguments)
    assert_same(native.reset(seed=5), reference.reset(seed=5))
    native.action_space.seed(0)
    kept, terminations, truncations = [], 0, 0
    for _ in range(70):
        actions = native.action_space.sample()
        ours = native.step(actions)
        assert_same(ours, reference.step(actions))
        assert ours[0] in native.observation_space
        kept.append((ours, copy.deepcopy(ours)))
        done = ours[2] | ours[3]
        terminations, truncations = terminations + ours[2].sum(), truncations + ours[3].sum()
        if mode is AutoresetMode.DISABLED and done.any():
            assert_same(native.reset(options={"reset_mask": done}), reference.reset(options={"reset_mask": done}))
    assert terminations and truncations
    for returned, snapshot in kept:
        assert_same(returned, snapshot)


@pytest.mark.parametrize("stack", STACKS)
@pytest.mark.parametrize("track", ["locking", "pinned", "desync"])
def test_agrees_with_sync_vector_env_on_the_harder_tracks(track, stack):
    changes = {"locking": {"dwell": 0.2, "r_target": 0.1}, "desync": {"dwell": 0.2, "r_target": 0.955}}.get(track, {})
    native, reference = pair(AutoresetMode.SAME_STEP, STACKS[stack], track=track, t_max=0.6, **changes)
    assert_same(native.reset(seed=5), reference.reset(seed=5))
    native.action_space.seed(0)
    for _ in range(15):
        actions = native.action_space.sample()
        assert_same(native.step(actions), reference.step(actions))


def test_seed_lists_and_phases():
    native, reference = pair(AutoresetMode.NEXT_STEP, N=4)
    seeds = [3, 1, 4, 1, 5, 9, 2, 6, 5]
    assert_same(native.reset(seed=np.array(seeds)), reference.reset(seed=seeds))
    assert_same(native.reset(seed=[None] * 8 + [7]), reference.reset(seed=[None] * 8 + [7]))
    assert_same(native.reset(options={"theta": start(0, 4)}), reference.reset(options={"theta": start(0, 4)}))
    phases = start(0, (9, 4))
    native.reset(options={"theta": phases})
    np.testing.assert_array_equal(native.theta, phases)


def test_under_gymnasium_vector_wrappers():
    envs = vector_wrappers.ClipAction(vector_wrappers.RecordEpisodeStatistics(gym.make_vec(ID, 8, N=4)))
    envs = vector_wrappers.DictInfoToList(vector_wrappers.NormalizeReward(vector_wrappers.NormalizeObservation(envs)))
    envs.reset(seed=0)
    finished = [info for _ in range(120) for info in envs.step(np.zeros((8, 4)))[4] if "t_sync" in info]
    assert len(finished) > 8
    assert [info["episode"]["r"] for info in finished] == pytest.approx([-info["t_sync"] for info in finished])


@pytest.mark.filterwarnings("ignore:.*fork")
def test_async_vector_env_after_the_parent_stepped():
    native = gym.make_vec(ID, 2000, N=50)
    native.reset(seed=0)
    expected = native.step(np.zeros((2000, 50)))[0][:2]
    forked = gym.make_vec(ID, 2, "async", {"context": "fork"}, N=50)
    forked.reset(seed=0)
    np.testing.assert_array_equal(forked.step(np.zeros((2, 50)))[0], expected)
    forked.close()


def test_refusals():
    with pytest.raises(ValueError, match="limit"):
        gym.make_vec(ID, 100_000, N=100_000)
    envs = gym.make_vec(ID, 2, N=2, autoreset_mode="Disabled")
    with pytest.raises(gym.error.ResetNeeded):
        envs.step(np.zeros((2, 2)))
    with pytest.raises(ValueError, match="3 seeds for 2"):
        envs.reset(seed=[1, 2, 3])
    envs.reset(options={"theta": [[0, 3], [1, 1]]})
    with pytest.raises(ValueError, match=r"entry \[1, 0\]"):
        envs.step([[1, 0], [np.nan, 0]])
    np.testing.assert_array_equal(envs.theta, [[0, 3], [1, 1]])
    envs.step(np.zeros((2, 2)))
    with pytest.raises(gym.error.ResetNeeded):
        envs.step(np.zeros((2, 2)))


@pytest.mark.parametrize("mode", AutoresetMode)
def test_sb3_adapter_agrees_with_dummy_vec_env(mode):
    vec_env = pytest.importorskip("stable_baselines3.common.vec_env")
    from sync_gym.envs.sb3 import SB3VecEnv

    wrap, arguments = STACKS["training"], {"N": 3, "t_max": 0.8}
    ours = SB3VecEnv(wrap(gym.make_vec(ID, 6, autoreset_mode=mode, **arguments)))
    theirs = vec_env.DummyVecEnv([lambda: wrap(gym.make(ID, **arguments))] * 6)
    assert ours.seed(3) == theirs.seed(3)
    assert_same(ours.reset(), theirs.reset())
    endings = set()
    for actions in np.random.default_rng(0).uniform(-1, 1, (60, 6, 4)):
        result = ours.step(actions)
        assert_same(result, theirs.step(actions))
        endings |= {info["TimeLimit.truncated"] for info in result[3] if "terminal_observation" in info}
    assert endings == {True, False}
