"""Each engine against SciPy, the core and the other engines."""

import pickle
import tracemalloc
from dataclasses import dataclass, replace
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from array_api_compat import array_namespace
from hypothesis import given, settings
from hypothesis import strategies as st
from own_systems import Adaptive, Counting, Inertia, TwoClusters, solved, swarm_plainly
from reference import angle_gap, order, random_problem, relative

from sync_gym import (
    ENV_ID,
    AgentError,
    PolicyAgent,
    Problem,
    Sensor,
    State,
    System,
    evaluate,
    get_track,
    set_num_threads,
)
from sync_gym.agents import make_agent
from sync_gym.seeds import seeded_starts
from sync_gym.systems import Swarmalators
from sync_gym.tracks import TRACKS

ENGINES = pytest.mark.parametrize("engine", ["numpy", "torch", "jax"])
GREEDY = make_agent("greedy")


def steer(state):
    return -array_namespace(state.phi).sin(state.phi)


def assert_same(first, second, atol=1e-6):
    np.testing.assert_array_equal(first.times, second.times)
    np.testing.assert_allclose(first.final_r, second.final_r, atol=atol)


@ENGINES
@pytest.mark.parametrize("system", [Inertia(), Adaptive(), TwoClusters(), Swarmalators(1.5)], ids=repr)
def test_held_commands_match_scipy(system, engine):
    env = gym.make(ENV_ID, N=6, K=0.8, P=4, system=system, dt=0.01, control_dt=0.5, engine=engine).unwrapped
    env.reset(seed=3)
    start, action = system.start(env.problem, np.random.default_rng(3)), np.linspace(0, 0.4, 6)
    plainly = partial(swarm_plainly, 1.5) if isinstance(system, Swarmalators) else system.plainly
    expected = solved(partial(plainly, 0.8, 2 * action), list(start.values()), 0.5)  # the mean of the action stays
    env.step(action)
    for name, value in zip(start, expected, strict=True):
        np.testing.assert_allclose(env.variables[name], value, atol=1e-8)


@ENGINES
def test_greedy_with_inertia_crosses_when_scipy_does(engine):
    def rates(theta, w):
        push = -np.sin(relative(theta))
        return Inertia().plainly(1.0, push / np.linalg.norm(push), theta, w)

    problem = Problem(N=5, system=Inertia(), dt=0.01)
    starts = seeded_starts(problem, range(3)).theta
    true = [solved(rates, [theta, 0 * theta], 30, lambda theta, _: order(theta) - 0.95) for theta in starts]
    late = evaluate(GREEDY, problem, range(3), engine=engine).times - true
    assert (late > -1e-6).all() and (late < 0.01).all()


@pytest.mark.filterwarnings("ignore:the goal desync starts near")
@pytest.mark.parametrize(
    ("track", "engine"),
    [(track, "numpy") for track in TRACKS if track not in ("swarm", "grid", "delays")]
    + [(track, engine) for track in ("noisy", "pinned", "desync") for engine in ("torch", "jax")],
)
def test_tracks_give_the_cores_times(track, engine):
    near = 0.94 if track == "desync" else 0.13  # so that some end in this short time
    problem = TRACKS[track].problem(t_max=1.5, dwell=TRACKS[track].settings.get("dwell", 0) / 25, r_target=near)
    core = evaluate(GREEDY, problem, range(4))
    assert core.reached.any() and core.times.any()
    assert_same(evaluate(GREEDY, problem, range(4), engine=engine), core, 1e-4)


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.sampled_from(["greedy", "random", "none", "ppo"]), st.sampled_from([0, 0.3]))
def test_any_kuramoto_problem_ends_where_the_core_does(seed, name, noise):
    problem = replace(random_problem(seed, N=5, t_max=0.3), noise=noise, response=None if name == "ppo" else "sine")
    problem = replace(problem, goal="sync", r_target=0.6)
    assert_same(
        evaluate(make_agent(name), problem, range(3), engine="numpy"),
        evaluate(make_agent(name), problem, range(3)),
        1e-4,
    )


