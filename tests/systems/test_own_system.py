"""A user's system gets the environments, the wrappers, scoring and the commands."""

import json
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env
from own_systems import Inertia, TwoClusters
from PIL import Image
from reference import own_times

import sync_gym
from dp_oracle import solve
from sync_gym import ENV_ID, EnvAgent, NumbaAgent, PolicyAgent, Problem, System, UnsupportedProblem, evaluate, wrappers
from sync_gym._rendering.scene import Scene
from sync_gym.agents import make_agent, stimulation
from sync_gym.agents.registry import BUILT_IN
from sync_gym.benchmarks.board.results import load_results
from sync_gym.problem import setting
from sync_gym.systems import Delayed, Grid, Swarmalators
from sync_gym.systems._recipes import resolve_system
from sync_gym.tracks import Track, get_track, register_track, track_of

PROBLEM = Problem(N=4, system=Inertia(), dt=0.05, t_max=4)
SOURCE = """
from dataclasses import dataclass
import sync_gym
from drag import DRAG

@dataclass(frozen=True)
class Mine(sync_gym.System):
    J: float = 1.0

    def rate(self, problem, state, u):
        return {"theta": self.J * super().rate(problem, state, u)["theta"] - DRAG * u}
"""
LAWS = "rainbow", "droop", "lqr", "echo"
BENCH = "bench --system my.py:Mine(J=2) -N 4 --dt 0.05 --t-max 3 --seeds 0-5"


def policy(seen):
    return -seen[..., 4:8] - 0.3 * seen[..., -4:]


@pytest.fixture
def files(cli, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.delitem(sys.modules, "drag", raising=False)
    Path("my.py").write_text(SOURCE)
    Path("drag.py").write_text("DRAG = 0.5")


@pytest.mark.parametrize("problem", [replace(PROBLEM, dwell=0.2, noise=0.1), get_track("swarm").problem(5)])
def test_gymnasiums_checker_has_no_complaint(problem):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gym.make(ENV_ID, problem=problem).unwrapped, skip_render_check=True)
    env = gym.make(ENV_ID, problem=problem, render_mode="rgb_array")
    env.reset(seed=0)
    env.step(env.action_space.sample())
    assert env.render().std() > 5


@pytest.mark.parametrize(("mode", "engine"), [("NextStep", None), ("SameStep", "jax"), ("Disabled", "torch")])
def test_the_vector_environment_is_a_list_of_single_ones(mode, engine):
    fields = {"problem": replace(PROBLEM, noise=0.2, r_target=0.6, t_max=1, dwell=0.1), "control_dt": 0.15}
    native = wrappers.PotentialShaping(gym.make_vec(ENV_ID, 3, autoreset_mode=mode, engine=engine, **fields))
    plain = gym.vector.SyncVectorEnv(
        [lambda: wrappers.PotentialShaping(gym.make(ENV_ID, **fields))] * 3, autoreset_mode=mode
    )
    seen, ended = [one.reset(seed=0)[0] for one in (native, plain)][1], 0
    for _ in range(20):
        ours, theirs = native.step(policy(seen)), plain.step(policy(seen))
        for first, second in zip([*ours[:4], ours[4]["margin"]], [*theirs[:4], theirs[4]["margin"]], strict=True):
            np.testing.assert_allclose(first, second, atol=1e-6)
        seen, done = theirs[0], theirs[2] | theirs[3]
        ended += done.sum()
        if mode == "Disabled" and done.any():
            seen = [one.reset(options={"reset_mask": done})[0] for one in (native, plain)][1]
    assert ended > 6


@pytest.mark.parametrize("engine", ["numpy", "torch", "jax"])
@pytest.mark.filterwarnings("error")
def test_policies_score_what_their_own_loop_gives(engine):
    env = gym.make(ENV_ID, problem=PROBLEM)
    expected = own_times(env, policy, range(5))
    for agent in (
        PolicyAgent(policy, env),
        EnvAgent(policy, env),
        EnvAgent(policy, gym.make_vec(ENV_ID, 2, problem=PROBLEM), batched=True),
    ):
        np.testing.assert_allclose(evaluate(agent, PROBLEM, range(5), engine=engine, batch_size=3).times, expected)


