"""Costs, measures, problems without a goal, and systems without "theta"."""

import math
import warnings
from dataclasses import dataclass, replace

import gymnasium as gym
import numpy as np
import pytest
from own_costs import Point, Steady, Tracker, posed
from scipy.integrate import quad

from sync_gym import (
    ENV_ID,
    AgentError,
    EnvAgent,
    Family,
    FaultySystem,
    PolicyAgent,
    Problem,
    ProblemWarning,
    Sensor,
    System,
    UnsupportedProblem,
    evaluate,
)
from sync_gym._scoring.cautions import cautions
from sync_gym.agents import make_agent
from sync_gym.systems import Grid
from sync_gym.wrappers import GraphObservation, HarmonicAction, PotentialShaping, SignalObservation

pytestmark = pytest.mark.filterwarnings("error::sync_gym.ProblemWarning")
LEAKY = posed(Tracker(leak=1.0), goal="none")
LEAKY_COST = quad(lambda t: (0.5 * (1 - math.exp(-t)) - 1) ** 2 + 0.25, 0, 2)[0]  # under u = 0.5
LEAKY_X = 0.5 * (1 - (1 - math.exp(-2)) / 2)


def on_numpy(agent, problem, seeds=(0,), **keywords):
    return evaluate(make_agent(agent) if isinstance(agent, str) else agent, problem, seeds, engine="numpy", **keywords)


@pytest.mark.parametrize(
    ("engine", "asked"),
    [
        ("numpy", {}),
        ("numba", {}),
        ("numba", {"pure": True}),
        ("numba", {"control_dt": 0.1}),
        ("torch", {}),
        ("jax", {}),
        ("jax", {"pure": True}),
    ],
)
def test_cost_and_measures_are_integrated_to_fourth_order(engine, asked):
    pytest.importorskip(engine)
    result = evaluate(Steady(0.5, **asked), LEAKY, range(2), engine=engine)
    assert result.engine == engine and result.reach_rate == 1 and (result.times == 2).all()
    np.testing.assert_allclose([result.mean, *result.costs], LEAKY_COST, rtol=1e-7)
    np.testing.assert_allclose([result.measures["x"], result.measures["u"]], [[LEAKY_X] * 2, [0.5] * 2], rtol=1e-6)


def test_a_cost_ends_at_the_goal_and_a_miss_pays_until_t_max():
    reached, missed = (on_numpy(Steady(u), posed(Point())) for u in (1.9, 0.25))
    assert reached.times == pytest.approx([0.55]) and reached.costs == pytest.approx([0.55 * (1 + 1.9**2)])
    assert not missed.reached[0] and missed.costs == pytest.approx([2 * (1 + 0.25**2)])


@pytest.mark.parametrize("engine", ["core", "numpy"])
def test_by_default_the_cost_is_the_time_to_the_last_bit(engine):
    result = evaluate(make_agent("greedy"), Problem(N=4, t_max=1.234, dt=0.01), range(12), engine=engine)
    assert 0 < result.reach_rate < 1 and np.array_equal(result.costs, result.times) and result.measures == {}


def test_without_a_goal_greedy_lowers_the_cost_of_no_control_fastest():
    """So it runs to x = 1 at the upper limit, whatever that costs."""
    result = on_numpy("greedy", posed(Tracker(), goal="none", t_max=0.4))
    assert result.costs == pytest.approx([quad(lambda t: (2 * t - 1) ** 2 + 4, 0, 0.4)[0]])


def test_the_environments_reward_is_minus_the_cost():
    env = gym.make(ENV_ID, problem=LEAKY, control_dt=0.5, engine="numpy")
    env.reset(seed=0)
    steps = [env.step(np.array([0.25])) for _ in range(4)]
    assert [step[2:4] for step in steps] == [(False, False)] * 3 + [(False, True)]
    info = steps[-1][4]
    assert [-sum(step[1] for step in steps), info["cost"], info["mean_x"]] == pytest.approx(
        [LEAKY_COST] * 2 + [LEAKY_X]
    )
    assert info["is_success"] and "t_sync" not in info
    assert env.reset()[1]["cost"] == 0


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize("is_family", [False, True])
def test_the_vector_environment_matches_single_ones_through_restarts(mode, is_family):
    problem = replace(LEAKY, t_max=0.3, noise=0.3, burn_in=0.1)
    problem = Family(lambda rng, own=problem: replace(own, P=rng.uniform(4, 5))) if is_family else problem
    keywords = {"problem": problem, "control_dt": 0.1, "engine": "numpy"}
    native = gym.make_vec(ENV_ID, 2, autoreset_mode=mode, **keywords)
    singles = gym.vector.SyncVectorEnv([lambda: gym.make(ENV_ID, **keywords)] * 2, autoreset_mode=mode)
    np.testing.assert_array_equal(native.reset(seed=0)[0], singles.reset(seed=0)[0])
    for actions in np.random.default_rng(0).uniform(-0.5, 1, (8, 2, 1)):
        own, plain = native.step(actions), singles.step(actions)
        np.testing.assert_allclose(np.column_stack(own[:4]), np.column_stack(plain[:4]), atol=1e-12)
        assert own[4].keys() == plain[4].keys()
        np.testing.assert_allclose(own[4]["cost"], plain[4]["cost"], atol=1e-12)


