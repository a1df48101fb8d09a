"""Whatever a policy does, its score is that of the plain loop over its own environment, one episode at a time."""

import itertools
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from reference import own_times, random_problem

from sync_gym import AgentError, EnvAgent, Family, InterfaceWarning, PolicyAgent, Problem, evaluate
from sync_gym._scoring.replay import _NOT_ALONE
from sync_gym.wrappers import HarmonicAction, MomentObservation, SaturatedAction

pytestmark = pytest.mark.filterwarnings("error::sync_gym.InterfaceWarning")
PROBLEM, SEEDS = Problem(N=6, t_max=8), range(9)


def bare(problem=PROBLEM, control_dt=0.1):
    return gym.make("KuramotoSync-v0", problem=problem, control_dt=control_dt)


def pull(observation):
    return -0.4 * observation[..., 6:12]


def alone(policy):
    return lambda observation: policy(observation[None])[0]


def scores(agent, expected, warning=None, seeds=SEEDS, **options):
    with pytest.warns(InterfaceWarning) if warning else nullcontext() as caught:
        times = evaluate(agent, PROBLEM, seeds, **options).times
    assert not warning or any(warning in str(one.message) for one in caught)
    np.testing.assert_array_equal(times, expected)


MIXING = {
    "norm": lambda rows: 5 * pull(rows) / np.linalg.norm(rows),
    "first row": lambda rows: pull(rows) * (1 + rows[0, 0]),
    "only large batches": lambda rows: pull(rows) / max(1, np.linalg.norm(rows) / 4.5),
    "late rows": lambda rows: pull(rows) * (np.arange(len(rows)) < 3)[:, None],
    "fails together": lambda rows: pull(rows.reshape(1, 12)),
}


@pytest.mark.parametrize("name", MIXING)
@pytest.mark.parametrize(
    "make",
    [
        lambda policy: PolicyAgent(policy, bare()),
        lambda policy: EnvAgent(policy, gym.vector.SyncVectorEnv([bare] * 5), batched=True),
        lambda policy: EnvAgent(
            policy, gym.make_vec("KuramotoSync-v0", 5, problem=PROBLEM, control_dt=0.1), batched=True
        ),
    ],
)
def test_policy_that_mixes_rows(name, make):
    scores(make(MIXING[name]), own_times(bare(), alone(MIXING[name]), SEEDS), _NOT_ALONE)


def test_batch_norm_in_training_mode():
    torch = pytest.importorskip("torch")
    layer = torch.nn.BatchNorm1d(1)

    def policy(rows):
        return 0.3 * layer(torch.as_tensor(pull(rows))[:, None])[:, 0].detach().numpy()

    agent = PolicyAgent(policy, bare())
    with pytest.warns(InterfaceWarning, match=r"eval\(\)"):
        times = evaluate(agent, PROBLEM, SEEDS).times
    assert layer.num_batches_tracked == 0
    np.testing.assert_array_equal(times, own_times(bare(), alone(policy), SEEDS))


class Every:
    def __init__(self, period):
        self.period, self.calls = period, 0

    def __call__(self, observation):
        self.calls += 1
        return pull(observation) * (self.calls % self.period == 0)


@pytest.mark.parametrize("period", [2, 3, 41])
@pytest.mark.parametrize("batched", [False, True])
def test_policy_that_counts_its_calls_is_left_as_it_was(period, batched):
    policy = Every(period)
    expected = [own_times(bare(), Every(period), [seed])[0] for seed in SEEDS]
    agent = PolicyAgent(policy, bare(), batched=batched)
    scores(agent, expected, "one at a time")
    scores(agent.act, expected)
    assert policy.calls == 0


def test_memory_that_is_made_for_the_environments_rows():
    class Smoothing:
        def __init__(self, rows):
            self.hidden = np.zeros((rows, 6))

        def __call__(self, observations):
            self.hidden = 0.5 * self.hidden + pull(observations.reshape(len(self.hidden), 12))
            return self.hidden

    expected = [own_times(bare(), alone(Smoothing(1)), [seed])[0] for seed in SEEDS]
    for make in (PolicyAgent, EnvAgent):
        scores(make(Smoothing(4), gym.vector.SyncVectorEnv([bare] * 4), batched=True), expected, "no reset()")


def test_rounding_that_grows_is_no_difference_and_the_check_is_a_few_episodes():
    problem, rows = Problem(N=6, omega_std=1.0), []

    def chaotic(observations):
        rows.append(len(observations))
        return np.sin(20 * observations[:, :6]) * (1 + 1e-6 * (len(observations) > 1))

    first, second = (
        own_times(bare(problem), lambda one, size=size: chaotic(np.tile(one, (size, 1)))[0], range(20))
        for size in (1, 2)
    )
    assert (first != second).any()
    rows.clear()
    evaluate(PolicyAgent(chaotic, bare(problem)), problem, range(200))
    assert max(rows) == 200 and len(rows) <= 300