@ENGINES
@pytest.mark.parametrize("name", ["geometric", "ppo", "generalist", "ppo-shared", "expert"])
def test_shipped_agents_score_as_on_the_core(name, engine):
    problem = Problem(N=6, omega_mean=1, dt=0.025)
    found, core = (evaluate(make_agent(name), problem, range(3), engine=one) for one in (engine, "core"))
    np.testing.assert_allclose(found.times, core.times, atol=0.03 * (name == "expert"))  # its search amplifies rounding


@ENGINES
def test_an_agent_is_shown_the_cores_state_in_the_engines_arrays(engine):
    problem, seen = Problem(N=4, omega_std=0.5, omega_mean=2, noise=0.2, dwell=0.02, r_target=0.3, t_max=0.02), {}
    names = "phi", "theta", "r", "psi", "t", "omega", "dwell_done", "episode", "key"

    def act(into, state):
        seen.setdefault(into, []).append([np.array(getattr(state, name).tolist(), float) for name in names])
        assert type(state.variables["theta"]) is type(state.phi)
        seen[into, "library"] = type(state.phi).__module__
        return steer(state)

    for one in (engine, "core"):
        evaluate(partial(act, one), problem, range(3), engine=one)
    assert seen[engine, "library"].startswith(engine) and len(seen[engine]) == len(seen["core"]) == 16
    for ours, cores in zip(seen[engine], seen["core"], strict=True):
        for name, first, second in zip(names, ours, cores, strict=True):
            np.testing.assert_allclose(first, second, atol=1e-4 * (name != "key"), rtol=0, err_msg=name)


@ENGINES
def test_a_signal_and_its_noise_are_the_cores(engine):
    def listen(signal):
        return signal.history[:, -1:] * np.arange(4) + signal.last_action

    listen.sees, listen.control_dt = Sensor(3, noise=0.1), 0.05
    problem = Problem(N=4, omega_mean=3, t_max=1, r_target=0.7)
    assert_same(evaluate(listen, problem, range(6), engine=engine), evaluate(listen, problem, range(6)))


@pytest.mark.parametrize("engine", ["torch", "jax"])
@pytest.mark.parametrize("seed", range(4))
def test_engines_agree_on_any_system(seed, engine):
    system, generator = [Inertia(), Adaptive(), TwoClusters(), Counting()][seed], np.random.default_rng(seed)
    inputs = [None, [0, 2, 3], generator.normal(0, 0.7, (5, 2)), None][seed]
    fields = {"inputs": inputs, "response": "type-1" if seed % 2 else None, "noise": 0.2 * (seed > 1), "dwell": 0.1}
    problem = Problem(N=5, system=system, omega_std=0.3, r_target=0.55, t_max=1.5, dt=0.025, **fields)
    for agent in (GREEDY, make_agent("random"), steer if inputs is None else make_agent("none")):
        assert_same(
            evaluate(agent, problem, range(7), engine=engine, batch_size=4), evaluate(agent, problem, range(7)), 1e-5
        )


@ENGINES
def test_after_step_jumps_and_whole_numbers_stay_whole(engine):
    env = gym.make(ENV_ID, N=3, system=Counting(), dt=0.01, control_dt=0.25, engine=engine).unwrapped
    env.reset(seed=0)
    env.step(np.zeros(3))
    env = pickle.loads(pickle.dumps(env))
    observation = env.step(np.zeros(3))[0]
    assert env.variables["laps"] == 5 and env.variables["laps"].dtype == np.int64
    np.testing.assert_allclose(observation[6:], [0, 5, 0, 1, 1], atol=1e-6)


@pytest.mark.parametrize("inputs", [None, [3, 1], np.arange(8).reshape(4, 2) / 8])
@pytest.mark.parametrize("system", [System(), Inertia(), Adaptive(), TwoClusters(), Swarmalators()], ids=repr)
def test_greedy_is_the_command_that_raises_the_margin_most(system, inputs):
    problem = Problem(N=4, system=system, inputs=inputs, response="type-1", dt=1e-4)
    env = gym.make(ENV_ID, problem=problem, control_dt=problem.dt)

    def margin_after(action):
        env.reset(seed=0)
        return env.step(action)[4]["margin"]

    slopes = [margin_after(one) - margin_after(-one) for one in np.eye(problem.actuation.size)]
    state = State.from_phases(seeded_starts(problem, [0]).theta, problem)
    np.testing.assert_allclose(GREEDY.act(state)[0], slopes / np.linalg.norm(slopes), atol=1e-3)