@pytest.mark.parametrize(
    ("wrap", "same"),
    [
        (partial(wrappers.ResidualAction, agent="greedy"), "greedy(control_dt=0.05)"),
        (lambda env: wrappers.MomentObservation(wrappers.HarmonicAction(env)), "greedy"),
        (lambda env: wrappers.SignalObservation(wrappers.ConstantInfo(wrappers.SaturatedAction(env))), "none"),
    ],
)
def test_wrappers_mean_what_they_do_without_a_system(wrap, same):
    env = wrap(gym.make(ENV_ID, problem=PROBLEM))
    expected = evaluate(sync_gym.agent.resolve_agent(same), PROBLEM, range(3)).times

    def idle(seen):
        assert env.observation_space.contains(seen)
        return np.zeros(env.action_space.shape)

    np.testing.assert_allclose(own_times(env, idle, range(3)), expected)
    np.testing.assert_allclose(evaluate(EnvAgent(idle, env), PROBLEM, range(3)).times, expected)


def test_shaping_follows_the_systems_margin():
    env = wrappers.PotentialShaping(gym.make(ENV_ID, N=5, system=TwoClusters()), scale=3)
    before = env.reset(seed=0)[1]["margin"]
    _, reward, _, _, info = env.step(np.arange(5.0))
    assert info["margin"] == pytest.approx(abs(np.exp(2j * env.unwrapped.theta).mean()) - 0.95)
    assert reward == pytest.approx(-0.05 + 3 * (info["margin"] - before))


@pytest.mark.parametrize("wrap", [wrappers.HarmonicAction, wrappers.MomentObservation])
def test_wrappers_that_would_mislead_decline(wrap):
    with pytest.raises(UnsupportedProblem, match="this system has"):
        wrap(gym.make(ENV_ID, track="swarm"))


def test_a_policy_is_not_shown_other_variables_of_the_same_size():
    for kind in (PolicyAgent, EnvAgent):
        with pytest.raises(
            UnsupportedProblem, match="trained to see the phases, but this problem shows the phases and w"
        ):
            evaluate(kind(policy, gym.make(ENV_ID, N=4, omega_std=0.1)), PROBLEM, [0])


def test_a_compiled_law_keeps_its_mean_on_a_system():
    def law(cos, sin, r, params, out):
        out[:] = 1 - sin

    expected = evaluate(lambda state: 1 - np.sin(state.phi), PROBLEM, range(3))
    np.testing.assert_allclose(evaluate(NumbaAgent(law), PROBLEM, range(3)).final_r, expected.final_r, atol=1e-9)


@dataclass(frozen=True, eq=False)
class Extended(Problem):
    tomorrow: float = setting(0.0, lambda _, value: value, "", "a field of tomorrow")


@pytest.mark.parametrize("name", sorted(BUILT_IN.keys() - {"none", "random", "greedy", "expert", *stimulation.LAWS}))
def test_other_shipped_agents_decline_a_system(name):
    for track in ("paper", "desync"):
        with pytest.raises(UnsupportedProblem):
            evaluate(make_agent(name), get_track(track).problem(3, system=System()), [0])


def test_a_new_field_is_declined_until_it_is_named(monkeypatch):
    monkeypatch.setattr("sync_gym.problem.fields", lambda _, real=sync_gym.problem.fields: real(Extended))
    users = [
        *(partial(evaluate, make_agent("none"), seeds=[0], engine=engine) for engine in (None, "core", "numpy")),
        *(make_agent(name).prepare for name in sorted(BUILT_IN.keys() - {"none", "random", "greedy", *LAWS})),
        lambda problem: sync_gym.functional.velocity(problem, np.zeros(3)),
        lambda problem: sync_gym.theory.lower_bound(problem, 0.1),
        lambda problem: sync_gym.theory.travel_bound(problem, np.zeros(3)),
        solve,
    ]
    problem = Extended(N=3, tomorrow=1)
    for user in (
        user for user in users if getattr(user, "__func__", None) is not type(make_agent("generalist")).prepare
    ):
        with pytest.raises(UnsupportedProblem, match="a field of tomorrow"):
            user(problem)


