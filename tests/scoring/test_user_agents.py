"""Agents as users write them: their optional attributes, their answers and their mistakes."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numba
import numpy as np
import pytest
from reference import greedy

from sync_gym import AgentError, NumbaAgent, Problem, evaluate
from sync_gym.agents import make_agent
from sync_gym.agents.greedy import Greedy
from sync_gym.benchmarks.board.results import load_results
from sync_gym.laws import numba_agent

TEN, SEEDS = Problem(N=10, t_max=10), range(9)


class Gentle:
    saturate, control_dt, episodes_per_batch = False, 0.2, 4

    def reset(self, state):
        assert len(state.phi) <= 4
        self.gain = 0.1

    def act(self, state):
        return -self.gain * np.sin(state.phi)


CALLABLE = """
import numpy as np

class Gentle:
    saturate, control_dt, episodes_per_batch = False, 0.2, 4
    def reset(self, state):
        assert len(state.phi) <= 4
        self.gain = 0.1
    def __call__(self, state, factor=1):
        return -factor * self.gain * np.sin(state.phi)

ready = Gentle()

class Faulty:
    def __init__(self):
        raise ValueError("no weights")

def raising(state):
    return np.ones(3).reshape(2, 2)
"""


@pytest.mark.parametrize("spec", ["my.py:Gentle", "my.py:ready", "my.py:ready(factor=1)"])
def test_callable_keeps_its_attributes_on_the_command_line(cli, spec):
    Path("my.py").write_text(CALLABLE)
    assert cli("bench -N 10 --t-max 10 --seeds 0-8 --out r.json --agent", spec)[0] == 0
    np.testing.assert_allclose(load_results("r.json")[1].times, evaluate(Gentle(), TEN, SEEDS).times)


@pytest.mark.parametrize("form", [lambda: Gentle().act, lambda: partial(Gentle().act)])
def test_method_and_partial_keep_the_attributes(form):
    np.testing.assert_array_equal(evaluate(form(), TEN, SEEDS).times, evaluate(Gentle(), TEN, SEEDS).times)


def test_functions_episodes_per_batch():
    def agent(state):
        sizes.add(len(state.phi))
        return greedy(state)

    agent.episodes_per_batch, sizes = 2, set()
    evaluate(agent, TEN, SEEDS)
    evaluate(agent, TEN, SEEDS, batch_size=5)
    assert sizes == {1, 2}


def gentle_law(cos_phi, sin_phi, r, params, out):
    out[:] = -0.1 * sin_phi


def test_compiled_agents_may_be_unsaturated():
    late, subclass = NumbaAgent(gentle_law, control_dt=0.2), type("Own", (NumbaAgent,), {"saturate": False})
    late.saturate = False
    for agent in (NumbaAgent(gentle_law, control_dt=0.2, saturate=False), late, subclass(gentle_law, (), 0.2)):
        np.testing.assert_array_equal(evaluate(agent, TEN, SEEDS).times, evaluate(Gentle(), TEN, SEEDS).times)
    weak, plain = Greedy(), lambda state: state.r[:, None] * greedy(state)
    weak.saturate = plain.saturate = False
    np.testing.assert_array_equal(evaluate(weak, TEN, SEEDS).times, evaluate(plain, TEN, SEEDS).times)


def test_masked_answer_is_refused_unless_nothing_is_masked():
    with pytest.raises(AgentError, match=r"masked.*filled"):
        evaluate(lambda state: np.ma.masked_greater(greedy(state), 0), TEN, SEEDS)
    assert evaluate(lambda state: np.ma.array(greedy(state)), TEN, SEEDS).mean == evaluate(greedy, TEN, SEEDS).mean


def test_torch_module_with_a_gradient(tmp_path):
    pytest.importorskip("torch")
    (tmp_path / "net.py").write_text("""
import torch

class Net(torch.nn.Module):
    control_dt = 0.1
    def forward(self, state):
        return -torch.ones(1, requires_grad=True) * torch.as_tensor(state.phi).sin()

net = Net()
""")
    for name in ("Net", "net"):
        agent = make_agent(f"{tmp_path}/net.py:{name}")
        np.testing.assert_array_equal(evaluate(agent, TEN, SEEDS).times, evaluate(Greedy(0.1), TEN, SEEDS).times)


def test_exceptions_show_the_users_file_and_line(cli):
    Path("my.py").write_text(CALLABLE)
    assert "into shape (2,2) (my.py, line 19)" in cli("bench -N 3 --seeds 0-1 --agent my.py:raising")[2]
    assert "no weights (my.py, line 16)" in cli("bench --agent my.py:Faulty")[2]


@numba.njit
def overrun(out):
    for i in range(10**8):
        out[i] = 1.0


def reads_past(cos_phi, sin_phi, r, params, out):
    for i in range(len(out)):
        out[i] = -sin_phi[i + (r > 0.8)]


def lacks_a_parameter(cos_phi, sin_phi, r, params, out):
    out[:] = -params[1] * sin_phi


def writes_past(cos_phi, sin_phi, r, params, out):
    overrun(out)


@pytest.mark.parametrize(
    ("law", "culprit"), [(reads_past,) * 2, (lacks_a_parameter,) * 2, (writes_past, overrun.py_func)]
)
def test_numba_law_out_of_bounds(law, culprit):
    with pytest.raises(AgentError, match=r"seed 0: it raised IndexError.*test_user_agents.py, line") as caught:
        evaluate(NumbaAgent(law, [1.0]), TEN, SEEDS)
    assert 0 < int(str(caught.value).rpartition(" ")[2][:-1]) - culprit.__code__.co_firstlineno < 4


def test_numba_law_compiles_once_for_each_value_that_it_reads():
    def make(sign):
        def law(cos_phi, sin_phi, r, params, out):
            out[:] = sign * sin_phi

        return NumbaAgent(law)

    before = len(numba_agent._adapted)
    with ThreadPoolExecutor(2) as pool:
        assert evaluate(make(-1.0), TEN, SEEDS, executor=pool).mean == evaluate(greedy, TEN, SEEDS).mean
    assert len(numba_agent._adapted) == before + 1
    assert evaluate(make(1.0), TEN, SEEDS).reach_rate == 0
