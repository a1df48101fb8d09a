"""Grid, against SciPy on the whole network's equations, and its laws."""

import runpy
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from own_systems import solved
from pypower.api import case9, case14, case24_ieee_rts, case39, case300, ppoption, runpf
from reference import ROOT

from sync_gym import ENV_ID, Problem, ProblemWarning, State, UnsupportedProblem, evaluate, get_track
from sync_gym.agents import make_agent
from sync_gym.systems import Grid
from sync_gym.tracks import track_of

IEEE = runpy.run_path(str(ROOT / "docs/tools/ieee39.py"))
TRACK = get_track("grid").problem()


def awkward():
    """Gaps in the numbers, shuffled rows, a phase shifter, two generators at a bus, and parts out of service."""
    case = {name: value for name, value in case14().items() if name != "gencost"}
    case["gen"] = np.vstack([case["gen"], case["gen"][1], case["gen"][2]])[[3, 5, 0, 6, 1, 2, 4]]
    case["gen"][3, 7], case["gen"][1, 1], case["branch"][4, 10], case["branch"][7, 9] = 0, 15, 0, 3
    case["bus"] = np.vstack([case["bus"], [15, 4, 5, 1, 0, 0, 1, 1, 0, 0, 1, 1.1, 0.9]])[::-1]
    for name, columns in (("bus", 1), ("gen", 1), ("branch", 2)):
        case[name][:, :columns] *= 10
    return case


class Unreduced:
    """Every bus is kept, and the network is solved anew at each instant. Only the power flow is PYPOWER's."""

    def __init__(self, case, H, xd, frequency=60, damping=0.2):
        flow = runpf(case, ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=1e-11))[0]
        bus, gen = flow["bus"][flow["bus"][:, 1] != 4], flow["gen"][flow["gen"][:, 7] > 0]
        row, V = {number: at for at, number in enumerate(bus[:, 0])}, bus[:, 7] * np.exp(1j * np.radians(bus[:, 8]))
        self.Y = np.diag(((bus[:, 2] - 1j * bus[:, 3]) / abs(V) ** 2 + bus[:, 4] + 1j * bus[:, 5]) / 100)
        for line in flow["branch"][flow["branch"][:, 10] > 0]:
            ends, y = [row[line[0]], row[line[1]]], 1 / (line[2] + 1j * line[3])
            tap, shunted = (line[8] or 1) * np.exp(1j * np.radians(line[9])), y + 0.5j * line[4]
            self.Y[np.ix_(ends, ends)] += [[shunted / abs(tap) ** 2, -y / tap.conjugate()], [-y / tap, shunted]]
        self.at, self.x = np.eye(len(bus))[[row[number] for number in gen[:, 0]]], 1j * np.array(xd)
        self.E = self.at @ V + self.x * np.conj((gen[:, 1] + 1j * gen[:, 2]) / 100 / (self.at @ V))
        self.Pm, self.M, self.damping = gen[:, 1] / 100, np.array(H) / (np.pi * frequency), damping

    def rates(self, theta, w, u=0, fault=None):
        e, Y = abs(self.E) * np.exp(1j * theta), self.Y + np.diag(self.at.T @ (1 / self.x))
        if fault is not None:
            Y[fault, fault] += 1 / 1e-4j
        V = self.at @ np.linalg.solve(Y, self.at.T @ (e / self.x))
        return w, (self.Pm - (e * np.conj((e - V) / self.x)).real + u) / self.M - self.damping * w

    def start(self, seed):
        rng = np.random.default_rng(seed)
        bus, time = rng.integers(len(self.Y)), rng.uniform(0.05, 0.15)
        return solved(lambda theta, w: self.rates(theta, w, 0, bus), [np.angle(self.E), 0 * self.M], time)


def test_the_shipped_data_is_what_its_command_makes():
    made, shipped = Grid.from_case(case39(), IEEE["H"], IEEE["XD"]), Grid()
    assert track_of(replace(TRACK, system=made)) == "grid"
    for name in ("Y", "E", "from_bus", "to_bus", "impedance"):
        np.testing.assert_allclose(getattr(made.case, name), getattr(shipped.case, name), atol=1e-8)
    np.testing.assert_allclose(abs(shipped.E[:3]), [1.1001, 1.2367, 1.1505], atol=5e-5)
    np.testing.assert_allclose(np.degrees(np.angle(shipped.E[:3])), [-3.52, 22.90, 17.56], atol=5e-3)


@pytest.mark.parametrize(
    ("case", "engine"), [(case39, "numpy"), (case39, "jax"), (awkward, "torch"), (case24_ieee_rts, "numpy")]
)
def test_a_fault_and_the_swings_after_it_match_the_unreduced_network(case, engine):
    count, rng = int((case()["gen"][:, 7] > 0).sum()), np.random.default_rng(0)
    H, xd, action = rng.uniform(10, 40, count), rng.uniform(0.04, 0.1, count), rng.uniform(-0.1, 0.2, count)
    true, grid = Unreduced(case(), H, xd, 50, 0.3), Grid.from_case(case(), H, xd, frequency=50, damping=0.3)
    env = gym.make(ENV_ID, system=grid, dt=0.002, control_dt=0.5, dwell=1, engine=engine).unwrapped
    for seed in (1, 2):
        env.reset(seed=seed)
        info = env.step(action)[4]
        theta, w = solved(lambda theta, w: true.rates(theta, w, action), true.start(seed), 0.5)
        np.testing.assert_allclose([env.variables["theta"], env.variables["w"]], [theta, w], atol=1e-4)
        rms = np.sqrt(np.mean((w - np.average(w, weights=H)) ** 2))
        assert info["margin"] == pytest.approx(0.02 - rms / (2 * np.pi), abs=1e-5)


