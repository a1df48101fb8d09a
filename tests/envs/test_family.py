"""A problem for each seed: in scoring, in each kind of environment, and on the board."""

import copy
import json
import pickle
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import gymnasium as gym
import networkx as nx
import numpy as np
import own_families
import pytest
from gymnasium.envs.registration import EnvSpec

from sync_gym import ENV_ID, EnvAgent, Family, Problem, UnsupportedProblem, evaluate, get_track
from sync_gym.agents import make_agent
from sync_gym.tracks import track_of
from sync_gym.wrappers import HarmonicAction, PotentialShaping, ResidualAction, SaturatedAction, SignalObservation

DRAWS = [own_families.mixed, own_families.restless, own_families.swarms]


@pytest.mark.parametrize("draw", DRAWS)
def test_a_seed_scores_exactly_as_on_its_own_problem(draw):
    family, greedy, seeds = Family(draw), make_agent("greedy"), [7, 3, 11, 5]
    alone = [evaluate(greedy, draw(np.random.default_rng(seed).spawn(1)[0]), [seed]) for seed in seeds]
    with ThreadPoolExecutor(2) as pool:
        for result in (evaluate(greedy, family, seeds), evaluate(greedy, family, seeds, executor=pool)):
            for name in ("times", "reached", "final_r"):
                assert getattr(result, name).tolist() == [getattr(one, name)[0] for one in alone]
    assert len({family.problem(seed) for seed in seeds}) == len(seeds)


@pytest.mark.parametrize("draw", DRAWS)
def test_a_single_environment_is_that_of_the_seeds_problem(draw):
    env = gym.make(ENV_ID, problem=Family(draw))
    for seed in (4, 9):
        plain = gym.make(ENV_ID, problem=env.unwrapped.problem.problem(seed))
        np.testing.assert_array_equal(env.reset(seed=seed)[0], plain.reset(seed=seed)[0])
        assert env.unwrapped.episode_problem == plain.unwrapped.problem
        action = np.linspace(-1, 1, env.action_space.shape[0])
        np.testing.assert_array_equal(env.step(action)[0], plain.step(action)[0])
    env.reset()
    assert env.unwrapped.episode_problem != plain.unwrapped.problem


@pytest.mark.parametrize(
    ("draw", "wrap"),
    [
        *((draw, PotentialShaping) for draw in DRAWS),
        (own_families.mixed, SaturatedAction),
        (own_families.mixed, HarmonicAction),
        (own_families.mixed, lambda env: ResidualAction(env, "greedy")),
        (own_families.restless, lambda env: SignalObservation(env, 3)),
    ],
)
def test_the_native_vector_environment_follows_single_ones_through_restarts(draw, wrap):
    settings, count = {"problem": Family(draw), "control_dt": 0.25}, 6
    native = wrap(gym.make_vec(ENV_ID, count, **settings))
    plain = gym.vector.SyncVectorEnv([lambda: wrap(gym.make(ENV_ID, **settings))] * count)
    native.reset(seed=5), plain.reset(seed=5)
    native.action_space.seed(0)
    first = native.get_attr("episode_problem")
    for step in range(20):
        if step == 7:
            native = copy.deepcopy(native)
        actions = native.action_space.sample()
        (*own, info), (*expected, expected_info) = native.step(actions), plain.step(actions)
        for pair in (*zip(own, expected, strict=True), (info["margin"], expected_info["margin"])):
            np.testing.assert_allclose(*pair, atol=1e-5)
        turned = native.unwrapped.theta - plain.get_attr("theta")
        np.testing.assert_allclose(np.exp(1j * turned), 1, atol=1e-8)
    assert native.get_attr("episode_problem") == plain.get_attr("episode_problem")
    assert not set(first) & set(native.get_attr("episode_problem"))


def test_a_policy_is_scored_in_its_familys_environment():
    family = Family(own_families.ring)
    env, times = gym.make(ENV_ID, problem=family), []
    for seed in range(3):
        (observation, info), done = env.reset(seed=seed), False
        while not done:
            observation, _, terminated, truncated, info = env.step(-observation[8:])
            done = terminated or truncated
        times.append(info["t"])
    assert evaluate(EnvAgent(lambda seen: -seen[8:], env), family, range(3)).times.tolist() == times


