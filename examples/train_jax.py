"""Train a policy wholly in JAX, by gradients through the environment, and score it beside greedy."""

import jax
import jax.numpy as jnp
from jax.example_libraries.optimizers import adam

import sync_gym
from sync_gym.agents import make_agent

N, CONTROL_DT, WIDTH = 10, 0.05, 16
UPDATES, EPISODES, DECISIONS = 200, 64, 60
env, params = sync_gym.envs.jax.make(N=N, dt=CONTROL_DT, control_dt=CONTROL_DT)  # a coarse dt is enough to learn on


def policy(weights, observation):
    """One small network, which each oscillator applies to its own phase and to the population's moments."""
    z = observation[:N] + 1j * observation[N:]
    moments = jnp.stack([z.mean(), (z**2).mean(), (z**3).mean()])
    own, pooled = jnp.stack([z.real, z.imag], axis=1), jnp.concatenate([moments.real, moments.imag])
    return 5 * jnp.tanh(own @ weights["own"] + pooled @ weights["pooled"] + weights["bias"]) @ weights["out"]


def cost(weights, key):
    """A smooth count of the steps before the goal, in the first episode that starts from `key`."""

    def step(carry, key):
        observation, state, running = carry
        observation, state, _, done, info = env.step(key, state, policy(weights, observation), params)
        shortfall = jnp.maximum(-info["margin"], 0)
        return (observation, state, running & ~done), running * shortfall / (shortfall + 0.1)

    start = *env.reset(key, params), True
    return jax.lax.scan(step, start, jax.random.split(key, DECISIONS))[1].sum()


begin, descend, weights_of = adam(lambda update: 0.01 * (1 - update / UPDATES))


def update(optimizer, number):
    keys = jax.random.split(jax.random.fold_in(jax.random.key(1), number), EPISODES)
    slopes = jax.vmap(jax.grad(cost), (None, 0))(weights_of(optimizer), keys)
    # A few starts lie where the policy changes its mind, and their huge gradients would drown the rest.
    sizes = jnp.sqrt(sum((slope.reshape(EPISODES, -1) ** 2).sum(axis=1) for slope in slopes.values()))
    shares = 1 / (EPISODES * (sizes + jnp.median(sizes) + 1e-9))
    return descend(number, {name: jnp.tensordot(shares, slope, 1) for name, slope in slopes.items()}, optimizer), None


shapes = {"own": (2, WIDTH), "pooled": (6, WIDTH), "bias": (WIDTH,), "out": (WIDTH,)}
keys = jax.random.split(jax.random.key(0), len(shapes))
first = {name: 0.3 * jax.random.normal(key, shapes[name]) for name, key in zip(shapes, keys, strict=True)}
first["out"] *= 0  # begin with no push: from a random one, some runs settle on a poor law
weights = weights_of(jax.lax.scan(update, begin(first), jnp.arange(UPDATES))[0])

problem = sync_gym.Problem(N=N)
agent = sync_gym.PolicyAgent(jax.jit(jax.vmap(lambda seen: policy(weights, seen))), control_dt=CONTROL_DT)
print("greedy: ", sync_gym.evaluate(make_agent("greedy"), problem, "select"))
print("trained:", sync_gym.evaluate(agent, problem, "select"))
