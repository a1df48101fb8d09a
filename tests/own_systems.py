"""Systems written as a user would write them, each with its equations again for SciPy, one episode at a time."""

from dataclasses import dataclass

import numpy as np
from array_api_compat import array_namespace
from scipy.integrate import solve_ivp

from sync_gym import System


@dataclass(frozen=True)
class Inertia(System):
    mass: float = 0.5

    def start(self, problem, rng):
        return super().start(problem, rng) | {"w": np.zeros(problem.N)}

    def rate(self, problem, state, u):
        force = super().rate(problem, state, u)["theta"]
        return {"theta": state["w"], "w": (force - state["w"]) / self.mass}

    def plainly(self, K, u, theta, w):
        return w, (K * np.sin(theta - theta[:, None]).mean(axis=1) + u - w) / self.mass


@dataclass(frozen=True)
class Adaptive(System):
    """Each link has a weight that learns."""

    speed: float = 0.7

    def start(self, problem, rng):
        return super().start(problem, rng) | {"weights": rng.random((problem.N, problem.N))}

    def rate(self, problem, state, u):
        xp, gaps = array_namespace(u), state["theta"][:, None, :] - state["theta"][:, :, None]
        pull = problem.K * xp.mean(state["weights"] * xp.sin(gaps), axis=2)
        return {
            "theta": pull + state["omega"] + u,
            "weights": self.speed * (xp.abs(xp.cos(gaps / 2)) ** 2 - state["weights"]),
        }

    def plainly(self, K, u, theta, weights):
        gaps = theta - theta[:, None]
        return K * (weights * np.sin(gaps)).mean(axis=1) + u, self.speed * ((1 + np.cos(gaps)) / 2 - weights)


@dataclass(frozen=True)
class TwoClusters(System):
    """A second harmonic, a push that leaks to a neighbour, and the goal of two opposite clusters."""

    second: float = 0.4

    def rate(self, problem, state, u):
        xp, z = array_namespace(u), self._doubled(state)
        pull = xp.imag(xp.mean(z, axis=1, keepdims=True) / z)
        return {"theta": super().rate(problem, state, u + 0.3 * xp.roll(u, 1, axis=1))["theta"] + self.second * pull}

    def margin(self, problem, state):
        xp = array_namespace(state["theta"])
        return xp.abs(xp.mean(self._doubled(state), axis=1)) - problem.r_target

    def _doubled(self, state):
        return array_namespace(state["theta"]).exp(2j * state["theta"])

    def plainly(self, K, u, theta):
        gaps = theta - theta[:, None]
        return ((K * np.sin(gaps) + self.second * np.sin(2 * gaps)).mean(axis=1) + u + 0.3 * np.roll(u, 1),)


@dataclass(frozen=True)
class Counting(System):
    """A clock that is reset, with a whole number for how often, and a mask of the oscillators that feel the push."""

    def start(self, problem, rng):
        return super().start(problem, rng) | {"clock": 0, "laps": 0, "feels": np.arange(problem.N) > 0}

    def rate(self, problem, state, u):
        return super().rate(problem, state, array_namespace(u).where(state["feels"], u, 0 * u)) | {"clock": 1}

    def after_step(self, problem, state):
        xp, is_due = array_namespace(state["theta"]), state["clock"] > 0.099
        laps = state["laps"] + xp.astype(is_due, state["laps"].dtype)
        return {"clock": xp.where(is_due, 0 * state["clock"], state["clock"]), "laps": laps}


def swarm_plainly(J, K, u, theta, x):
    turns, gaps = theta - theta[:, None], x - x[:, None]
    return K * (np.sin(turns) * np.cos(gaps)).mean(axis=1) + u, J * (np.sin(gaps) * np.cos(turns)).mean(axis=1)


def solved(rates, variables, t, margin=None):
    """The variables at time t, or with `margin` the time at which that reaches 0."""
    shapes = [np.shape(value) for value in variables]

    def unpacked(flat):
        parts = np.split(flat, np.cumsum([np.prod(shape, dtype=int) for shape in shapes])[:-1])
        return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]

    def crossing(_, flat):
        return margin(*unpacked(flat)) if margin else 1

    crossing.terminal = True
    solution = solve_ivp(
        lambda _, flat: np.concatenate(rates(*unpacked(flat)), axis=None),
        (0, t),
        np.concatenate(variables, axis=None),
        "DOP853",
        rtol=1e-10,
        atol=1e-11,
        events=crossing,
    )
    return solution.t[-1] if margin else unpacked(solution.y[:, -1])