def test_the_jax_environment_gives_the_same_costs_after_the_same_burn_in():
    jax = pytest.importorskip("jax")
    from sync_gym.envs.jax import make

    problem = replace(LEAKY, noise=0.3, burn_in=0.5)
    env, params = make(problem=problem, control_dt=2.0, starts=2)
    plain = gym.make(ENV_ID, problem=problem, engine="numpy")
    observation, state = env.reset_to(5)
    np.testing.assert_allclose(observation, plain.reset(seed=5)[0], atol=1e-6)
    with pytest.warns(ProblemWarning, match="the starts depend on noise"):
        quiet = params.replace(noise=0.0)
    state = state._replace(variables=state.variables | {"x": 0 * state.variables["x"]})
    *_, reward, done, info = env.step(jax.random.key(0), state, np.array([0.25]), quiet)
    assert done and info["truncated"] and info["is_success"]
    assert [-reward, info["step_x"]] == pytest.approx([LEAKY_COST, LEAKY_X], rel=1e-5)
    assert env.action_space().contains(env.action_space().sample(jax.random.key(1)))


def test_policies_are_scored_by_cost_through_wrappers():
    env = gym.make(ENV_ID, problem=LEAKY, control_dt=0.25, engine="numpy")
    wrapped = SignalObservation(PotentialShaping(env), 2)
    agents = [
        PolicyAgent(lambda seen: np.full((len(seen), 1), 0.25), env),
        EnvAgent(lambda seen: np.array([0.25]), wrapped),
        EnvAgent(lambda seen: np.array([0.25]), GraphObservation(env)),
    ]
    for agent in agents:
        assert on_numpy(agent, LEAKY, range(3)).mean == pytest.approx(LEAKY_COST) and not agent.assumptions
    wrapped.reset(seed=0)
    seen = [wrapped.step(np.array([1.0]))[0] for _ in range(2)][-1]
    np.testing.assert_allclose(seen, [6 * (1 - math.exp(-0.25)), 6 * (1 - math.exp(-0.5)), 1], rtol=1e-6)
    assert seen in wrapped.observation_space
    with pytest.raises(UnsupportedProblem, match="no goal"):
        HarmonicAction(env)


def test_a_wrapper_cannot_save_cost_by_ending_an_episode():
    class Quits(gym.Wrapper):
        def step(self, action):
            observation, reward, _, truncated, info = self.env.step(action)
            return observation, reward, True, truncated, info

    env = Quits(gym.make(ENV_ID, problem=LEAKY, engine="numpy"))
    with pytest.raises(AgentError, match="ended the episode early"):
        on_numpy(EnvAgent(lambda seen: np.zeros(1), env), LEAKY)


@dataclass(frozen=True)
class Spoiled(Point):
    """Its cost or its measure goes wrong for a while, as x passes `where`."""

    where: float = 0.5
    value: float = -1e-3
    method: str = "cost"

    def _spoiled(self, method, state):
        return np.where((abs(state["x"][:, 0] - self.where) < 0.1) & (method == self.method), self.value, 1.0)

    def cost(self, problem, state, u):
        return self._spoiled("cost", state)

    def measures(self, problem, state, u):
        return {"fine": 1, "odd": self._spoiled("measures", state)}


@pytest.mark.parametrize(
    ("system", "engine", "message"),
    [
        (Spoiled(where=0), "numpy", "Spoiled.cost is negative at a trial start"),
        (Spoiled(), "numpy", "Spoiled.cost is negative on seed 7 by t = "),
        (Spoiled(), "numba", "Spoiled.cost is negative on seed 7 by t = "),
        (Spoiled(value=math.nan), "numpy", "Spoiled.cost is NaN or inf on seed 7"),
        (Spoiled(value=math.inf, method="measures"), "numpy", 'Spoiled.measures gave NaN or inf for "odd" on seed 7'),
    ],
)
@pytest.mark.filterwarnings("ignore::sync_gym.ProblemWarning")
def test_a_bad_cost_is_an_error_even_if_the_total_looks_sound(system, engine, message):
    with pytest.raises(FaultySystem, match=message):
        evaluate(Steady(1.0, control_dt=0.5), posed(system), [7], engine=engine)


