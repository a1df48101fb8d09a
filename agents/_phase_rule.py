"""`SharedPolicy`'s rule on the environment's own observations, without torch."""

import numpy as np

from sync_gym._lanes.jit import kernel
from sync_gym._support.checks import Array
from sync_gym.agents._node_rule import SOFTNESS, action_size
from sync_gym.agents.checkpoint import Checked
from sync_gym.agents.mlp import MAX_WIDTH, dense_rows
from sync_gym.problem import Problem, UnsupportedProblem
from sync_gym.state import State
from sync_gym.systems._traits import KURAMOTO

ORDER = 4
POOLED_SCALE = 0.1
"""The actor's pooled inputs are made small, so that noise in their weights does little harm."""


def mirror_signs(channels: int, extras: int) -> tuple[list[int], list[int]]:
    """What phi -> -phi and omega -> -omega do to an oscillator's own inputs, and to the pooled ones."""
    real = [1] * ORDER + [-1] * ORDER * (channels - 2)
    return [1, -1, -1][:channels], [
        1,
        1,
        *real,
        *(-sign for sign in real),
        *[1, -1] * (extras > 1),
        *[1] * (extras % 2),
    ]


@kernel
def _moments(own: Array) -> Array:
    moments = np.zeros((len(own), own.shape[2] - 1, ORDER), np.complex128)
    for row in range(len(own)):
        for inputs in own[row]:
            power = 1.0 / own.shape[1] + 0j
            for k in range(ORDER):
                power *= complex(inputs[0], inputs[1])
                moments[row, 0, k] += power
                if len(inputs) > 2:
                    moments[row, 1, k] += power * inputs[2]
    return moments.reshape(len(own), -1)


def pooled_inputs(own: Array, extras: Array) -> Array:
    """r, the zoom, and the moments of e^{i phi}, also weighted by any frequencies. The zoom keeps them near 1."""
    moments = _moments(own)
    r = moments.real[:, :1]
    zoom = 1 / np.sqrt(r * r + 1 / own.shape[1])
    return np.hstack([4 * r - 2, np.log(zoom) - 1, zoom * moments.real, zoom * moments.imag, extras])


class PhaseActor:
    def __init__(self, found: Checked) -> None:
        self._own = found.get("own.weight", range(1, MAX_WIDTH + 1), range(2, 4))
        width, channels = self._own.shape
        least = 2 + 2 * ORDER * (channels - 1)
        self._pooled = found.get("pooled.weight", width, range(least, least + 4)), found.get("pooled.bias", width)
        self._out, self._extras = found.get("out.weight", 1, width), self._pooled[0].shape[1] - least

    def check(self, problem: Problem) -> None:
        problem.require_only("ppo-shared", KURAMOTO)
        if self._extras not in (0, problem.extra_observations):
            raise UnsupportedProblem("it was trained with a dwell or a response that this problem does not have")
        if problem.inputs is not None or (problem.response is not None and self._extras < 2):
            raise UnsupportedProblem("it needs one action for each oscillator, with the response it was trained on")
        if not self._extras:
            problem.require_sync("ppo-shared")

    def _hidden(self, own: Array, pooled: Array) -> Array:
        hidden = dense_rows(own.reshape(-1, own.shape[2]), self._own, np.zeros(len(self._own)))
        hidden = hidden.reshape(*own.shape[:2], -1)
        hidden += dense_rows(pooled, *self._pooled)[:, None]
        return np.tanh(hidden, out=hidden)

    def actions(self, state: State) -> Array:
        state = state._on_core()
        count, N = state.phi.shape
        own = [np.cos(state.phi), np.sin(state.phi)]
        if self._own.shape[1] == 3:
            own.append(state.omega - state.omega.mean(axis=1, keepdims=True))
        extras = [np.cos(state.psi), np.sin(state.psi)] * (self._extras > 1) + [state.dwell_done] * (self._extras % 2)
        inputs = np.stack(own, axis=2)
        pooled = POOLED_SCALE * pooled_inputs(inputs, np.reshape(extras, (-1, count)).T)
        own_signs, pooled_signs = mirror_signs(len(own), self._extras)
        hidden = self._hidden(inputs, pooled) - self._hidden(inputs * own_signs, pooled * pooled_signs)
        values = dense_rows(hidden.reshape(count * N, -1), self._out, np.zeros(1)).reshape(count, N)
        values -= values.mean(axis=1, keepdims=True)
        values *= action_size(N) / np.sqrt((values * values).mean(axis=1, keepdims=True) + SOFTNESS**2)
        return values