@pytest.mark.parametrize("draw", [own_families.mixed, own_families.swarms])
def test_the_jax_environment_gives_each_start_its_own_problem(draw):
    jax = pytest.importorskip("jax")
    from sync_gym.envs.jax import make

    (env, params), plain = make(problem=Family(draw), starts=8), gym.make(ENV_ID, problem=Family(draw))
    action = np.linspace(-1, 1, plain.action_space.shape[0])
    for seed in range(4):
        plain.reset(seed=seed)
        expected, *_, expected_info = plain.step(action)
        info = env.step(jax.random.key(0), env.reset_to(seed, params)[1], action, params)[-1]
        np.testing.assert_allclose(info["final_obs"], expected, atol=1e-4)
        assert float(info["margin"]) == pytest.approx(expected_info["margin"], abs=1e-4)
    ended = env.reset_to(0)[1]._replace(steps=np.int32(10**6))
    following = env.step(jax.random.key(0), ended, action)[1]
    assert following.variables["problem.P"] != ended.variables["problem.P"]
    with pytest.raises(UnsupportedProblem, match="may not differ in phase_lag"):
        make(problem=Family(own_families.restless), starts=2)


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda rng: Problem(N=4, K=np.random.random()), "two different problems for one seed"),
        (lambda rng: Problem(N=int(rng.integers(3, 30))), "share N, dt and t_max"),
        (lambda rng: {"N": 4}, "must return a Problem"),
        (lambda rng: Problem(K=-1), r"failed on seed 0: .*K must not be negative.*test_family.py"),
    ],
)
def test_a_faulty_draw_is_named(draw, message):
    with pytest.raises(ValueError, match=message):
        Family(draw)


def test_a_family_does_not_pass_for_one_of_its_problems():
    family = Family(lambda rng: Problem(N=6, inputs=range(int(rng.integers(1, 6))), t_max=1))
    with pytest.raises(UnsupportedProblem, match=r"family.problem\(seed\)"):
        make_agent("geometric").prepare(family)
    assert len(evaluate(make_agent("greedy"), family, range(4)).times) == 4
    with pytest.raises(ValueError, match="must agree in the number of inputs"):
        gym.make_vec(ENV_ID, 8, problem=family).reset(seed=0)


def test_the_graphs_track_draws_four_kinds_of_connected_graph():
    family = get_track("graphs").problem()
    networks = [family.problem(seed).coupling for seed in range(200)]
    graphs = {kind: [] for kind in ("small-world", "random", "scale-free", "communities")}
    for network in networks:
        assert (network.matrix != network.matrix.T).nnz == 0 and 5.7 < network.edges / 50 <= 6
        graphs[network.name].append(nx.from_scipy_sparse_array(network.matrix))
        assert nx.is_connected(graphs[network.name][-1])
    assert all(35 < len(found) < 65 for found in graphs.values())
    # Each kind leads in the measure that it is known for.
    for kind, measure in {
        "small-world": nx.transitivity,
        "scale-free": lambda graph: max(dict(graph.degree).values()),
        "random": lambda graph: nx.cut_size(graph, range(25)) - nx.cut_size(graph, range(0, 50, 25)),
    }.items():
        assert max(graphs, key=lambda name: np.mean([measure(one) for one in graphs[name][:20]])) == kind
    assert {nx.cut_size(graph, range(25)) for graph in graphs["communities"]} == {15}


def test_the_graphs_track_keeps_its_name_through_a_spec_and_a_pickle():
    family = get_track("graphs").problem(20)
    assert track_of(pickle.loads(pickle.dumps(family))) == "graphs" and track_of(family.problem(0)) is None
    assert track_of(get_track("graphs").problem(20, P=2)) is None and track_of(Family(lambda _: Problem())) is None
    again = gym.make(EnvSpec.from_json(gym.make(ENV_ID, problem=family, P=2).spec.to_json()))
    assert again.unwrapped.problem.problem(3) == get_track("graphs").problem(20, P=2).problem(3)


def test_boards_tell_apart_families_that_differ_only_on_a_late_seed(cli):
    source = Path(own_families.__file__).read_text()
    for name, late in (("a", 1.0), ("b", 2.0)):
        rule = f"{late} if rng.bit_generator.seed_seq.entropy == 20 else 1.0"
        Path(f"{name}.py").write_text(f"{source}\n\ndef draw(rng):\n    return Problem(N=4, P={rule})\n")
        assert cli(f"bench --problems {name}.py:draw --agent none --seeds 19-21 --expert-seeds 0 --out r.json")[0] == 0
    first, second = (row for row in json.loads(Path("r.json").read_text())["rows"] if row["agent"] == "greedy")
    assert [a == b for a, b in zip(first["times"], second["times"], strict=True)] == [True, False, True]
    assert cli("bench --problems b.py:draw --seeds 19-21 --load r.json")[1].count("N = 4") >= 2
    assert cli("play --problems b.py:draw --seed 20 --agent greedy --out race.png")[1].count(
        f"{second['times'][1]:.3f}"
    )


def test_each_row_is_drawn_with_its_own_problem():
    envs = gym.make_vec(ENV_ID, 2, problem=Family(own_families.mixed), render_mode="rgb_array")
    single = gym.make(ENV_ID, problem=envs.problem.problem(1), render_mode="rgb_array")
    envs.reset(seed=0), single.reset(seed=1)
    envs.step(np.ones((2, 4))), single.step(np.ones(4))
    assert np.abs(envs.render()[1] - single.render().astype(float)).mean() < 0.01


def test_a_failing_draw_names_its_seed_wherever_it_was_typed():
    scope = {"Problem": Problem}
    exec("def draw(rng): return Problem(K=-1)", scope)
    with pytest.raises(ValueError, match="draw failed on seed 0: ValueError: K must not be negative"):
        Family(scope["draw"])