def test_an_inherited_ascent_is_not_used_for_another_margin():
    @dataclass(frozen=True)
    class OneWave(Swarmalators):
        def margin(self, problem, state):
            return order(state["x"] + state["theta"]) - problem.r_target

    state = State.from_phases(np.arange(6.0), Problem(N=6, system=OneWave()))
    push = -np.sin(relative(state.variables["x"] + state.theta))
    np.testing.assert_allclose(GREEDY.act(state), push / np.linalg.norm(push), atol=1e-7)


@pytest.mark.parametrize("size", [1e-200, 1e200])
@pytest.mark.parametrize("system", [None, System()])
def test_the_length_of_a_direction_does_not_matter(system, size):
    problem = Problem(N=4, system=system, dt=0.05)
    scaled = evaluate(lambda state: size * steer(state), problem, range(2), engine="numpy")
    assert_same(scaled, evaluate(steer, problem, range(2), engine="numpy"))


@pytest.mark.parametrize("engine", ["numpy", "torch"])
@pytest.mark.parametrize("pure", [False, True])
def test_writing_to_the_state_moves_no_episode(pure, engine):
    def vandal(state):
        direction = steer(state)
        state.variables["theta"][...] = 0
        return direction

    vandal.pure, problem = pure, Problem(N=4, system=Inertia(), dt=0.05)
    assert_same(evaluate(vandal, problem, range(3), engine=engine), evaluate(steer, problem, range(3)))


@ENGINES
@pytest.mark.parametrize("pure", [False, True])
def test_an_agent_that_gives_nan_is_blamed_and_not_the_system(pure, engine):
    def late(state):
        return steer(state) * array_namespace(state.t).sqrt(0.2 - state.t)[:, None]

    late.pure = pure
    with pytest.raises(AgentError, match=r"seed 5: it returned NaN"):
        evaluate(late, Problem(N=8, system=Inertia(), dt=0.05), [5, 6], engine=engine)


@pytest.fixture
def compilations():
    jax, found = pytest.importorskip("jax"), []

    def listen(event, duration, **details):
        found.extend([event] * event.endswith("backend_compile_duration"))

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield found
    jax.monitoring.unregister_event_duration_listener(listen)


@pytest.mark.parametrize("name", ["greedy", "rainbow", "random", "in NumPy"])
def test_jax_compiles_once_for_an_evaluation(name, compilations):
    agent = (lambda state: -np.sin(np.asarray(state.phi))) if name == "in NumPy" else make_agent(name)
    problem = get_track("swarm").problem(5, noise=0.1, t_max=3)
    found = evaluate(agent, problem, range(11), engine="jax", batch_size=4)
    assert len(compilations) == 1
    assert_same(found, evaluate(agent, problem, range(11)))


@pytest.mark.parametrize("engine", ["core", "numpy", "jax"])
@pytest.mark.parametrize("kind", ["policy", "continuous", "held"])
def test_a_jitted_agent_keeps_its_shape(kind, engine):
    jax, shapes, problem = pytest.importorskip("jax"), [], Problem(N=4, dt=0.025)

    @jax.jit
    def negated(values):
        shapes.append(len(values))
        return -values

    def made(negate):
        def act(state):
            assert len(set(state.episode)) == len(state.episode) and np.ptp(np.asarray(state.t)) == 0
            return negate(np.sin(np.asarray(state.phi)).astype(np.float32))

        act.control_dt = 0.05 if kind == "held" else None
        return PolicyAgent(lambda seen: negate(seen[:, 4:])) if kind == "policy" else act

    found = evaluate(made(lambda values: np.asarray(negated(values))), problem, range(25), batch_size=10, engine=engine)
    assert sorted(shapes) == [1] * (kind == "policy") + [10]  # the check by replay shows a policy one row
    assert_same(found, evaluate(made(np.negative), problem, range(25)))


