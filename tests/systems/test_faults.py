"""A faulty system gets an error that names its method and the cause, and never a score."""

from dataclasses import dataclass, replace

import gymnasium as gym
import numpy as np
import pytest
from array_api_compat import array_namespace
from own_systems import Counting, Inertia

from sync_gym import ENV_ID, EnvAgent, FaultySystem, PolicyAgent, Problem, ProblemWarning, System, evaluate
from sync_gym._engines import copied
from sync_gym.agents import make_agent
from sync_gym.functional import order

GREEDY, PHASES = make_agent("greedy"), np.arange(4.0)


def broken(method, function):
    """`function` takes the method's arguments after `problem`."""
    return Problem(N=4, dt=0.05, system=type("Mine", (Inertia,), {method: lambda _, __, *rest: function(*rest)})())


def in_place(state, u):
    u *= 2
    return {"theta": u}


def reassigning(state, u):
    state["theta"] = state["theta"] + 1
    return {"theta": u}


def forgetful(state):
    state["w"] = 0 * state["w"]
    return {}


FAULTS = [
    ("start", lambda rng: 1 / 0, r"raised ZeroDivisionError.*test_faults.py, line \d+"),
    ("start", lambda rng: {"x": PHASES}, 'with "theta"'),
    ("start", lambda rng: {"theta": np.zeros(5)}, r"shape \(4,\)"),
    ("start", lambda rng: {"theta": PHASES, "w": PHASES * np.nan}, '"w" must be finite'),
    ("start", lambda rng: {"theta": PHASES, "w": PHASES * 1j}, "real numbers"),
    ("start", lambda rng: {"theta": PHASES, "omega": PHASES}, "the engine supplies"),
    ("start", lambda rng: {"theta": np.random.random(4), "w": PHASES}, "draw only from rng"),
    ("start", lambda rng: {"theta": PHASES, "w": np.zeros(rng.integers(1, 99))}, "shape"),
    ("rate", lambda state, u: state["x"], r"raised KeyError.*test_faults.py, line \d+"),
    ("rate", lambda state, u: u, "must return a dict"),
    ("rate", lambda state, u: {"thetas": u}, "'thetas', which is no variable"),
    ("rate", lambda state, u: {"theta": u[0]}, r'shape \(4,\) for "theta", not \(3, 4\)'),
    ("rate", lambda state, u: {"theta": u[:, :1]}, "shape"),
    ("rate", lambda state, u: {"theta": u * 1j}, "real numbers"),
    ("rate", lambda state, u: {"theta": u + np.sin(state["theta"]).mean(axis=0)}, "mixes the episodes"),
    ("rate", lambda state, u: {"theta": u + state["w"].mean(), "w": u}, "mixes the episodes"),
    ("rate", lambda state, u: {"theta": u + np.random.random(u.shape)}, "random numbers"),
    ("rate", lambda state, u: {"theta": u + np.sqrt(0.94 - order(state["theta"]))[:, None]}, "NaN or inf on seed [78]"),
    (
        "rate",
        lambda state, u: {"theta": u} | ({"w": u} if order(state["theta"]).max() > 0.94 else {}),
        "same variables",
    ),
    ("rate", in_place, "changes u"),
    ("rate", reassigning, r'changes state\["theta"\]'),
    ("margin", lambda state: np.cos(state["theta"]), r"shape \(3, 4\)"),
    ("margin", lambda state: np.cos(state["theta"]).mean(axis=1) > 0.9, "booleans"),
    ("margin", lambda state: np.cos(state["theta"][:, 0]) - np.cos(state["theta"]).max() - 1, "mixes the episodes"),
    ("margin", lambda state: np.nan * state["w"][:, 0], "NaN or inf at the start of seed 7"),
    ("margin", lambda state: np.sqrt(0.1 - abs(state["w"]).max(axis=1)) - 9, "NaN or inf on seed [78] at t"),
    ("observe", lambda state: state["w"][:, 0], "shape"),
    ("observe", lambda state: state["theta"] - state["theta"].mean(), "mixes the episodes"),
    ("after_step", lambda state: None, "must return a dict"),
    ("after_step", lambda state: {"w": state["w"][:, 0]}, "shape"),
    ("after_step", forgetful, "did not return it"),
    ("ascent", lambda state: np.sin(state["theta"]), "not the push that raises the margin fastest"),
]