def test_greedy_and_the_stiffness_are_the_true_slopes():
    grid, nudges = Grid(), 1e-6 * np.eye(10)
    state = State.from_phases(np.angle(grid.E), TRACK)
    rest, w = np.angle(grid.E), state.variables["w"]
    margins = [grid.margin(TRACK, {"w": w + sign * nudges[::2] / grid.M}) for sign in (1, -1)]
    slopes = margins[0] - margins[1]
    np.testing.assert_allclose(make_agent("greedy").act(state)[0], slopes / np.linalg.norm(slopes), atol=1e-6)
    rates = grid.rate(TRACK, {"theta": rest + nudges, "w": 0 * nudges}, 0 * nudges)["w"]
    np.testing.assert_allclose(-(rates * grid.M).T / 1e-6, grid.stiffness(), atol=1e-4)


@pytest.mark.parametrize(
    "problem",
    [
        TRACK,
        replace(TRACK, inputs=np.eye(10)[:, ::2] + 0.1, system=Grid(damping=0.0), t_max=12),
        get_track("grid").problem(system=Grid.from_case(case9(), [23, 6, 3], [0.06, 0.12, 0.18]), inputs=[1], P=0.01),
    ],
)
def test_lqr_beats_droop_which_beats_no_control(problem):
    lqr, droop = (evaluate(make_agent(name), problem, "select:6") for name in ("lqr", "droop"))
    none = evaluate(make_agent("none"), replace(problem, t_max=12), "select:6")
    assert lqr.reached.all() and lqr.mean < droop.mean < none.mean


def test_the_laws_run_held_and_on_torch_and_forgive_a_whole_turn():
    problem = replace(TRACK, t_max=6)
    for agent in (make_agent("lqr", control_dt=0.1), make_agent("droop", local=True, control_dt=0.05)):
        found = evaluate(agent, problem, range(4))
        assert found.reached.any()
        np.testing.assert_allclose(evaluate(agent, problem, range(4), engine="torch").times, found.times)
    theta = np.angle(Grid().E) + 0.01 * np.arange(10)
    turned = State.from_phases(theta + 3 + 2 * np.pi * np.arange(10), TRACK)
    lqr = make_agent("lqr")
    np.testing.assert_allclose(lqr.act(turned), lqr.act(State.from_phases(theta, TRACK)), atol=1e-9)
    with pytest.raises(UnsupportedProblem, match="a phase response"):
        lqr.prepare(replace(TRACK, response="sine"))


@pytest.mark.parametrize(
    "change",
    [{"K": 2}, {"r_target": 0.9}, {"omega_mean": 1}, {"omega": np.ones(10)}, {"goal": "desync"}, {"phase_lag": 1}],
)
def test_a_grid_refuses_what_it_would_ignore(change):
    with pytest.raises(ValueError, match="Grid"):
        Problem(system=Grid(), **change)


def test_a_grid_gives_its_size_and_goes_into_a_saved_spec():
    grid = Grid.from_case(awkward(), 10, 0.1, tolerance=0.05)
    assert grid.buses == (60, 20, 10, 20, 30, 80) and grid.at_buses([20, 80]) == [1, 5]
    env = gym.make(ENV_ID, system=grid)
    again = gym.make(EnvSpec.from_json(env.spec.to_json()))
    assert again.unwrapped.problem == env.unwrapped.problem and env.unwrapped.problem.N == 6
    np.testing.assert_array_equal(again.reset(seed=0)[0], env.reset(seed=0)[0])
    with pytest.raises(ValueError, match="sizes disagree"):
        Problem(N=5, system=grid)
    with pytest.raises(ValueError, match="40 is none of"):
        grid.at_buses([40])


def test_a_grid_that_is_unstable_at_rest_is_warned_of():
    with pytest.warns(ProblemWarning, match="unstable even at rest"):
        Problem(system=Grid.from_case(case300(), 10, 0.1))


@pytest.mark.parametrize("case", [case9, case24_ieee_rts, case39])
def test_the_tracks_batteries_stay_with_its_own_grid(case):
    track, grid = get_track("grid"), Grid.from_case(case(), 5, 0.05)
    assert track.problem(system=grid) == track.problem(system=grid, inputs=None)
    assert gym.make(ENV_ID, track="grid", system=grid).action_space.shape == (len(grid.buses),)
    assert track.problem(system=grid, inputs=[1]).inputs == (1,)
    assert track.problem(system=Grid(damping=1)).inputs == track.problem().inputs == (0, 2, 4, 6, 8)
