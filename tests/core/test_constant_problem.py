"""Nothing that an agent can reach from a problem changes it."""

import copy
import pickle
from contextlib import suppress

import gymnasium as gym
import numpy as np
import pytest
from reference import greedy
from scipy.sparse import csgraph, linalg

from sync_gym import Problem, evaluate, functional, get_track
from sync_gym.agents import make_agent


def arrays_in(thing, depth=3):
    if isinstance(thing, np.ndarray):
        yield thing
    elif depth and type(thing).__module__.startswith(("sync_gym", "scipy.sparse")):
        names = ("data", "indices", "indptr") if hasattr(thing, "indptr") and hasattr(thing, "data") else dir(thing)
        for name in (name for name in names if not name.startswith("_")):
            if name != "entry_of" or thing.positions is not None:
                yield from arrays_in(getattr(thing, name), depth - 1)


@pytest.mark.parametrize("way", [lambda one: one, copy.deepcopy, lambda one: pickle.loads(pickle.dumps(one))])
@pytest.mark.parametrize("inputs", [None, [0, 2], np.ones((4, 2))])
def test_no_array_can_be_written(inputs, way):
    problem = Problem(coupling=np.arange(16).reshape(4, 4), omega=[0, 0.1, 0.2, 0.3], inputs=inputs)
    assert problem.coupling.matrix.nnz == 12
    arrays = list(arrays_in(way(problem)))
    assert len(arrays) >= 8
    for array in arrays:
        with pytest.raises(ValueError, match="WRITEABLE"):
            array.flags.writeable = True


@pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")
def test_an_agent_that_tries_changes_nothing():
    problem, seeds = get_track("pinned").problem(P=4.5), range(3)

    def honest(state):
        return greedy(state)[:, ::10]

    def meddling(state):
        network, actuation = state.problem.coupling, state.problem.actuation
        for change in (
            lambda: network.matrix.data.fill(9),
            lambda: network.matrix.__setitem__((0, 50), 9),
            lambda: setattr(network.matrix, "data", 9 * network.weights),
            lambda: setattr(network, "matrix", 9 * network.matrix),
            lambda: setattr(network, "weights", 9 * network.weights),
            lambda: actuation.reach.fill(9),
            lambda: actuation.positions.fill(0),
        ):
            with suppress(ValueError, AttributeError):
                change()
        return honest(state)

    honest.control_dt = meddling.control_dt = 1.0
    theta = np.linspace(0, 5, 100)
    rate, times = functional.velocity(problem, theta), evaluate(honest, problem, seeds).times
    np.testing.assert_array_equal(evaluate(meddling, problem, seeds, batch_size=1).times, times)
    np.testing.assert_array_equal(functional.velocity(problem, theta), rate)
    assert evaluate(make_agent("greedy"), problem, seeds).mean > 8


def test_scipy_takes_the_read_only_matrix():
    matrix = get_track("network").problem().coupling.matrix
    dense = matrix.toarray()
    np.testing.assert_array_equal(csgraph.shortest_path(matrix), csgraph.shortest_path(dense))
    np.testing.assert_array_equal(csgraph.laplacian(matrix).toarray(), np.diag(dense.sum(axis=0)) - dense)
    assert linalg.eigsh(matrix, 1)[0][0] == pytest.approx(np.linalg.eigvalsh(dense)[-1])
    assert abs(matrix).max() == matrix.power(2).max() == 1 and matrix.count_nonzero() == 600


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_an_environment_keeps_its_problem(make):
    env = make("KuramotoSync-v0", N=4).unwrapped
    for name, value in {"problem": Problem(N=4, K=2), "control_dt": 0.1}.items():
        with pytest.raises(AttributeError, match=rf"gym.make\(.*{name}="):
            setattr(env, name, value)
    env.problem = Problem(N=4)
    assert (env.problem, env.control_dt) == (Problem(N=4), 0.05)