@pytest.mark.parametrize(
    ("method", "function", "cause"), FAULTS, ids=[f"{one[0]}-{at}" for at, one in enumerate(FAULTS)]
)
def test_a_fault_is_named(method, function, cause):
    with pytest.raises(FaultySystem, match=rf"^Mine\.{method} .*{cause}"):
        evaluate(GREEDY, broken(method, function), [7, 8])


@pytest.mark.filterwarnings("ignore::sync_gym.ProblemWarning")
def test_rows_that_mix_only_late_in_an_episode_are_found():
    def rate(state, u):
        return {"w": 1, "theta": (state["w"] > 2) * np.sin(state["theta"]).mean()}

    with pytest.raises(FaultySystem, match="mixes the episodes"):
        evaluate(make_agent("none"), broken("rate", rate), range(4))


def test_rows_that_mix_through_a_condition_that_all_meet_in_the_end_are_found():
    def rate(state, u):
        return {"theta": u * (1 + (order(state["theta"]) > 0.94).any())}

    with pytest.raises(FaultySystem, match=r"Mine\.rate mixes the episodes"):
        evaluate(GREEDY, replace(broken("rate", rate), P=9, N=12), range(4))


@pytest.mark.filterwarnings("ignore::sync_gym.ProblemWarning")
@pytest.mark.parametrize("engine", ["numpy", "torch", "jax"])
@pytest.mark.parametrize("agent", [make_agent("none"), lambda state: state.phi, PolicyAgent(lambda seen: seen[:, :40])])
def test_divergence_is_an_error_and_never_a_miss(agent, engine):
    with pytest.raises(FaultySystem, match=r"on seed 12 diverged.*dt = 0.05 is too long.*Inertia.rate"):
        evaluate(agent, Problem(N=40, dt=0.05, system=Inertia(mass=0.015)), [12], engine=engine)


def test_an_environment_reports_divergence_and_a_bad_observation():
    env = gym.make(ENV_ID, N=40, dt=0.05, control_dt=5, system=Inertia(mass=0.015))
    env.reset(seed=3)
    with pytest.raises(FaultySystem, match="on seed 3 diverged"):
        env.step(np.zeros(40))
    problem = broken("observe", lambda state: np.sqrt(0.1 - abs(state["w"])))
    for agent in (PolicyAgent(np.cos), EnvAgent(np.cos, gym.make(ENV_ID, problem=problem))):
        with pytest.raises(FaultySystem, match=r"Mine\.observe gave NaN"):
            evaluate(agent, problem, [0])


def test_a_step_that_is_stable_but_rough_gets_a_warning():
    @dataclass(frozen=True)
    class Stiff(System):
        def rate(self, problem, state, u):
            return {"theta": u - 300 * np.sin(state["theta"])}

    with pytest.warns(ProblemWarning, match="dt = 0.05 seems too long for Stiff"):
        evaluate(GREEDY, Problem(N=4, dt=0.05, t_max=0.1, system=Stiff()), [0])


@pytest.mark.filterwarnings("ignore:__array_wrap__")
@pytest.mark.parametrize("engine", ["torch", "jax"])
def test_a_system_for_one_library_runs_there_and_is_refused_elsewhere(engine):
    xp = pytest.importorskip("torch" if engine == "torch" else "jax.numpy")

    def made(xp):
        return broken("rate", lambda state, u: {"theta": u - xp.sin(state["theta"] - xp.mean(xp.cos(u), 1)[:, None])})

    with pytest.raises(FaultySystem, match=r"Mine\.rate"):
        evaluate(GREEDY, made(xp), range(2))
    with pytest.raises(FaultySystem, match=rf"Mine\.rate raised.*the {engine} engine.*array_namespace"):
        evaluate(GREEDY, made(np), range(2), engine=engine)
    found = evaluate(make_agent("random"), made(xp), range(2), engine=engine)
    np.testing.assert_array_equal(found.times, evaluate(make_agent("random"), made(np), range(2)).times)


