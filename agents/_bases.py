"""What `ppo-basis` makes of an observation: a few senses for its network, and a few controls for that to mix.

Each kind works on a batch. Its `memory` has a row for each episode, is 0 at the start, and is changed in place.
The constants were chosen on training seeds.
"""

import numpy as np

from sync_gym._lanes.jit import kernel
from sync_gym._support.checks import Array
from sync_gym.envs._graph import OWN, SCALARS, GraphView
from sync_gym.problem import Problem
from sync_gym.tracks import ChallengeTask

_MARGIN, _DWELL = SCALARS.index("margin"), SCALARS.index("dwell_done")
_LEADS, _LEAD, _RHO = 4, 0.6, 0.75
_LAGS, _RIDGE = 4, 0.03
_FEW = 10


@kernel
def _crowd(nodes: Array, leads: int, hops: int) -> tuple[Array, Array]:
    """Each view of the phases gives three senses and two controls, and each lead or hop one more control."""
    count, N, views = len(nodes), nodes.shape[1], 1 + leads + hops
    senses, controls = np.empty((count, 3 * views)), np.empty((count, 2 * views + (leads > 0) + hops, N))
    points, turns = np.empty(N, np.complex128), np.empty(N, np.complex128)
    for row in range(count):
        own = nodes[row]
        if leads:
            controls[row, -1] = own[:, 2] / (np.sqrt(np.mean(own[:, 2] ** 2)) + 1e-9)
            for i in range(N):
                turns[i] = complex(np.cos(_LEAD * controls[row, -1, i]), np.sin(_LEAD * controls[row, -1, i]))
        for view in range(views):
            column = len(OWN) + 2 * (view - leads - 1) if view > leads else 0
            for i in range(N):
                points[i] = points[i] * turns[i] if 0 < view <= leads else complex(own[i, column], own[i, column + 1])
                if column:  # the sine of a node's distance from its neighbours
                    pull = own[i, 1] * points[i].real - own[i, 0] * points[i].imag
                    controls[row, 2 * views + view - leads - 1, i] = pull
            mean = points.mean()
            back, second, least = mean.conjugate() * (1 / (abs(mean) + 1e-9)), 0.0, 1.0
            for i in range(N):
                point = points[i] * back
                controls[row, 2 * view, i] = point.imag
                controls[row, 2 * view + 1, i] = point.imag / (1 + _RHO**2 + 2 * _RHO * point.real)
                second, least = second + (point * point).real, min(least, point.real)
            senses[row, 3 * view : 3 * view + 3] = abs(mean), second / N, least
    return senses, controls


class Crowd:
    """Many oscillators. A control is a function of one oscillator's phase, so one draw explores for all of them.

    The phases are viewed as they are, as they would be after each has run on at its own frequency, and averaged over
    the graph. Each view gives the sine from its mean phase, and a sharper curve that favours those far from it.
    """

    hold, memory_size = 5, 0

    def __init__(self, problem: Problem) -> None:
        self.view = GraphView(0, (1, 2, 4, 8) if problem.coupling else ())
        self._leads = problem.has_frequencies * (1 if problem.coupling else _LEADS)

    def look(self, seen: dict[str, Array], memory: Array) -> tuple[Array, Array]:
        senses, controls = _crowd(seen["nodes"], self._leads, len(self.view.hops))
        controls = controls @ seen["inputs"] if "inputs" in seen else controls - controls.mean(axis=2, keepdims=True)
        controls /= np.sqrt(np.einsum("bkm,bkm->bk", controls, controls) / controls.shape[2])[..., None] + 1e-6
        gap = np.log1p(np.maximum(-seen["scalars"][:, _MARGIN], 0) / 0.02) / 2 - 1
        likeness = np.einsum("bkm,bm->bk", controls, controls[:, 0]) / controls.shape[2]
        return np.column_stack([senses, gap, seen["scalars"][:, _DWELL], likeness]), controls

    def action(self, mix: Array, controls: Array) -> Array:
        """At full power."""
        direction = np.einsum("bk,bkm->bm", mix, controls)
        return direction / (np.abs(direction).max(axis=1, keepdims=True) + 1e-9)


def _sized(values: Array, floor: float) -> tuple[Array, Array]:
    """The logarithm of each row's size, and the rows at about size 1."""
    size = np.sqrt((values * values).mean(axis=1) + floor**2)
    return np.log(size / floor) - 1, values / size[:, None]


class Few:
    """A few nodes. The network sees the last feature of each and its change, and the controls are the inputs."""

    hold, view = 1, GraphView(0, ())

    def __init__(self, problem: Problem) -> None:
        self.memory_size, self._inputs = problem.N + 1, problem.actuation.size

    def look(self, seen: dict[str, Array], memory: Array) -> tuple[Array, Array]:
        now = seen["nodes"][..., -1]
        size, shape = _sized(np.hstack([now, 3 * (now - memory[:, 1:]) * memory[:, :1]]), 0.3)
        memory[:, 0], memory[:, 1:] = 1, now
        each_input = np.broadcast_to(np.eye(self._inputs), (len(now), self._inputs, self._inputs))
        return np.column_stack([size, seen["scalars"][:, _DWELL], shape]), each_input

    def action(self, mix: Array, controls: Array) -> Array:
        return np.einsum("bk,bkm->bm", mix, controls).clip(-1, 1)


class Heard(Few):
    """One signal and one input. The controls are the latest samples, so a mix of them is a filter.

    The memory is a least-squares fit of each sample to the samples and actions before it, over the episode so far.
    The network sees its coefficients, which tell how this episode's system turns and responds.
    """

    hold, view = 5, None  # type: ignore[assignment]

    def __init__(self, problem: Problem) -> None:
        self.memory_size = 1 + 2 * _LAGS + 2 * _LAGS * (2 * _LAGS + 1)

    def look(self, seen: Array, memory: Array) -> tuple[Array, Array]:  # type: ignore[override]
        age, past, sums = np.split(memory, [1, 1 + 2 * _LAGS], axis=1)
        samples, actions = past[:, :_LAGS], past[:, _LAGS:]
        actions[:] = np.column_stack([seen[:, 1], actions[:, :-1]])
        sums += np.einsum("bi,bj->bij", (age >= _LAGS) * past, np.hstack([past, seen[:, :1]])).reshape(sums.shape)
        normal = sums.reshape(len(seen), 2 * _LAGS, -1)
        fit = np.linalg.solve(normal[..., :-1] + _RIDGE * np.eye(2 * _LAGS), normal[..., -1:])[..., 0]
        trust = np.exp(-age / 10), np.log1p(normal[:, _LAGS, _LAGS]) / 2
        samples[:] = np.column_stack([seen[:, 0], samples[:, :-1]])
        age += 1
        size, shape = _sized(samples, 0.1)
        return np.column_stack([size, 2 * fit[:, :_LAGS], 10 * fit[:, _LAGS:], *trust]), shape[..., None]


def basis_for(task: ChallengeTask) -> Crowd | Few:
    problem = task.problem()._sample
    return (Heard if task._signal_noise is not None else Few if problem.N <= _FEW else Crowd)(problem)