@pytest.mark.parametrize("change", [{"phase_lag": 0.1}, {"coupling": np.eye(100, k=1)}, {"normalization": "degree"}])
def test_swarmalators_refuse_what_they_would_ignore(change):
    with pytest.raises(ValueError, match="Swarmalators"):
        get_track("swarm").problem(**change)


def test_a_system_is_told_by_its_fields_and_its_code():
    def described(gain, **fields):
        @dataclass(frozen=True)
        class Mine(System):
            J: object = 2

            def rate(self, problem, state, u):
                return {"theta": gain * u}

        return Problem(system=Mine(**fields)).describe()["system"]

    assert described(1) == described(1, J=2.0) and described(1).startswith("Mine(J=2) #")
    assert (
        len({described(1), described(1.001), described(1, J=3), *(described(1, J=np.arange(n)) for n in (9, 10))}) == 5
    )
    assert "system" not in Problem().describe() and list(Problem().arguments()).index("system") == 17
    assert get_track("swarm").problem().describe()["system"] == "Swarmalators(J=1)"
    assert track_of(get_track("swarm").problem(system=Swarmalators(2))) is None


def test_systems_with_other_fields_are_not_equal():
    assert Delayed(0.5) != Delayed(0.7)
    assert Grid() == Grid() != Grid(damping=1)


def test_a_track_and_a_saved_spec_carry_the_system(cli, own_tracks):
    register_track(Track("heavy", "with inertia", (4,), {"system": Inertia(2), "dt": 0.05, "t_max": 2}))
    assert track_of(gym.make("KuramotoSync-heavy-v0").unwrapped.problem) == "heavy"
    assert "track heavy" in cli("bench --track heavy --agent none --seeds 0-1")[1]
    for system in (Inertia(2), Inertia(np.arange(1.0, 5))):
        env = gym.make(ENV_ID, N=4, system=system)
        assert gym.make(EnvSpec.from_json(env.spec.to_json())).unwrapped.problem == env.unwrapped.problem


def test_bench_resumes_and_verifies_only_the_same_system(cli, files):
    code, out, _ = cli(BENCH, "--out", "board.json")
    assert code == 0 and "system=Mine(J=2) #" in out and {"greedy", "none", "random"} <= set(out.split())
    assert "kept 3 finished rows" in cli(BENCH, "--out", "board.json")[2]
    Path("my.py").write_text(SOURCE.replace("    def rate", "    # a comment changes nothing\n    def rate"))
    code, out, _ = cli("bench --verify board.json --agent none --system my.py:Mine(J=2) --engine torch")
    assert code == 0 and out.count("verified") == 2
    for options in ("", "--system my.py:Mine(J=3)"):
        code, _, error = cli(f"bench --verify board.json --agent none {options}")
        assert code == 2 and "give --system" in error
    Path("my.py").write_text(SOURCE.replace("- DRAG", "+ DRAG"))
    assert "kept" not in cli(BENCH, "--out", "board.json", "--agent", "none")[2]
    assert len({row.protocol.key for row in load_results("board.json")}) == 2


def test_a_results_file_cannot_choose_code_to_run(cli, files):
    cli(BENCH, "--out", "board.json", "--agent", "none")
    document = json.loads(Path("board.json").read_text())
    Path("other.py").write_text("open('ran', 'w').close()")
    for row in document["rows"]:
        row["protocol"]["problem"]["system"] = "other.py:Mine"
    Path("board.json").write_text(json.dumps(document))
    assert cli("bench --verify board.json --agent none")[0] == 2 and not Path("ran").exists()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Nothing", "unknown system"),
        ("my.py:Other", "has no 'Other'"),
        ("my.py:Mine(Q=1)", "unexpected keyword"),
        ("my.py:DRAG", "subclass of"),
        ("my.py:Mine(J='a')", "Mine.rate raised"),
    ],
)
def test_a_bad_system_is_bad_input(text, cause, cli, files):
    code, _, error = cli("bench --system", text)
    assert code == 2 and cause in error