class ByHand(System):
    def __init__(self, J):
        self.J = J


@pytest.mark.parametrize(
    ("system", "cause"),
    [
        (Inertia, "pass an instance"),
        ("my.py:Mine", "subclass of"),
        (ByHand(1), "dataclass"),
        (Inertia({1}), "fields"),
        (type("Mine", (System,), {"rate": 0.1})(), "hides the method rate"),
    ],
)
def test_what_is_no_system_is_refused(system, cause):
    with pytest.raises(ValueError, match=cause):
        Problem(system=system)


@pytest.mark.parametrize(
    ("members", "fields", "cause"),
    [
        ({"rates": lambda *_: {}}, {}, r"Mine\.rates is never called by sync-gym; was rate meant"),
        ({"rate": lambda *_: {"theta": 1}}, {}, "seems to ignore the push u, which"),
        ({"rate": lambda *given: {"theta": given[3]}}, {"K": 2, "omega_std": 1}, "ignore the frequencies and K, which"),
        ({"rate": lambda *given: {"theta": given[3]}}, {"coupling": np.eye(4, k=1)}, "ignore coupling, which"),
        ({"margin": lambda *given: given[2]["theta"][:, 0] - 9}, {"K": 2, "r_target": 0.5}, "ignore r_target, which"),
    ],
)
def test_what_has_no_effect_gets_a_warning(members, fields, cause):
    with pytest.warns(ProblemWarning, match=cause):
        evaluate(GREEDY, Problem(N=4, t_max=0.01, system=type("Mine", (System,), members)(), **fields), [0])


@pytest.mark.parametrize(
    ("margin", "cause"),
    [
        (lambda r: 0.95 - r, "goal holds at each of a few trial starts"),
        (lambda r: np.maximum(r - 0.999, -0.001), "greedy may give no push"),
        (lambda r: 2e-8 * (r - 0.95), "greedy may give no push"),
    ],
)
def test_a_margin_that_would_mislead_gets_a_warning(margin, cause):
    with pytest.warns(ProblemWarning, match=cause):
        evaluate(GREEDY, broken("margin", lambda state: margin(order(state["theta"]))), [0])


@pytest.mark.filterwarnings("error::sync_gym.ProblemWarning")
@pytest.mark.parametrize("P", [0, 1])
def test_a_push_on_the_frequencies_gets_no_warning(P):
    def rate(_, problem, state, u):
        return {"theta": state["omega"], "omega": 5 * (u - state["omega"])}

    problem = Problem(N=4, P=P, dt=0.05, t_max=9, system=type("Mine", (System,), {"rate": rate})())
    assert evaluate(GREEDY, problem, [0]).reached[0] == bool(P)


@dataclass(frozen=True)
class Remembering(System):
    """Keeps the last phases, with a slip that `how` names."""

    how: str = ""
    histories = ("past",)

    def after_start(self, problem, state):
        shift = state["theta"].mean() * (self.how == "mixes")
        return {
            "past": state["theta"] + shift,
            "last": state["theta"][0] if self.how == "unbatched" else state["theta"],
        }

    def after_step(self, problem, state):
        past, row = state["past"], np.arange(len(state["row"])) if self.how == "ignores row" else state["row"]
        last, past[row] = past[row], state["theta"]
        return {"past": past + (self.how == "spills"), "last": last}


@pytest.mark.parametrize(
    ("how", "cause"),
    [
        ("mixes", "after_start gives another"),
        ("unbatched", "a row for each episode"),
        ("ignores row", "index a history by"),
        ("spills", "outside the rows"),
    ],
)
def test_a_slip_in_a_history_is_named(how, cause):
    env = gym.make(ENV_ID, N=5, system=Remembering(), dt=0.05).unwrapped
    env.reset(seed=0)
    before = env.variables["theta"]
    env.step(np.ones(5))
    np.testing.assert_array_equal(env.variables["last"], before)
    with pytest.raises(FaultySystem, match=cause):
        gym.make(ENV_ID, N=5, system=Remembering(how))


