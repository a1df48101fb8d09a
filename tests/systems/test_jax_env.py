"""The JAX environment against the Gymnasium one, and under JAX's transformations."""

import math
from dataclasses import dataclass, replace

import gymnasium as gym
import numpy as np
import pytest
from own_systems import Counting, Inertia
from reference import ROOT, order

import sync_gym
from sync_gym import ENV_ID, Problem, ProblemWarning, System, get_track
from sync_gym.seeds import seeded_starts

jax = pytest.importorskip("jax")
KEY = jax.random.key(0)


def make(**options):
    return sync_gym.envs.jax.make(starts=32, **options)


@pytest.fixture(autouse=True)
def double_precision():
    with jax.enable_x64(True):
        yield


@pytest.mark.parametrize(
    "problem",
    [
        Problem(N=5, P=4, omega_std=0.3, r_target=0.8),
        get_track("desync").problem(8, noise=0, dwell=0.12, r_target=0.9, t_max=1.03),
        get_track("pinned").problem(t_max=0.52),
        get_track("swarm").problem(5, r_target=0.7),
        Problem(N=4, system=Counting(), r_target=0.8),
    ],
)
def test_it_follows_the_gymnasium_environment_and_restarts(problem):
    (env, params), plain = make(problem=problem), gym.make(ENV_ID, problem=problem)
    (seen, state), expected, done = env.reset_to(2, params), plain.reset(seed=2)[0], False
    np.testing.assert_allclose(seen, expected, atol=1e-6)
    while not done:
        action = sync_gym.agents.make_agent("greedy").act(plain.unwrapped.simulation.state())[0] * 0.9
        seen, state, reward, done, info = env.step(KEY, state, action, params)
        expected, true_reward, terminated, truncated, true_info = plain.step(action)
        np.testing.assert_allclose(info["final_obs"], expected, atol=1e-5)
        assert (reward, info["is_success"], info["truncated"]) == (pytest.approx(true_reward), terminated, truncated)
        for name in true_info.keys() - {"t_sync"}:
            assert info[name] == pytest.approx(true_info[name], abs=1e-6)
    assert state.steps == 0 and not np.allclose(seen, expected) and env.observation_space(params).contains(seen)


def test_episodes_run_on_under_jit_vmap_and_scan_with_their_own_numbers():
    env, params = make(N=6, dt=0.05, r_target=0.8)

    def run(key, P):
        def step(carry, key):
            seen, state, _, done, info = env.step(key, carry[1], -9 * carry[0][6:], params.replace(P=P))
            return (seen, state), (done, info["power"])

        return jax.lax.scan(step, env.reset(key, params), jax.random.split(key, 300))[1]

    done, power = jax.jit(jax.vmap(run))(jax.random.split(KEY, 2), np.array([0.1, 9.0]))
    np.testing.assert_allclose(power.max(axis=1), [0.1, 9])
    assert 2 < done[0].sum() < done[1].sum() / 2


def test_gradients_match_finite_differences():
    env, params = make(N=4, system=Inertia(), noise=0.2, control_dt=0.1)

    def margin(params, action):
        return env.step(KEY, env.reset(KEY, params)[1], action, params)[4]["margin"]

    action = np.array([0.3, -0.2, 0.1, 0.4])
    slopes, by_action = jax.grad(margin, (0, 1))(params, action)
    for name in ("K", "P", "noise", "mass"):
        ahead, behind = (margin(params.replace(**{name: getattr(params, name) + h}), action) for h in (1e-5, -1e-5))
        assert (
            getattr(slopes, name) == pytest.approx(float(ahead - behind) / 2e-5, rel=1e-4)
            and abs(ahead - behind) > 1e-10
        )
    assert by_action[0] == pytest.approx(
        float(margin(params, action + np.array([1e-6, 0, 0, 0])) - margin(params, action)) / 1e-6, rel=1e-3
    )
    assert margin(params.replace(system=Inertia(2)), action) == margin(params.replace(mass=2), action)


def test_replaced_numbers_mean_what_the_problems_do():
    changes, action = {"K": 2.5, "P": 3.0}, np.linspace(-1, 1, 100)
    env, params = make(track="network")
    plain = gym.make(ENV_ID, track="network", **changes)
    plain.reset(seed=0)
    seen = env.step(KEY, env.reset_to(0)[1], action, params.replace(**changes))[0]
    np.testing.assert_allclose(seen, plain.step(action)[0], atol=1e-6)