def test_policy_that_cannot_be_copied():
    class Unloadable:
        def __reduce__(self):
            return int, ("no number",)

    held = Unloadable()
    scores(PolicyAgent(lambda rows: held and pull(rows), bare()), own_times(bare(), pull, SEEDS))
    calls = (None for _ in itertools.count())
    scores(PolicyAgent(lambda rows: next(calls) or pull(rows), bare()), own_times(bare(), pull, SEEDS))
    agent = PolicyAgent(lambda rows: next(calls) or MIXING["norm"](rows), bare())
    scores(agent, own_times(bare(), alone(MIXING["norm"]), SEEDS), _NOT_ALONE)


class Weakened(gym.Wrapper):
    """Each episode has its own gain."""

    def __init__(self, env, draw):
        super().__init__(env)
        self.draw = draw

    def reset(self, **arguments):
        self.gain = self.draw()
        return self.env.reset(**arguments)

    def step(self, action):
        return self.env.step(self.gain * action)


def sb3_pool(make):
    vec_env = pytest.importorskip("stable_baselines3.common.vec_env")
    return vec_env.VecFrameStack(vec_env.DummyVecEnv([make] * 4), 1)


@pytest.mark.parametrize("draw", [lambda: np.random.default_rng(5).random, lambda: iter([0.1, 1, 0.5] * 9).__next__])
@pytest.mark.parametrize("pool", [lambda make: make(), lambda make: gym.vector.SyncVectorEnv([make] * 4), sb3_pool])
@pytest.mark.parametrize("threads", [0, 2])
def test_wrapper_that_carries_over_between_episodes(draw, pool, threads):
    def make():
        return Weakened(bare(), draw())

    expected, env = own_times(make(), pull, SEEDS), pool(make)
    with ThreadPoolExecutor(threads) if threads else nullcontext() as executor:
        scores(EnvAgent(pull, env), expected, "one at a time", executor=executor)


def test_rare_draws_that_the_check_misses_still_differ_between_copies():
    def make():
        generator = np.random.default_rng(0)
        return Weakened(bare(), lambda: float(generator.random() > 0.01))

    usual = evaluate(PolicyAgent(pull, bare()), PROBLEM, range(600)).times
    with ThreadPoolExecutor(1) as executor, warnings.catch_warnings():
        warnings.simplefilter("ignore", InterfaceWarning)
        agent = EnvAgent(pull, gym.vector.SyncVectorEnv([make] * 8), batched=True)
        assert 0 < (evaluate(agent, PROBLEM, range(600), executor=executor).times != usual).sum() < 20


def test_policy_may_share_an_object_with_its_wrapper():
    def make():
        shared, policy = {}, Every(3)
        env = wrappers.TransformObservation(bare(), lambda seen: shared.update(seen=seen) or 0 * seen, None)
        return lambda _: policy(shared["seen"]), env

    expected = [own_times(*make()[::-1], [seed])[0] for seed in SEEDS]
    policy, env = make()
    scores(EnvAgent(policy, gym.vector.SyncVectorEnv([lambda: env, lambda: make()[1]])), expected, "one at a time")


@pytest.mark.parametrize("resets", [0, 1])
def test_statistics_that_were_never_updated(resets):
    def make():
        env = wrappers.NormalizeObservation(bare())
        for _ in range(resets):
            env.reset(seed=0)
        return env

    scores(EnvAgent(pull, make), own_times(make(), pull, SEEDS), "NormalizeObservation were never updated")


def test_vec_normalize_that_was_never_updated():
    vec_env = pytest.importorskip("stable_baselines3.common.vec_env")
    with pytest.warns(InterfaceWarning) as caught:
        evaluate(EnvAgent(pull, lambda: vec_env.VecNormalize(vec_env.DummyVecEnv([bare] * 2))), PROBLEM, SEEDS)
    assert "VecNormalize were never updated" in str(caught[0].message)
    evaluate(EnvAgent(pull, vec_env.VecNormalize(vec_env.DummyVecEnv([bare]), norm_obs=False)), PROBLEM, SEEDS)


class Rebuilding(gym.Wrapper):
    def __init__(self, make, seeded=True):
        super().__init__(make())
        self.make, self.seeded = make, seeded

    def reset(self, *, seed=None, options=None):
        self.env = self.make()
        return self.env.reset(seed=seed if self.seeded else None)


