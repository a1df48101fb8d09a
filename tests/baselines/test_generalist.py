"""The compiled generalist against its torch statement, its symmetries, few inputs, and its reserve."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from reference import DATA, random_problem, saturated, start

from sync_gym import Problem, State, UnsupportedProblem, evaluate, get_track
from sync_gym._support.files import load_arrays
from sync_gym.agents import make_agent
from sync_gym.agents._foresight import COSTATES, normalized
from sync_gym.agents.checkpoint import save_agent
from sync_gym.agents.constants import data_file, generalist_reserve
from sync_gym.agents.generalist_senses import SCALARS, facts_of, relative_strengths
from sync_gym.agents.scales import averaging, scales_of

PLAIN = {"inputs": None, "response": None, "goal": "sync"}
BRIEF = "--batch 50 --first-lessons 1 --iterations 2 --validations 0 --reserve-seeds 0-1"


def unit(rows):
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def within_60_degrees(commands, axes):
    """Axes shorter than 1 turn a command only in part."""
    shares, commands, axes = np.minimum((axes * axes).sum(axis=1, keepdims=True), 1), unit(commands), unit(axes)
    cos = (commands * axes).sum(axis=1, keepdims=True)
    return commands + shares * axes * np.maximum(np.sqrt(abs(1 - cos * cos) + 1e-6) * np.tan(np.pi / 6) - cos, 0)


def torch_answer(model, state, few):
    """The network's direction, with its mirror image's joined to it, and the sights."""
    import torch

    from sync_gym.baselines._foresight import foresee
    from sync_gym.baselines.generalist_model import Situations

    problem, rows = normalized(state.problem), (len(state.r), 1)
    w = (state.omega - state.omega.mean(axis=1, keepdims=True)) / scales_of(problem).rate
    near = problem.coupling and torch.tensor(averaging(problem.coupling).toarray())

    def answer(sign):
        facts = facts_of(problem)
        facts[SCALARS - 1] *= sign
        given = sign * state.phi, sign * w, np.tile(facts, rows), np.tile(relative_strengths(problem), rows)
        far = None if near is None else torch.matrix_power(near, 4)
        sights = torch.tensor(foresee(problem, *given[:2])) if few else None
        return model(Situations(*map(torch.tensor, given), near, far, sights)).detach().numpy()

    return answer(1) - answer(-1), foresee(problem, state.phi, w)


@pytest.mark.parametrize("few", [False, True])
@pytest.mark.parametrize("seed", range(8))
def test_compiled_agent_is_the_torch_model(seed, few):
    torch = pytest.importorskip("torch")
    from sync_gym.baselines.generalist_model import GeneralistModel
    from sync_gym.baselines.run import weights_of

    torch.manual_seed(seed)
    model, problem = GeneralistModel(few).double(), random_problem(seed, **PLAIN)
    if few:
        problem = replace(problem, inputs=start(seed, (problem.N, 3)) - 2 if seed % 3 else range(0, problem.N, 3))
    torch.nn.init.normal_(model["head"].weight, std=0.5 if few else 0.03)
    state, weights = State.from_phases(start(seed, (3, problem.N)), problem), weights_of(model)
    direction, sights = torch_answer(model, state, few)
    if few:
        weights = weights_of(GeneralistModel()) | {f"few_{name}": value for name, value in weights.items()}
        B = problem.actuation.matrix if seed % 3 else np.eye(problem.N)[:, ::3]
        B = B / np.linalg.norm(B, 2)
        expected = within_60_degrees(direction @ B, (2 * sights[:, COSTATES] + sights[:, COSTATES + 1]) @ B)
    else:
        expected = saturated(direction)
    found = make_agent("generalist", weights=weights).act(state)
    np.testing.assert_allclose(unit(found), unit(expected), atol=1e-6)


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
    command = f"train generalist --steps 2 --few-steps 2 {BRIEF} --device cpu"
    assert [cli(f"{command} --out g.safetensors")[0] for _ in range(2)] == [0, 0]
    assert made[1].param_groups[0]["fused"] and {int(one["step"]) for one in made[1].state.values()} == {2}


def shipped_weights():
    return load_arrays(data_file("generalist.safetensors"), "sync-gym-agent", 2)[0]


@pytest.mark.parametrize(
    "fields",
    [
        {"coupling": nx.grid_2d_graph(6, 6), "inputs": range(0, 36, 7)},
        {"coupling": nx.barbell_graph(10, 2), "inputs": [3, 15]},
        {"coupling": nx.circular_ladder_graph(12), "inputs": 2 * np.eye(24, 6) + np.eye(24, 6, -15)},
    ],
)
def test_with_few_inputs_it_beats_greedy_on_graphs_that_it_never_saw(fields):
    problem = Problem(normalization="degree", P=4, t_max=60, **fields)
    ours, greedy = (evaluate(make_agent(name), problem, range(24)).mean for name in ("generalist", "greedy"))
    assert ours < 0.95 * greedy


def test_with_few_inputs_it_does_not_amplify_rounding():
    # Or its row would not verify on another processor.
    problem, theta = get_track("pinned").problem(), start(0, (32, 100))
    first, second = (evaluate(make_agent("generalist"), problem, theta0=one) for one in (theta, theta * (1 + 1e-15)))
    assert np.percentile(np.abs(first.final_r - second.final_r), 90) < 1e-8


def test_weights_from_before_few_inputs_act_the_same_and_decline_them():
    earlier = {name: value for name, value in shipped_weights().items() if not name.startswith(("few_", "reserve"))}
    agent, state = make_agent("generalist", weights=earlier), marginal_state()
    np.testing.assert_array_equal(agent.act(state), make_agent("generalist", reserve=0).act(state))
    with pytest.raises(UnsupportedProblem, match="these weights of generalist need an input for each"):
        evaluate(agent, get_track("pinned").problem(), [0])


def marginal_state(**changes):
    return State.from_phases(start(0, (3, 100)), get_track("marginal").problem(**changes))


def test_a_reserve_hides_power_only_where_the_target_cannot_be_held():
    def act(reserve, **changes):
        return saturated(make_agent("generalist", reserve=reserve).act(marginal_state(**changes)))

    np.testing.assert_allclose(act(0.5, omega_std=0.6), act(0, omega_std=0.6, P=0.5), atol=1e-9)
    assert np.abs(act(0.5, omega_std=0.6) - act(0, omega_std=0.6)).max() > 1e-3
    np.testing.assert_array_equal(act(0.5, omega_std=0.1), act(0, omega_std=0.1))


@pytest.mark.slow
def test_the_shipped_reserve_saves_misses():
    problem, seeds = get_track("marginal").problem(t_max=12), range(10**6, 10**6 + 400)
    careful, rash = (evaluate(make_agent("generalist", reserve=one), problem, seeds) for one in (None, 0))
    assert generalist_reserve() > 0 and careful.reached.sum() >= rash.reached.sum() + 15


def test_training_ends_by_fitting_the_reserve_and_stores_it(cli, monkeypatch):
    pytest.importorskip("torch")
    asked = []

    def mean_time(problem, seeds):
        asked.append((problem.describe(), seeds.tolist()))
        return lambda agent: abs(agent.reserve - 0.3)

    monkeypatch.setattr("sync_gym.baselines.constants.mean_time", mean_time)
    start_from = f"--start {data_file('generalist.safetensors')} --steps 0 --few-steps 0"
    assert cli(f"train generalist {start_from} {BRIEF} --out g.safetensors")[0] == 0
    assert asked == [(get_track("marginal").problem().describe(), [0, 1])]
    assert make_agent("g.safetensors").reserve == 0.3 and make_agent("g.safetensors", reserve=0.1).reserve == 0.1
    stored = load_arrays("g.safetensors", "sync-gym-agent", 2)[0]
    np.testing.assert_equal(stored, shipped_weights() | {"reserve": 0.3})


def test_training_mends_two_spoilt_networks(cli):
    torch = pytest.importorskip("torch")
    from sync_gym.baselines.generalist_model import GeneralistModel
    from sync_gym.baselines.run import weights_of

    torch.manual_seed(0)
    full, few = (weights_of(GeneralistModel(few)) for few in (False, True))
    full["head.bias"][0], few["head.bias"][0] = 3, -1.3  # nearly greedy, and mostly the wrong way
    save_agent("spoilt.safetensors", "generalist", full | {f"few_{name}": value for name, value in few.items()})
    steps = "--steps 80 --few-steps 80 --learning-rate 0.02 --batch 200 --iterations 12"
    assert cli(f"train generalist {BRIEF} {steps} --start spoilt.safetensors --out g.safetensors")[0] == 0
    before, after = (evaluate(make_agent(f"{one}.safetensors"), Problem(N=10), "select:24") for one in ("spoilt", "g"))
    assert after.mean < 0.985 * before.mean  # the worst of five seeds reaches 0.965

    # The agent restrains a wrong answer, so the second network is compared with the expert directly.
    state = State.from_phases(start(0, (24, 10)), Problem(N=10, inputs=[0, 1, 2], P=4))
    aims = unit(np.array([plan[0] for plan in make_agent("expert", laws=()).plan(state.theta, state.problem)]))

    def agreement(name):
        model, stored = GeneralistModel(True).double(), load_arrays(f"{name}.safetensors", "sync-gym-agent", 2)[0]
        model.load_state_dict({key: torch.tensor(stored[f"few_{key}"]) for key in few})
        return (unit(torch_answer(model, state, True)[0][:, :3]) * aims).sum(axis=1).mean()

    assert agreement("spoilt") < 0 and agreement("g") > 0.3


def test_a_version_2_file_opens_with_its_reserve():
    agent, state = make_agent(DATA / "agent-v2.safetensors"), State.from_phases(start(0, 5), Problem(N=5))
    assert agent.reserve == 0.25
    np.testing.assert_allclose(agent.act(state), make_agent("geometric", rho=0.6).act(state), atol=0.02)