def test_workers_that_lack_the_file_score_the_system(files):
    problem = replace(PROBLEM, system=resolve_system("my.py:Mine(J=2)"))
    expected = evaluate(make_agent("greedy"), problem, range(3)).times
    for name in ("my.py", "drag.py"):
        Path(name).unlink()
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        np.testing.assert_array_equal(evaluate(make_agent("greedy"), problem, range(3), executor=pool).times, expected)


def test_play_draws_a_system(cli, files):
    assert "greedy: synchronized at" in cli("play --system my.py:Mine -N 4 --dt 0.05 --out mine.png")[1]
    time = evaluate(make_agent("rainbow"), get_track("swarm").problem(8), [0]).mean
    assert (
        f"rainbow: done at t = {time:.3f}"
        in cli("play --track swarm -N 8 --agent rainbow --engine jax --out swarm.png")[1]
    )
    assert np.asarray(Image.open("swarm.png").convert("L")).std() > 5


def test_random_takes_any_step():
    agent = make_agent("random")
    for dt, hold in ((0.02, 0.04), (0.08, 0.08), (0.01, 0.05)):
        evaluate(agent, replace(PROBLEM, dt=dt, t_max=0.2), [0])
        assert agent.control_dt == hold


@pytest.mark.filterwarnings("ignore::sync_gym.InterfaceWarning")
def test_a_stable_baselines_model_is_scored_on_its_system(tmp_path):
    library = pytest.importorskip("stable_baselines3")
    from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

    problem = get_track("swarm").problem(3, t_max=0.5, r_target=0.6)
    env = gym.make(ENV_ID, problem=problem)
    for name, given in (("normalized", VecNormalize(DummyVecEnv([lambda: env]))), ("plain", env)):
        model = library.PPO("MlpPolicy", given, n_steps=8, batch_size=8, n_epochs=1, seed=0).learn(8)
        model.save(tmp_path / f"{name}.zip")
    expected = evaluate(PolicyAgent(lambda seen: model.predict(seen, deterministic=True)[0]), problem, range(3))
    for arguments in ({}, {"env": env}):
        found = evaluate(make_agent(tmp_path / "plain.zip", **arguments), problem, range(3))
        np.testing.assert_allclose(found.final_r, expected.final_r, atol=1e-6)
    with pytest.raises(ValueError, match="VecNormalize"):
        make_agent(tmp_path / "normalized.zip")


def test_a_subclass_of_problem_keeps_its_fields_in_the_trial_episodes():
    @dataclass(frozen=True, eq=False)
    class Biased(Problem):
        bias: float = 0.0

    class Reading(System):
        def rate(self, problem, state, u):
            return super().rate(problem, state, u + problem.bias)

    problems = Biased(N=4, K=2, system=Reading(), bias=1.0), Problem(N=4, K=2)
    own, plain = (evaluate(make_agent("none"), problem, range(2)).times for problem in problems)
    np.testing.assert_allclose(own, plain, atol=0.0051)


def test_panels_that_a_system_draws_share_their_axes():
    class Traced(System):
        def draw(self, problem, t, run, axes):
            axes.plot(t, run["theta"])
            axes.set(xlim=(0, t[-1]), ylim=(run["theta"].min(), run["theta"].max()))

    scene, theta = Scene(Problem(N=2, system=Traced()), ["short", "long"]), np.array([1.0, 2.0])
    for index, (end, shift) in enumerate([(1, 3), (4, -1)]):
        run = [{"theta": theta}, {"theta": theta + shift}]
        scene.show(index, theta, theta, np.array([[0, 0.5], [end, 0.5]]), run)
    assert [axes.axis() for axes in scene._own_axes] == [(0, 4, 0, 5)] * 2