@pytest.mark.parametrize("pool", [lambda make: make(), lambda make: gym.vector.SyncVectorEnv([make] * 2), sb3_pool])
def test_wrapper_that_builds_its_environment_at_each_reset(pool):
    scores(EnvAgent(pull, pool(lambda: Rebuilding(bare))), own_times(bare(), pull, SEEDS))
    for other in (lambda: Rebuilding(bare, False), lambda: Rebuilding(lambda: bare(Problem(N=6, t_max=8, K=2)))):
        with pytest.raises(AgentError, match="builds its inner environment anew"):
            evaluate(EnvAgent(pull, pool(other)), PROBLEM, SEEDS)


def test_an_error_names_its_own_seed_in_a_vector_environment():
    fatal = bare().reset(seed=6)[0]

    def policy(rows):
        return np.where((rows == fatal).all(axis=1, keepdims=True), np.nan, pull(rows))

    with pytest.raises(AgentError, match=r"seed 6: .*NaN"):
        evaluate(EnvAgent(policy, gym.vector.SyncVectorEnv([bare] * 4), batched=True), PROBLEM, SEEDS)


def test_no_argument_is_dropped():
    scores(PolicyAgent(pull, bare(), action="saturated"), own_times(SaturatedAction(bare()), pull, SEEDS))
    env = MomentObservation(HarmonicAction(bare()), 3)
    for name, value in {"action": "saturated", "observation": "phases", "control_dt": 0.05}.items():
        with pytest.warns(InterfaceWarning, match=f"{name} was given as {value}.*leave out {name}"):
            PolicyAgent(pull, env, **{name: value})
    PolicyAgent(pull, env, action="harmonic", control_dt=0.1)
    with pytest.raises(ValueError, match="needs saturated actions"):
        PolicyAgent(pull, wrappers.FrameStackObservation(bare(), 2), action="saturated")


def test_vector_wrapper_that_keeps_the_seeds_to_itself():
    class Unseeded(gym.vector.VectorWrapper):
        def reset(self, **_):
            return self.env.reset()

    scores(EnvAgent(pull, Unseeded(gym.vector.SyncVectorEnv([bare] * 2))), own_times(bare(), pull, SEEDS))


@pytest.mark.filterwarnings("ignore::sync_gym.ProblemWarning")
@pytest.mark.parametrize("seed", range(0, 32, 3))
def test_an_honest_policy_passes_on_any_problem(seed):
    problem = random_problem(seed, t_max=1, noise=0.1 * (seed % 2))
    env = (bare, lambda one: MomentObservation(HarmonicAction(bare(one))))[seed % 2](problem)
    weights = np.random.default_rng(seed).normal(size=(*env.observation_space.shape, *env.action_space.shape))

    def policy(observations):
        return np.tanh(observations @ weights.astype(np.float32))

    times = evaluate(PolicyAgent(policy, env), problem, SEEDS).times
    assert np.isclose(times, own_times(env, policy, SEEDS)).sum() >= 8


@pytest.mark.parametrize("late", [False, True])
def test_many_seeds_in_few_batches(late):
    def policy(rows):
        is_near = rows[:, :6].mean(axis=1, keepdims=True) > 0.6
        return pull(rows) * (1 + is_near * (late and len(rows) > 1))

    with pytest.warns(InterfaceWarning, match="among many") if late else nullcontext():
        times = evaluate(PolicyAgent(policy, bare(control_dt=0.25)), replace(PROBLEM, K=4), range(1001)).times
    np.testing.assert_array_equal(times[:9], own_times(bare(replace(PROBLEM, K=4), 0.25), alone(policy), SEEDS))


class Smoothed:
    """Its first action is not smoothed, and its memory begins only once r is past `idle`."""

    def __init__(self, idle):
        self.idle, self.last = idle, None

    def __call__(self, observation):
        action = pull(observation)
        if self.last is not None:
            self.last = action = 0.9 * self.last + 0.1 * action
        elif np.mean(observation[..., :6]) > self.idle:
            self.last = action
        return action


@pytest.mark.parametrize("idle", [0, 0.9])
def test_memory_is_not_carried_from_one_lone_episode_to_the_next(idle):
    expected = [own_times(bare(), Smoothed(idle), [seed])[0] for seed in range(4)]
    agent = PolicyAgent(policy := Smoothed(idle), bare())
    with pytest.warns(InterfaceWarning, match="memory but no reset"):
        assert evaluate(agent, Family(lambda rng: PROBLEM), range(4)).times.tolist() == expected
    assert [evaluate(agent, PROBLEM, [seed]).mean for seed in range(4)] == expected and policy.last is None