def test_noise_has_its_strength_and_starts_are_not_frozen():
    env, params = make(N=2000, K=0, dt=0.05, control_dt=0.25)
    state = env.reset(KEY, params)[1]
    after = env.step(KEY, state, np.zeros(2000), params.replace(noise=0.4))[1]
    assert np.std(after.variables["theta"] - state.variables["theta"]) == pytest.approx(0.2, rel=0.06)
    frozen = seeded_starts(Problem(N=2), "frozen").theta[:, 0]
    assert not np.isin(env._pool["theta"][:, 0], frozen).any()


def test_float32_keeps_r_at_a_high_frequency():
    problem = Problem(N=10, omega_mean=100 * np.pi, K=0.1)
    exact = sync_gym.evaluate(sync_gym.agents.make_agent("none"), problem, [0]).final_r[0]
    with jax.enable_x64(False):
        env, params = make(problem=problem, control_dt=29.995)
        state = env.step(KEY, env.reset_to(0)[1], np.zeros(10), params)[1]
    theta = np.asarray(state.variables["theta"])
    assert theta.dtype == np.float32 and order(theta) == pytest.approx(exact, abs=2e-3)


@dataclass(frozen=True)
class Awkward(System):
    angle: float = 0.3
    spread: float = 1.0
    spring: float = 0.1

    def __post_init__(self):
        if self.spring < 0:
            raise ValueError("spring must not be negative")

    def start(self, problem, rng):
        return {"theta": 10 + self.spread * rng.standard_normal(problem.N)}

    def rate(self, problem, state, u):
        return {"theta": math.cos(self.angle) * u - self.spring * state["theta"]}


def test_numbers_that_cannot_be_traced_or_wrapped_are_not():
    with jax.enable_x64(False):
        env, params = make(N=4, system=Awkward(), r_target=0.999)
        state = env.reset(KEY, params)[1]
        after = jax.jit(lambda spring: env.step(KEY, state, np.zeros(4), params.replace(spring=spring))[1])(2.0)
    np.testing.assert_allclose(after.variables["theta"], np.asarray(state.variables["theta"]) * np.exp(-0.1), rtol=1e-5)
    with pytest.warns(ProblemWarning, match="starts depend on system.spread"):
        params.replace(spread=2.0)
    with pytest.warns(ProblemWarning, match="too long"):
        params.replace(spring=1e3)
    with pytest.raises(ValueError, match="too long"):
        make(N=4)[1].replace(K=1e4)
    refusals = [
        ({"angle": 1.0}, "only K, P"),
        ({"spring": -1}, "negative"),
        ({"N": 5}, "make"),
    ]
    for change, cause in [*refusals, ({"system": replace(Awkward(), angle=1.0)}, "cannot be traced")]:
        with pytest.raises(ValueError, match=cause):
            params.replace(**change)
    with pytest.raises(ValueError, match="another problem"):
        env.reset(KEY, make(N=4)[1])


def test_divergence_is_flagged_and_spoils_the_reward():
    env, params = make(N=40, system=Inertia(), dt=0.05, control_dt=5)
    _, _, reward, done, info = env.step(KEY, env.reset_to(12)[1], np.zeros(40), params.replace(mass=0.015))
    assert np.isnan(reward) and done and info["diverged"] and not (info["is_success"] or info["truncated"])


@pytest.mark.slow
def test_the_example_runs(capsys):
    source = (ROOT / "examples/train_jax.py").read_text().replace("200, 64, 60", "2, 4, 10")
    exec(source.replace('"select"', '"select:2"'), {})
    assert capsys.readouterr().out.count("Result(N=10") == 2


def test_a_start_that_is_a_float_on_few_seeds_is_kept_whole():
    class Rare(System):
        def start(self, problem, rng):
            return super().start(problem, rng) | {"gain": 0.5 if rng.bit_generator.seed_seq.entropy % 9 == 8 else 0}

    (env, _), plain = make(N=4, system=Rare()), gym.make(ENV_ID, N=4, system=Rare())
    assert env.reset_to(8)[0][-1] == plain.reset(seed=8)[0][-1] == 0.5
    assert max(env.reset(jax.random.key(key))[0][-1] for key in range(40)) == 0.5
