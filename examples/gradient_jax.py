"""Plan one start's control by descending the crossing time through the dynamics, in JAX."""

import jax
import jax.numpy as jnp

from sync_gym import Problem, functional

problem = Problem(N=10, dt=0.05)
start = jax.random.uniform(jax.random.key(0), (10,), maxval=2 * jnp.pi)


def time_of(plan):  # one direction for each step
    def advance(theta, direction):
        theta = functional.step(problem, theta, direction, saturate=True)
        return theta, functional.order(theta)

    path = jax.lax.scan(advance, start, plan)[1]
    return functional.crossing_time(problem, jnp.append(functional.order(start), path), miss_weight=5)


plan = jnp.tile(-jnp.sin(functional.relative_phases(start)), (80, 1))
descend = jax.jit(lambda plan: plan - 5 * jax.grad(time_of)(plan))
print("first guess:", time_of(plan))
for _ in range(200):
    plan = descend(plan)
print("planned:", time_of(plan))
