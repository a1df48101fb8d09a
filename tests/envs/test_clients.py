"""What TorchRL, skrl, Minari and Stable-Baselines3 ask of the environments, without importing the first three."""

import gymnasium as gym
import networkx as nx
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AutoresetMode

import sync_gym
from sync_gym import Problem
from sync_gym.agents import make_agent
from sync_gym.agents.geometric import Geometric
from sync_gym.tracks import TRACKS
from sync_gym.wrappers import ConstantInfo, HarmonicAction, MomentObservation, PotentialShaping, ResidualAction

ID = "KuramotoSync-v0"


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_unknown_keyword_has_pythons_wording(make):
    with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'"):
        make(ID, frameskip=1)


@pytest.mark.parametrize("wrap", [lambda env: env, HarmonicAction, MomentObservation, PotentialShaping, ConstantInfo])
def test_vector_interface(wrap):
    envs = wrap(gym.make_vec(ID, 3, N=4, autoreset_mode="Disabled", render_mode="rgb_array"))
    reference = gym.make_vec(ID, 3, "sync", wrappers=[wrap], N=4)
    assert envs.autoreset_mode is AutoresetMode.DISABLED
    for one in (envs, reference):
        one.reset(seed=7)
    assert envs.np_random_seed == 7
    for name in ("np_random_seed", "theta", "problem", "control_dt", "action_space", "observation_space"):
        np.testing.assert_equal(envs.get_attr(name), reference.get_attr(name))
    assert [frame.ndim for frame in envs.call("render")] == [3] * 3


@pytest.mark.parametrize("name", TRACKS)
def test_tracks_by_keyword_and_by_id(name):
    expected = sync_gym.get_track(name).problem()
    made = gym.make(ID, track=name), gym.make(f"KuramotoSync-{name}-v0"), gym.make_vec(f"KuramotoSync-{name}-v0", 2)
    assert [env.unwrapped.problem.describe() for env in made] == [expected.describe()] * 3
    changed = gym.make_vec(ID, track=name, P=5).unwrapped.problem
    if name == "graphs":
        changed, expected = changed.problem(5), expected.problem(5)
    assert changed == Problem(**expected.arguments() | {"P": 5})


def test_keywords_change_a_track():
    assert gym.make(ID, track="spread", omega=[1, 2, 3]).unwrapped.problem == Problem(omega=[1, 2, 3])
    assert gym.make(ID, track="network", coupling=nx.path_graph(5)).unwrapped.problem.N == 5
    with pytest.raises(ValueError, match="either track or problem"):
        gym.make(ID, track="noisy", problem=Problem())


def test_constant_info():
    env = ConstantInfo(gym.make(ID, N=3))
    infos = [env.reset(seed=1)[1]]
    while not infos[-1]["is_success"]:
        infos.append(env.step(np.zeros(3))[4])
    assert {frozenset(info) for info in infos} == {frozenset({"r", "t", "power", "is_success", "t_sync"})}
    assert np.isnan([info["t_sync"] for info in infos[:-1]]).all() and infos[-1]["t_sync"] == infos[-1]["t"]


@pytest.mark.parametrize(
    "make",
    [
        lambda: gym.make(ID, problem=Problem(coupling=nx.path_graph(4), omega=np.arange(4) / 9), K=np.float32(2)),
        lambda: gym.make(ID, coupling=nx.DiGraph([("a", "b"), ("b", "c")]), omega=np.arange(3)),
        lambda: gym.make(ID, coupling=np.eye(3, k=1), N=np.int64(3)),
        lambda: ConstantInfo(HarmonicAction(gym.make("KuramotoSync-network-v0"), np.int64(2))),
        lambda: ResidualAction(gym.make(ID), "geometric(rho=0.3)", 0.5),
        lambda: ResidualAction(gym.make(ID), Geometric(0.3)),
        lambda: ResidualAction(gym.make(ID), make_agent("champion")),
    ],
)
def test_environment_comes_back_from_its_spec_as_json(make):
    env = make()
    twin = gym.make(EnvSpec.from_json(env.spec.to_json()))
    action = np.linspace(-1, 1, env.action_space.shape[0])
    assert twin.unwrapped.problem == env.unwrapped.problem
    np.testing.assert_equal(*([one.reset(seed=0), one.step(action)] for one in (env, twin)))


def test_agent_without_a_name_is_not_saved_as_another():
    with pytest.raises(TypeError, match="no name"):
        ResidualAction(gym.make(ID), lambda state: state.phi).spec.to_json()


@pytest.mark.parametrize("mode", AutoresetMode)
def test_sb3_adapter_keeps_wrappers_keys_and_reset_infos(mode):
    vec_env = pytest.importorskip("stable_baselines3.common.vec_env")
    from sync_gym.envs.sb3 import SB3VecEnv

    class Tagged(gym.vector.VectorWrapper):
        def step(self, actions):
            *rest, info = self.env.step(actions)
            return *rest, info | {"extra": {"rows": np.eye(3)}, "odd": np.arange(3), "_odd": np.arange(3) == 1}

    ours = SB3VecEnv(Tagged(gym.make_vec(ID, 3, N=3, t_max=0.1, autoreset_mode=mode)))
    theirs = vec_env.DummyVecEnv([lambda: gym.make(ID, N=3, t_max=0.1)] * 3)
    for venv in (ours, theirs):
        venv.seed(0)
        venv.reset()
    for _ in range(5):
        infos = ours.step(np.zeros((3, 3)))[3]
        theirs.step(np.zeros((3, 3)))
        assert [info.get("odd") for info in infos] == [None, 1, None] and infos[2]["extra"]["rows"][2] == 1
        assert [info["r"] for info in ours.reset_infos] == [info["r"] for info in theirs.reset_infos]
