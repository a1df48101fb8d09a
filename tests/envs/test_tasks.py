"""The challenge's environments, in Gymnasium and in JAX."""

import sys
from dataclasses import dataclass
from types import SimpleNamespace

import gymnasium as gym
import networkx as nx
import numpy as np
import pytest

import sync_gym
from sync_gym import PolicyAgent, evaluate, get_task
from sync_gym.tracks import TASKS
from sync_gym.wrappers import GraphObservation

# Released, so none of this may change: control_dt, and the numbers in an observation and in an action.
INTERFACES = {
    "marginal": (0.2, 300, 100),
    "locking": (0.2, 301, 100),
    "grid": (0.05, 31, 5),
    "pinned": (0.4, 200, 10),
    "rhythm": (0.1, 2, 1),
    "transfer": (0.2, 300 * 4 + 50 * 6 + 15, 50),
}


@pytest.mark.parametrize("name", TASKS)
def test_a_task_has_its_interface_and_keeps_it(name):
    env, envs = gym.make(id_ := f"KuramotoChallenge-{name}-v0"), gym.make_vec(id_, 2)
    sizes = gym.spaces.flatdim(env.observation_space), env.action_space.shape[0]
    assert (env.unwrapped.simulation.control_dt, *sizes) == INTERFACES[name]
    assert (envs.single_observation_space, envs.single_action_space) == (env.observation_space, env.action_space)
    for change in ({"N": 10}, {"control_dt": 0.05}, {"P": 9.0}, {"track": "paper"}):
        with pytest.raises(ValueError, match=f"fixed, so {name} takes no {next(iter(change))}"):
            gym.make(id_, **change)


def test_transfer_draws_only_the_training_kinds_and_is_scored_on_the_others():
    env, trained = gym.make("KuramotoChallenge-transfer-v0"), set()
    for seed in range(24):
        env.reset(seed=seed)
        trained.add(env.unwrapped.episode_problem.coupling.name)
    graphs = {}
    for seed in range(24):
        network = get_task("transfer").problem().problem(seed).coupling
        graphs[network.name] = nx.from_scipy_sparse_array(network.matrix)
        assert nx.is_connected(graphs[network.name]) and network.N == 50 and network.edges <= 300
    assert trained == {"small-world", "random", "scale-free", "communities"}
    assert nx.is_tree(graphs["tree"]) and graphs["geometric"].size() == 150 and len(graphs) == 4
    assert nx.is_isomorphic(graphs["lattice"], nx.grid_2d_graph(5, 10))
    assert nx.is_isomorphic(graphs["ring"], nx.cycle_graph(50))


@pytest.fixture
def jax():
    jax = pytest.importorskip("jax")
    with jax.enable_x64(True):
        yield jax


def follow(jax, env, plain, tolerance=1e-5):
    (seen, state), expected = env.reset_to(3), plain.reset(seed=3)[0]
    for action in np.random.default_rng(0).uniform(-1, 1, (3, *plain.action_space.shape)).astype(np.float32):
        assert plain.observation_space.contains(jax.tree.map(np.asarray, seen))
        jax.tree.map(lambda own, true: np.testing.assert_allclose(own, true, atol=tolerance), seen, expected)
        seen, state, reward, *_ = env.step(jax.random.key(0), state, action)
        expected, true_reward, *_ = plain.step(action)
        assert reward == pytest.approx(true_reward, abs=tolerance)


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name != "transfer")) for name in TASKS]
)
def test_a_task_is_the_same_in_jax(jax, name):
    env, _ = sync_gym.envs.jax.make(task=name, starts=4)
    # The noise on `rhythm` has other values in JAX.
    follow(jax, env, gym.make(get_task(name).env_id), 0.25 if name == "rhythm" else 1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"track": "grid"}, {"track": "desync", "N": 6, "noise": 0.0}])
