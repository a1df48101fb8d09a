"""`GraphObservation`."""

import gymnasium as gym
import numpy as np
import own_families
import pytest
from gymnasium.utils.env_checker import check_env

from sync_gym import ENV_ID, Family, UnsupportedProblem, evaluate
from sync_gym.wrappers import GraphObservation


@pytest.mark.parametrize("seed", range(6))
def test_the_observation_alone_gives_the_rates_of_the_phases(seed):
    env = GraphObservation(gym.make(ENV_ID, problem=Family(own_families.mixed), dt=1e-4, control_dt=1e-4))
    seen, action = env.reset(seed=seed)[0], np.array([0.5, -0.3, 0.2, 0.4])
    nodes = dict(zip(env.node_features, seen["nodes"].T, strict=True))
    scalars = dict(zip(env.scalar_features, seen["scalars"], strict=True))
    phi, (source, target) = np.arctan2(nodes["sin"], nodes["cos"]), seen["edges"][seen["mask"] == 1].T
    pulls = np.bincount(target, seen["weights"][seen["mask"] == 1] * np.sin(phi[source] - phi[target]), 12)
    pulls = pulls - scalars["mean_field"] * scalars["r"] * nodes["sin"]
    expected = nodes["omega"] + env.unwrapped.omega.mean() + pulls + seen["inputs"] @ action * scalars["P"] ** 0.5
    before = env.unwrapped.theta
    env.step(action)
    np.testing.assert_allclose(np.angle(np.exp(1j * (env.unwrapped.theta - before))) / 1e-4, expected, atol=2e-3)
    assert scalars["margin"] == pytest.approx(scalars["r"] - scalars["r_target"], abs=1e-6)
    assert not seen["weights"][seen["mask"] == 0].any()


@pytest.mark.parametrize("seed", range(4))
def test_hops_are_powers_of_the_averaging_matrix(seed):
    env = GraphObservation(gym.make(ENV_ID, problem=Family(own_families.mixed)), max_edges=0, hops=(3, 1))
    seen, network = env.reset(seed=seed)[0], env.unwrapped.episode_problem.coupling
    matrix = network.matrix.toarray() + network.weights.mean() * np.eye(12) if network else np.ones((12, 12))
    matrix /= matrix.sum(axis=1, keepdims=True)
    assert set(seen) == {"nodes", "scalars", "inputs"}
    for hop in (1, 3):
        at = env.node_features.index(f"cos_{hop}")
        expected = np.linalg.matrix_power(matrix, hop) @ seen["nodes"][:, :2]
        np.testing.assert_allclose(seen["nodes"][:, at : at + 2], expected, atol=1e-6)


@pytest.mark.parametrize("draw", [own_families.mixed, own_families.swarms])
def test_a_final_observation_shows_the_problem_that_ended(draw):
    settings = {"problem": Family(draw), "control_dt": 0.5}
    native = GraphObservation(gym.make_vec(ENV_ID, 3, autoreset_mode="SameStep", **settings), hops=(2,))
    single = [lambda: GraphObservation(gym.make(ENV_ID, **settings), hops=(2,))] * 3
    plain, finals = gym.vector.SyncVectorEnv(single, autoreset_mode="SameStep"), 0
    native.reset(seed=1), plain.reset(seed=1)
    for _ in range(9):
        (seen, *_, info), (expected, *_, wanted) = (
            one.step(np.ones(one.action_space.shape)) for one in (native, plain)
        )
        rows = np.flatnonzero(wanted.get("_final_obs", ()))
        for own, other in [(seen, expected), *((info["final_obs"][row], wanted["final_obs"][row]) for row in rows)]:
            for key in other:
                np.testing.assert_allclose(own[key], other[key], atol=1e-5)
        finals += len(rows)
        assert seen in native.observation_space
    assert finals >= 6


@pytest.mark.parametrize(("track", "last"), [("graphs", "strength"), ("grid", "slip"), ("delays", "pull")])
@pytest.mark.filterwarnings("ignore:.*different from the unwrapped")
def test_gymnasium_accepts_it(track, last):
    env = GraphObservation(gym.make(ENV_ID, track=track))
    check_env(env, skip_render_check=True)
    assert env.node_features[-1] == last


def test_a_graph_that_does_not_fit_is_never_cut_short():
    with pytest.raises(UnsupportedProblem, match="max_edges = 290"):
        GraphObservation(gym.make_vec(ENV_ID, 8, track="graphs"), max_edges=290).reset(seed=0)


def test_stable_baselines3_trains_on_it_and_its_model_is_scored(tmp_path):
    sb3 = pytest.importorskip("stable_baselines3")
    from sync_gym.agents.sb3 import SB3Agent
    from sync_gym.envs.sb3 import SB3VecEnv

    family = Family(own_families.ring)
    envs = SB3VecEnv(GraphObservation(gym.make_vec(ENV_ID, 4, problem=family, control_dt=0.5), hops=(1,)))
    model = sb3.PPO("MultiInputPolicy", envs, n_steps=16, batch_size=32, n_epochs=1, seed=0, device="cpu").learn(64)
    model.save(tmp_path / "model.zip")
    env, expected = GraphObservation(gym.make(ENV_ID, problem=family, control_dt=0.5), hops=(1,)), []
    for seed in range(3):
        (seen, info), done = env.reset(seed=seed), False
        while not done:
            seen, _, terminated, truncated, info = env.step(model.predict(seen, deterministic=True)[0])
            done = terminated or truncated
        expected.append(info["r"])
    with pytest.warns(UserWarning, match="no other wrappers"):
        from_file = SB3Agent(tmp_path / "model.zip")
    for agent in (SB3Agent(model), from_file):
        np.testing.assert_allclose(evaluate(agent, family, range(3)).final_r, expected, atol=1e-4)