@pytest.mark.parametrize(
    ("method", "answer", "message"),
    [
        ("cost", lambda self, problem, state, u: u, "cost gave shape"),
        ("cost", lambda self, problem, state, u: u[:, 0] ** 2 + (u**2).mean(), "cost mixes the episodes"),
        ("measures", lambda self, problem, state, u: u, "measures must return a dict"),
        ("phases", lambda self, problem, state: state["x"][:, 0], "phases gave shape"),
        ("signal", lambda self, problem, state: state["x"][:, 0], "signal gave shape"),
        ("diffusion", lambda self, problem, state: {"theta": 1}, "diffusion returned 'theta', which is no variable"),
    ],
)
def test_a_faulty_method_is_named(method, answer, message):
    with pytest.raises(FaultySystem, match=message):
        on_numpy("none", posed(type("Mine", (Point,), {method: answer})(), noise=0.1))


class Still(System):
    """Its "theta" is only a dummy."""

    def start(self, problem, rng):
        return {"theta": np.arange(problem.N) * 2.0, "x": np.zeros(problem.N)}

    def rate(self, problem, state, u):
        return {"x": u}


def test_a_goal_or_a_sensor_on_phases_that_never_move_is_told():
    problem = Problem(N=3, system=Still(), t_max=0.1)
    assert any("never move its phases" in text for text in cautions(problem))
    with pytest.warns(ProblemWarning, match="never move its phases"):
        env = gym.make(ENV_ID, problem=problem, engine="numpy")
    with pytest.warns(ProblemWarning, match=r"sensor reads Still\.signal"):
        SignalObservation(env)


def test_what_needs_theta_or_a_goal_says_so():
    with pytest.raises(ValueError, match='Point has no variable "theta"'):
        on_numpy("none", posed(Point()), theta0=[[0.0]])
    with pytest.raises(FaultySystem, match="which variables the noise moves"):
        own = {name: getattr(Point, name) for name in ("start", "phases")} | {"rate": lambda _, p, state, u: {"x": u}}
        on_numpy("none", posed(type("Bare", (System,), own)(), noise=0.1))
    with pytest.raises(ValueError, match='the goal is "none"'):
        posed(Point(), goal="none", dwell=1)
    with pytest.warns(ProblemWarning, match="no goal and no cost"):
        assert on_numpy("greedy", Problem(N=3, goal="none", t_max=0.1)).mean == 0.1
    with pytest.raises(ValueError, match="N must be at least 2"):
        Problem(N=1)


@pytest.mark.parametrize("change", [{"goal": "none"}, {"limits": (-1, 1)}, {"burn_in": 0.1}])
def test_the_core_and_those_who_do_not_know_a_new_field_decline_it(change):
    problem = Problem(N=3, **change)
    with pytest.raises(UnsupportedProblem, match="the compiled core"):
        evaluate(make_agent("none"), problem, [0], engine="core")
    with pytest.raises(UnsupportedProblem):
        problem.require_only("an older agent", ("omega", "noise", "inputs", "goal", "dwell", "system"))
    assert problem.describe().keys() - Problem(N=3).describe().keys() == change.keys()


class Shaken(Point):
    def start(self, problem, rng):
        return {"x": np.zeros(problem.N), "y": np.zeros((problem.N, 2), int), "still": 0.0}

    def diffusion(self, problem, state):
        return {"y": 0 * state["y"] + np.array([2.0, 3.0]), "x": 0.5}


def test_noise_moves_each_variable_by_its_share():
    problem = posed(Shaken(), N=3, noise=0.4, goal="none", t_max=1, dt=0.25)
    ends = []
    for engine in ("numpy", "numba"):
        envs = gym.make_vec(ENV_ID, 2000, problem=problem, control_dt=0.75, engine=engine)
        envs.reset(seed=0)
        envs.step(np.zeros((2000, 3)))
        ends.append(np.hstack([envs.variables["x"], envs.variables["y"].reshape(2000, -1)]))
        assert not envs.variables["still"].any()
    np.testing.assert_allclose(*ends, atol=1e-12)
    shares = np.array([0.5] * 3 + [2, 3] * 3)
    np.testing.assert_allclose(np.cov((ends[0] / shares).T) / (0.4**2 * 0.75), np.eye(9), atol=0.12)