@dataclass(frozen=True)
class Switching(System):
    """After t = 0.5, a brake that starts as `first` becomes 0.9."""

    first: object = 0

    def start(self, problem, rng):
        return super().start(problem, rng) | {"t": 0.0, "brake": self.first}

    def rate(self, problem, state, u):
        xp = array_namespace(u)
        return super().rate(problem, state, u * (1 - xp.astype(state["brake"], u.dtype)[:, None])) | {"t": 1}

    def after_step(self, problem, state):
        xp, is_due = array_namespace(state["t"]), abs(state["t"] - 0.55) < 0.01
        return (
            {"brake": xp.where(is_due, 0 * state["t"] + 0.9, state["brake"] + 0 * state["t"])} if is_due.any() else {}
        )


@pytest.mark.parametrize("engine", ["numpy", "torch"])
@pytest.mark.parametrize("first", [0, False])
def test_a_whole_number_may_become_a_float_late(first, engine):
    problem, expected = (Problem(N=4, dt=0.05, system=Switching(one)) for one in (first, 0.0))
    for agent in (GREEDY, make_agent("greedy", control_dt=0.1)):
        found, true = evaluate(agent, problem, range(3), engine=engine), evaluate(agent, expected, range(3))
        np.testing.assert_allclose([found.times, found.final_r], [true.times, true.final_r], atol=1e-7)
    env = gym.make(ENV_ID, problem=problem, control_dt=1, engine=engine).unwrapped
    env.reset(seed=0), env.step(np.zeros(4))
    assert env.variables["brake"] == copied(env.simulation.episodes).variables["brake"] == 0.9


@dataclass(frozen=True)
class Pulsed(System):
    """The push and the coupling act only in the second half of each unit of time. The push must pass two lags."""

    def start(self, problem, rng):
        return super().start(problem, rng) | {"t": 0.0, "w": np.zeros(problem.N), "a": np.zeros(problem.N)}

    def rate(self, problem, state, u):
        is_on = state["t"][:, None] % 1 > 0.5
        pull = is_on * super().rate(problem, state, 0 * u)["theta"]
        return {
            "theta": pull + state["w"],
            "w": 5 * (state["a"] - state["w"]),
            "a": 5 * (is_on * u - state["a"]),
            "t": 1,
        }


@pytest.mark.filterwarnings("error::sync_gym.ProblemWarning")
def test_a_pulsed_system_gets_no_warning_and_greedy_uses_its_pulses():
    problem = Problem(N=4, K=0.1, P=4, dt=0.02, t_max=8, system=Pulsed())
    expected = evaluate(lambda state: -np.sin(state.phi), problem, range(2))
    np.testing.assert_allclose(evaluate(GREEDY, problem, range(2)).times, expected.times, atol=0.021)
    assert expected.reach_rate == 1


@pytest.mark.filterwarnings("error::sync_gym.ProblemWarning")
def test_noise_and_chosen_phases_that_after_step_discards_get_a_warning():
    class Planar(System):
        def start(self, problem, rng):
            theta = super().start(problem, rng)["theta"]
            return {"theta": theta, "x": np.cos(theta), "y": np.sin(theta)}

        def rate(self, problem, state, u):
            return {"x": -u * state["y"], "y": u * state["x"]}

        def after_step(self, problem, state):
            return {"theta": np.arctan2(state["y"], state["x"])}

    def law(state):
        return -np.sin(state.phi)

    problem = Problem(N=4, dt=0.05, t_max=0.5, system=Planar())
    with pytest.warns(ProblemWarning) as caught:
        evaluate(law, replace(problem, noise=0.3), theta0=np.arange(4))
    assert sum("the noise has no effect" in str(one.message) or "theta0" in str(one.message) for one in caught) == 2
    evaluate(law, replace(problem, noise=0.3, system=Counting()), theta0=np.arange(4))