def test_memory_is_bounded_by_the_batch():
    def peak(count, t_max):
        tracemalloc.start()
        evaluate(make_agent("none"), Problem(N=60, system=Adaptive(), dt=0.05, t_max=t_max), range(count))
        return tracemalloc.get_traced_memory()[1], tracemalloc.stop()

    set_num_threads(1)  # each has its own workspace, and whether two are held at once is chance
    peak(17, 0.1)
    assert max(peak(170, 0.1)[0], peak(17, 1.0)[0]) < 1.3 * peak(17, 0.1)[0]
    with pytest.raises(ValueError, match="past the limit"):
        gym.make_vec(ENV_ID, 20_000, N=100, system=Adaptive())


def test_the_base_systems_start_is_the_default_one():
    for problem in (Problem(N=5, omega_std=1, noise=0.1), get_track("desync").problem()):
        for ours, default in zip(
            *(seeded_starts(one, range(3)) for one in (replace(problem, system=System()), problem)), strict=True
        ):
            np.testing.assert_array_equal(ours, default)


def test_chosen_phases_replace_only_the_phases():
    env, theta = gym.make(ENV_ID, track="swarm", N=4).unwrapped, np.arange(4.0)
    env.reset(seed=1, options={"theta": theta})
    assert angle_gap(env.theta, theta) == 0
    np.testing.assert_array_equal(env.variables["x"], np.random.default_rng(1).uniform(0, 2 * np.pi, (2, 4))[1])
    assert evaluate(GREEDY, Problem(N=4, system=Inertia()), theta0=np.zeros(4)).times == 0


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"engine": "cupy"}, "engine must be one of"),
        ({"engine": "core"}, "compiled core does not apply; this problem has its own system"),
        ({"device": "cuda"}, "runs on the CPU"),
        ({"engine": "jax", "device": "cpu:99"}, "JAX finds only cpu:0"),
        ({"engine": "torch", "device": "cuda:99"}, "no such device"),
    ],
)
def test_a_bad_engine_or_device_is_named(options, cause):
    with pytest.raises(ValueError, match=cause):
        evaluate(GREEDY, Problem(system=Inertia()), [0], **options)


@dataclass(frozen=True)
class PlainSines(System):
    def rate(self, problem, state, u):
        xp, theta = array_namespace(u), state["theta"]
        return {
            "theta": u + GAINS[0] * xp.sin(theta) + GAINS[1:].sum() * xp.cos(theta) + xp.imag(xp.exp(2j * theta - 1))
        }


GAINS = np.array([0.3, 0.1, 0.1])


def test_jax_takes_plain_sines_by_the_series_and_compiles_a_program_once(monkeypatch):
    jax = pytest.importorskip("jax")
    from sync_gym.envs.jax import make

    texts, compile_it = [], jax.stages.Lowered.compile
    monkeypatch.setattr(jax.stages.Lowered, "compile", lambda own: texts.append(own.as_text()) or compile_it(own))
    problem = Problem(N=4, dt=0.05, t_max=2, system=PlainSines())
    for gain, compilations in (0.3, 1), (0.3, 1), (0.9, 2):
        GAINS[0] = gain
        found, plain = (evaluate(make_agent("greedy"), problem, range(3), engine=name) for name in ("jax", "numpy"))
        assert_same(found, plain)
        assert len(texts) == compilations

    from sync_gym.agents.planning._autodiff import Chunks

    with jax.enable_x64(True):
        for _ in range(2):
            Chunks(problem, 2).forward({"theta": np.ones((1, 4)), "omega": np.ones((1, 4))}, np.ones((20, 4)))
    env, params = make(problem=problem, starts=2)
    step = jax.jit(env.step).lower(jax.random.key(0), env.reset_to(0, params)[1], np.ones(4), params)
    assert len(texts) == 3 and not any("sine" in text for text in [*texts, step.as_text()])


def test_a_compiled_jax_program_is_not_reused_for_what_its_text_hides():
    jax = pytest.importorskip("jax")
    from sync_gym._portable.jax_library import compiled_once

    one = np.float32(1)
    for value in (one, 2 * one):
        large = np.where(np.arange(100_000) == 7, value, np.arange(100_000, dtype=np.float32))
        assert compiled_once(lambda x, large=large: (x * large)[7])(one) == value
        assert compiled_once(lambda x, value=value: jax.pure_callback(lambda _: value, one, x))(one) == value