@pytest.mark.parametrize("engine", ["numpy", "numba"])
def test_a_burn_in_is_time_without_control_cost_or_goal(engine):
    """The free Kuramoto model crosses at the same moment, and a start that is past the target by then scores 0."""
    free, burned = (
        evaluate(make_agent("none"), Problem(N=4, dt=0.02, burn_in=time), range(20), engine=engine if time else None)
        for time in (0, 2.0)
    )
    np.testing.assert_allclose(burned.times, np.maximum(free.times - 2, 0), atol=1e-9)
    assert 0 < (burned.times == 0).sum() < 20
    env = gym.make(ENV_ID, N=4, dt=0.02, burn_in=8.0, control_dt=0.02, engine=engine)
    assert env.reset(seed=0)[1]["t"] == 0 and abs(np.exp(1j * env.unwrapped.theta).mean()) > 0.999


def test_a_burn_in_has_noise_of_its_own():
    envs = gym.make_vec(ENV_ID, 2000, problem=posed(Point(), noise=1.0, burn_in=0.5, goal="none"), control_dt=0.5)
    envs.reset(seed=0)
    first = envs.variables["x"][:, 0]
    envs.step(np.zeros((2000, 1)))
    np.testing.assert_allclose(np.cov(first, envs.variables["x"][:, 0] - first), 0.5 * np.eye(2), atol=0.06)
    with pytest.raises(ValueError, match=r"burn_in = 0\.07 must be a multiple of dt"):
        posed(Point(), burn_in=0.07)


def test_a_sensors_errors_differ_between_seeds_that_start_alike():
    seen = []

    class Listener:
        sees, control_dt = Sensor(1, noise=1.0), 2.0

        def act(self, signal):
            seen.extend(signal.history[:, 0])
            return signal.history

    on_numpy(Listener(), replace(LEAKY, noise=0.1), range(5))
    assert len(set(seen)) == 5


class Stiff(System):
    def rate(self, problem, state, u):
        return {"theta": u + problem.K * np.arange(problem.N)}


def test_a_step_is_judged_by_the_systems_own_rates():
    assert on_numpy("greedy", Problem(N=1, system=Point(), P=100, dt=0.2)).times == [0.2]
    with pytest.raises(ValueError, match="too long"):
        Problem(N=2, P=100, dt=0.2)
    with pytest.warns(ProblemWarning, match="differs from two half steps"):
        gym.make(ENV_ID, problem=posed(Point(leak=50.0)), engine="numpy")
    with pytest.warns(ProblemWarning, match="turns a phase by"):
        gym.make(ENV_ID, N=3, system=Stiff(), K=400, engine="numpy")


def test_older_systems_keep_their_own_uses_of_the_new_names():
    @dataclass(frozen=True)
    class Older(System):
        cost: float
        weight: float
        diffusion: float = 0.5

        @property
        def signal(self):
            return 2.0

        def phases(self, state):
            return state["theta"]

        def rate(self, problem, state, u):
            return super().rate(problem, state, self.cost * self.weight * self.diffusion * self.signal * u)

    usual = on_numpy("greedy", Problem(N=4, noise=0.1, dt=0.02, system=System()), range(3))
    with pytest.warns(ProblemWarning, match=r"Older.phases is never called by sync-gym, since it does not take"):
        result = on_numpy("greedy", Problem(N=4, noise=0.1, dt=0.02, system=Older(0.5, 2.0)), range(3))
    np.testing.assert_allclose(result.costs, usual.times)


def test_a_grid_reports_the_offset_of_its_common_frequency():
    problem = Problem(system=Grid(), dt=0.01, t_max=0.5, dwell=0.5)
    env = gym.make(ENV_ID, problem=problem, control_dt=0.01, engine="numpy")
    env.reset(seed=1)
    speeds = [env.unwrapped.variables["w"]]
    for _ in range(50):
        info = env.step(np.zeros(10))[4]
        speeds.append(env.unwrapped.variables["w"])
    offsets = abs(np.average(speeds, axis=1, weights=Grid().M)) / math.tau
    assert info["mean_offset_hz"] == pytest.approx(np.trapezoid(offsets) / 50, rel=1e-3) and offsets.min() > 0.01


@pytest.mark.parametrize(
    ("problem", "least"),
    [
        (posed(Tracker(), goal="none"), math.tanh(2)),
        pytest.param(posed(Point(), limits=None, P=16, dt=0.01, t_max=5), 2, marks=pytest.mark.slow),  # T + 1 / T
        pytest.param(posed(Point(), limits=(0, 0.5), dt=0.01, t_max=5), 2.5, marks=pytest.mark.slow),
    ],
)
def test_the_expert_finds_the_least_cost_within_the_limits(problem, least):
    pytest.importorskip("jax")
    with warnings.catch_warnings(action="error"):
        result = on_numpy(make_agent("expert", control_dt=0.05), problem)
    assert result.reached.all() and least - 1e-6 <= result.mean < 1.02 * least
