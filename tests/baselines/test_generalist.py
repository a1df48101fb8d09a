"""The compiled generalist against its torch statement, and its symmetries."""

from dataclasses import replace

import numpy as np
import pytest
from reference import random_problem, saturated, start

from sync_gym import Problem, State
from sync_gym.agents import make_agent
from sync_gym.agents.generalist_senses import SCALARS, facts_of, relative_strengths
from sync_gym.agents.scales import averaging, scales_of

PLAIN = {"inputs": None, "response": None, "goal": "sync"}


@pytest.mark.parametrize("seed", range(8))
def test_compiled_agent_is_the_torch_model(seed):
    torch = pytest.importorskip("torch")
    from sync_gym.baselines.generalist_model import GeneralistModel, Scene
    from sync_gym.baselines.run import weights_of

    torch.manual_seed(seed)
    model, problem = GeneralistModel().double(), random_problem(seed, **PLAIN)
    torch.nn.init.normal_(model["head"].weight, std=0.03)
    state = State.from_phases(start(seed, (3, problem.N)), problem)
    w = (state.omega - state.omega.mean(axis=1, keepdims=True)) / scales_of(problem).rate
    near = problem.coupling and torch.tensor(averaging(problem.coupling).toarray())

    def answer(sign):
        facts = facts_of(problem)
        facts[SCALARS - 1] *= sign
        given = sign * state.phi, sign * w, np.tile(facts, (3, 1)), np.tile(relative_strengths(problem), (3, 1))
        far = None if near is None else torch.matrix_power(near, 4)
        return model(Scene(*map(torch.tensor, given), near, far)).detach().numpy()

    found = make_agent("generalist", weights=weights_of(model)).act(state)
    np.testing.assert_allclose(saturated(found), saturated(answer(1) - answer(-1)), atol=1e-7)


@pytest.mark.parametrize("name", ["generalist", "lead", "diffused"])
@pytest.mark.parametrize("graph", [False, True])
def test_symmetries(name, graph):
    generator, agent = np.random.default_rng(0), make_agent(name)
    A, order, theta = generator.random((13, 13)) < 0.3, generator.permutation(13), start(0, 13)
    problem = Problem(omega=generator.normal(0, 0.3, 13), coupling=A if graph else None, normalization="degree")

    def act(theta, **changes):
        return saturated(agent.act(State.from_phases(theta, replace(problem, **changes))))[0]

    expected, renamed = act(theta), {"coupling": A[order][:, order]} if graph else {}
    np.testing.assert_allclose(act(theta + 1, omega=problem.omega + 5), expected, atol=1e-6)
    np.testing.assert_allclose(act(-theta, omega=-problem.omega), -expected, atol=1e-6)
    np.testing.assert_allclose(act(theta[order], omega=problem.omega[order], **renamed), expected[order], atol=1e-6)
    np.testing.assert_allclose(act(theta, K=3, P=9, omega=3 * problem.omega), expected, atol=1e-6)


def test_training_on_the_cpu_fuses_adam_and_resumes(cli, monkeypatch):
    torch = pytest.importorskip("torch")
    made, adam = [], torch.optim.Adam
    monkeypatch.setattr(torch.optim, "Adam", lambda *rest, **options: made.append(adam(*rest, **options)) or made[-1])
    command = "train generalist --steps 2 --batch 50 --first-lessons 1 --iterations 2 --validations 0 --device cpu"
    assert [cli(f"{command} --out g.safetensors")[0] for _ in range(2)] == [0, 0]
    assert made[1].param_groups[0]["fused"] and {int(one["step"]) for one in made[1].state.values()} == {2}
