"""Each form of the network product and the vector noise, against plain NumPy, and in any batch."""

import gymnasium as gym
import numpy as np
import pytest
from reference import angle_gap, greedy

from sync_gym import Problem, evaluate, functional, set_num_threads
from sync_gym.agents import make_agent
from sync_gym.core.layout import NOISE_KEY
from sync_gym.core.model import model_of


def network(N, density, **fields):
    generator = np.random.default_rng(N)
    weights = generator.normal(0.5, 1, (N, N)) * (generator.random((N, N)) < density)
    weights[5] = 0
    return Problem(coupling=weights, normalization="degree", omega_std=0.3, t_max=0.05, **fields)


@pytest.mark.parametrize(
    ("N", "density", "form"), [(33, 1, "dense"), (94, 0.4, "dense"), (301, 0.02, "large"), (94, 0.05, "small")]
)
@pytest.mark.parametrize("fields", [{}, {"phase_lag": 0.4, "inputs": [3, 20], "response": "sine"}])
def test_each_form_is_the_plain_product_in_any_batch(N, density, form, fields):
    problem = network(N, density, **fields)
    model = model_of(problem, 32)
    assert ("dense" if model.physics.is_dense else "large" if model.group == 8 else "small") == form
    envs = gym.make_vec("KuramotoSync-v0", 7, problem=problem, control_dt=problem.dt)
    envs.reset(seed=0)
    theta, actions = envs.theta, np.random.default_rng(0).normal(size=envs.action_space.shape)
    envs.step(actions)
    assert angle_gap(envs.theta, functional.step(problem, theta, actions, envs.omega)) < 1e-10

    for agent in [make_agent("greedy"), make_agent("geometric"), *[greedy] * (not fields)]:
        set_num_threads(1)
        together = evaluate(agent, problem, range(23)).final_r
        set_num_threads(2)
        for size in (1, 6):
            np.testing.assert_array_equal(evaluate(agent, problem, range(23), batch_size=size).final_r, together)


def splitmix(value):
    value = (value ^ value >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    value = (value ^ value >> 27) * 0x94D049BB133111EB % 2**64
    return value ^ value >> 31


def polar_normals(key, step, count):
    golden, normals = 0x9E3779B97F4A7C15, []
    stream = splitmix((splitmix((key + golden) % 2**64) + step) % 2**64)
    while len(normals) < count:
        stream = (stream + golden) % 2**64
        point = (np.array(divmod(splitmix(stream), 2**32)) + 0.5) / 2**31 - 1
        if (square := point @ point) < 1:
            normals += list(point * np.sqrt(-2 * np.log(square) / square))
    return np.array(normals[:count])


@pytest.mark.parametrize("N", [2, 3, 9, 33, 67, 100, 131])
@pytest.mark.parametrize("noise", [0.3, 2.5])
def test_the_noise_is_the_released_stream(N, noise):
    envs = gym.make_vec("KuramotoSync-v0", 9, N=N, K=0, noise=noise, r_target=1 - 1e-12, control_dt=0.005)
    envs.reset(seed=0)
    keys = envs.simulation.episodes.ledger[:, NOISE_KEY].astype(int).tolist()
    for step in range(3):
        expected = envs.theta + noise * 0.005**0.5 * np.array([polar_normals(key, step, N) for key in keys])
        envs.step(np.zeros((9, N)))
        assert angle_gap(envs.theta, expected) < 1e-10