def test_jax_shows_the_graph_of_any_problem(jax, options):
    env, _ = sync_gym.envs.jax.make(starts=2, max_edges=0, **options)
    follow(jax, env, GraphObservation(gym.make("KuramotoSync-v0", **options), 0))


def test_what_jax_cannot_change_is_refused_with_advice(jax):
    params = sync_gym.envs.jax.make(N=4, starts=2, max_edges=0)[1]
    with pytest.raises(ValueError, match="give t_max to make"):
        params.replace(max_steps_in_episode=5)
    with pytest.raises(ValueError, match="give that to make"):
        params.replace(K=2.0)  # the graph would still show the old one
    with pytest.raises(ValueError, match="takes no control_dt"):
        sync_gym.envs.jax.make(0.05, task="marginal")
    with pytest.raises(ValueError, match="only a signal"):
        sync_gym.envs.jax.make(task="rhythm", max_edges=0)


def test_a_lone_input_may_be_a_scalar(jax):
    env, _ = sync_gym.envs.jax.make(N=3, inputs=[0], starts=2)
    steps = [env.step(jax.random.key(0), env.reset_to(0)[1], action)[0] for action in (0.5, np.array([0.5]))]
    np.testing.assert_allclose(*steps)


@dataclass
class GymnaxBox:
    low: object
    high: object
    shape: tuple
    dtype: type


@pytest.fixture
def adapter(jax, monkeypatch):
    """gymnax pins Gymnasium, so it is not among the tests' tools. Its `Box` is all that the adapter takes from it."""
    for name in ("gymnax", "gymnax.environments", "gymnax.environments.spaces"):
        monkeypatch.setitem(sys.modules, name, SimpleNamespace(Box=GymnaxBox))
    yield sync_gym.envs.gymnax.GymnaxEnv
    del sys.modules["sync_gym.envs.gymnax"], sync_gym.envs.gymnax


@pytest.mark.parametrize(("options", "ending"), [({"t_max": 0.05}, (False, True)), ({"r_target": 0.01}, (True, False))])
def test_gymnax_gets_six_results_and_a_flat_graph(jax, adapter, options, ending):
    settings = {"N": 4, "coupling": 1 - np.eye(4)} | options
    env = adapter(sync_gym.envs.jax.make(starts=2, max_edges=12, **settings)[0])
    plain = gym.wrappers.FlattenObservation(GraphObservation(gym.make("KuramotoSync-v0", **settings), 12))
    plain.reset(seed=1)
    seen, _, _, *ends, info = env.step(jax.random.key(0), env.env.reset_to(1)[1], np.ones(4))
    np.testing.assert_allclose(info["final_observation"], plain.step(np.ones(4))[0], atol=1e-6)
    assert tuple(ends) == ending and seen.shape == env.observation_space().shape == plain.observation_space.shape


def test_a_policy_is_connected_as_in_its_jax_environment(jax, adapter):
    problem, seeds = sync_gym.Problem(N=4, coupling=1 - np.eye(4)), range(3)
    expected = evaluate(PolicyAgent(lambda seen: -9 * seen[:, 4:], control_dt=0.2), problem, seeds).times
    env = sync_gym.envs.jax.make(0.2, 2, problem=problem, max_edges=0)[0]
    for given, sines in ((env, lambda seen: seen["nodes"][..., 1]), (adapter(env), lambda seen: seen[:, 1:24:6])):
        agent = PolicyAgent(lambda seen, sines=sines: -9 * sines(seen), given)
        assert evaluate(agent, problem, seeds).times == pytest.approx(expected) and not agent.assumptions
    signal = PolicyAgent(lambda seen: seen[:, :1], sync_gym.envs.jax.make(task="rhythm", starts=2)[0])
    assert (signal.sight, signal.control_dt) == ("signal, noise 0.05", 0.1)
    with pytest.raises(TypeError, match="found SimpleNamespace"):  # a wrapper that might change what it sees
        PolicyAgent(np.sin, SimpleNamespace(_env=env))
