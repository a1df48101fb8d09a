"""Many agents: the PettingZoo environment, `LocalAgent`, and `local`."""

from pathlib import Path

import gymnasium as gym
import numpy as np
import own_families
import pytest

from sync_gym import ENV_ID, AgentError, Family, InterfaceWarning, LocalAgent, Problem, evaluate, get_track
from sync_gym.agents import make_agent
from sync_gym.benchmarks.board.entrants import Entrant
from sync_gym.wrappers import ConstantInfo

pytest.importorskip("pettingzoo")

from pettingzoo.test import parallel_api_test, parallel_seed_test, state_test
from pettingzoo.utils import BaseParallelWrapper, parallel_to_aec

from sync_gym.envs.parallel import parallel_env

RING = Family(own_families.ring)


def towards_neighbours(seen):
    return np.tanh(5 * seen[..., 5::4].sum(axis=-1))


def played(env, policies, seed):
    seen, _ = env.reset(seed=seed)
    while env.agents:
        seen, rewards, *_, infos = env.step({name: policies[name](seen[name]) for name in env.agents})
        assert len(set(rewards.values())) == 1
    return infos["input_0"]


@pytest.mark.parametrize(
    "settings",
    [
        {"track": "pinned"},
        {"track": "desync", "N": 8, "dwell": 0.2},
        {"track": "grid", "dwell": 0.2},
        {"problem": RING},
    ],
)
def test_pettingzoo_accepts_it(settings):
    def make():
        return parallel_env(t_max=0.5, **settings)

    parallel_api_test(make(), num_cycles=30)
    parallel_seed_test(make, num_cycles=30)
    state_test(parallel_to_aec(make()), make(), num_cycles=3)


def test_each_agent_moves_its_own_node_by_its_own_share():
    env = parallel_env(N=4, K=0, P=9, control_dt=0.1)
    env.reset(seed=0)
    before = env.theta
    env.step({"input_0": [1.0], "input_1": [50.0], "input_2": 0.5, "input_3": [0.0]})
    np.testing.assert_allclose(env.theta - before, 0.1 * 1.5 * np.array([1, 1, 0.5, 0]), atol=1e-9)


def test_an_agent_learns_nothing_of_other_nodes_or_of_the_common_phase():
    links = np.zeros((5, 5))
    links[0, 3], links[3, 1], links[3, 2], links[2, 0] = 2, 1, 1, 1
    theta, omega = np.arange(5.0), np.array([0.1, 0.2, 0.3, 0.4, 0.5])
    env = parallel_env(coupling=links, omega=omega, normalization="none", omega_mean=1.0)
    seen = env.reset(options={"theta": theta})[0]["input_0"]
    np.testing.assert_allclose(seen, [0.1, 0, 0, 2, np.cos(3), np.sin(3), 0.4, 0, 0, 0, 0], atol=1e-6)
    np.testing.assert_array_equal(env.state(), gym.make(ENV_ID, problem=env.problem).reset(options={"theta": theta})[0])
    far = np.array([0, 1, 1, 0, 1])
    other = parallel_env(coupling=links, omega=omega + far, normalization="none")
    np.testing.assert_allclose(other.reset(options={"theta": theta + far + 0.7})[0]["input_0"], seen, atol=1e-6)


@pytest.mark.parametrize(
    "actions", [{"input_0": 0}, {"input_0": 0, "input_1": np.nan}, {"input_0": 0, "input_1": [0, 0]}]
)
def test_a_bad_action_names_its_agent(actions):
    env = parallel_env(N=2)
    env.reset()
    with pytest.raises(ValueError, match="input_1"):
        env.step(actions)


class Momentum:
    def reset(self):
        self.last = 0.0

    def __call__(self, seen):
        self.last = 0.5 * self.last + towards_neighbours(seen)
        return self.last


@pytest.mark.parametrize("problem", [RING, RING.problem(1), Problem(N=6, inputs=[4, 1], noise=0.1, t_max=3)])
def test_a_policy_scores_what_it_earns_in_the_environment(problem):
    env = parallel_env(problem=problem, control_dt=0.25)
    names = env.possible_agents
    own = {name: lambda seen, gain=gain: gain * towards_neighbours(seen) for gain, name in enumerate(names)}
    remembering = {name: Momentum() for name in names}
    for agent, policies in [
        (LocalAgent(towards_neighbours, 0.25), dict.fromkeys(names, towards_neighbours)),
        (LocalAgent(own, 0.25), own),
        (LocalAgent(Momentum(), 0.25, batched=False), remembering),
    ]:
        result, ends = evaluate(agent, problem, range(3)), []
        for seed in range(3):
            for policy in remembering.values():
                policy.reset()
            ends.append(played(env, policies, seed))
        np.testing.assert_allclose(result.times, [end["t"] for end in ends], atol=1e-9)
        np.testing.assert_allclose(result.final_r, [end["r"] for end in ends], atol=1e-6)


def test_a_policy_that_pools_the_agents_is_refused():
    with pytest.raises(AgentError, match="mix the rows"):
        evaluate(LocalAgent(lambda seen: seen[:, 5] - seen[:, 5].mean(), 0.05), RING.problem(0), range(2))
    with pytest.raises(ValueError, match="batched=False"):
        LocalAgent(Momentum())


def test_the_board_says_neighbours_only_of_what_it_has_kept_local(cli):
    class Peeking(LocalAgent):
        def act(self, state):
            return -np.sin(state.phi)

    assert Entrant("", Peeking(towards_neighbours, 0.05)).sees == "state"
    Path("mine.py").write_text("from sync_gym import LocalAgent\nmine = LocalAgent(lambda seen: seen[:, 5])\n")
    code, out, _ = cli("bench --graph ring -N 6 --t-max 1 --agent m=mine.py:mine --seeds 0-3 --expert-seeds 0")
    assert code == 0 and ["m", "neighbours"] in [line.split()[:2] for line in out.splitlines()]
    assert "has a limit on each input" in out


def test_the_recipe_trains_the_network_that_local_runs():
    torch = pytest.importorskip("torch")
    from sync_gym import State
    from sync_gym.baselines.local import _TorchNetwork
    from sync_gym.baselines.run import weights_of

    problem = get_track("graphs").problem(20, omega_std=0).problem(3)
    torch.manual_seed(0)
    network, theta = _TorchNetwork(problem, 5), np.random.default_rng(0).normal(0, 0.3, (2, 20))
    for layer in (network.out, network.direct):
        torch.nn.init.normal_(layer.weight, std=0.05)
    actions, pull = (one.detach().numpy() for one in network(torch.tensor(theta, dtype=torch.float32)))
    commands = make_agent("local", weights=weights_of(network)).act(State.from_phases(theta, problem))
    np.testing.assert_allclose(commands, actions * 20**-0.5, atol=1e-4)
    rates = problem._system.rate(problem, {"theta": theta, "omega": 0}, 0)["theta"]
    np.testing.assert_allclose(pull, rates, atol=1e-5)


def test_local_beats_a_steep_pull_towards_the_neighbours():
    problem, steep = get_track("network").problem(), LocalAgent(lambda seen: np.tanh(20 * seen[:, 5::4].sum(1)), 0.1)
    assert evaluate(make_agent("local"), problem, "select:40").mean < evaluate(steep, problem, "select:40").mean


def test_local_plays_alike_under_the_limits_of_its_reference():
    free, limited = (get_track("network").problem(limits=limits) for limits in (None, (-0.1, 0.1)))
    times = [evaluate(make_agent("local"), problem, range(2)).times for problem in (free, limited)]
    np.testing.assert_allclose(*times, atol=0.02)


@pytest.mark.filterwarnings("error::sync_gym.InterfaceWarning")
def test_the_agent_reads_its_environment_and_warns_where_it_assumes():
    def policy(seen):
        return 20 * seen[..., 5::4].mean(axis=-1)

    env = parallel_env(problem=RING, control_dt=0.5)
    expected = played(env, dict.fromkeys(env.possible_agents, policy), 1)["r"]
    for agent in (LocalAgent(policy, env), LocalAgent(policy, env=env)):
        for posed in (RING, RING.problem(1)):
            assert evaluate(agent, posed, [1]).final_r[0] == pytest.approx(expected, abs=1e-6)
    for arguments, text in [
        ({}, "control_dt = 0.05 was assumed"),
        ({"env": env, "control_dt": 0.1}, "the environment has 0.5"),
        ({"env": BaseParallelWrapper(env)}, "BaseParallelWrapper was NOT run"),
    ]:
        with pytest.warns(InterfaceWarning, match=text):
            assert text in Entrant("", LocalAgent(policy, **arguments)).assumptions
    with pytest.raises(AgentError, match="cos_plus"):
        evaluate(LocalAgent(policy, env), get_track("swarm").problem(8), [0])
    with pytest.raises(TypeError, match="must come from parallel_env"):
        LocalAgent(policy, gym.make(ENV_ID))


@pytest.mark.filterwarnings("error::sync_gym.InterfaceWarning")
def test_constant_info_has_the_same_keys_at_the_start_and_the_end():
    env = ConstantInfo(parallel_env(N=4, P=9))
    parallel_api_test(env, num_cycles=3)
    first, last = env.reset(seed=0)[1]["input_3"], played(env, dict.fromkeys(env.agents, towards_neighbours), 0)
    assert first.keys() == last.keys() and not first["is_success"] and np.isnan(first["t_sync"])
    assert last["is_success"] and last["t_sync"] == pytest.approx(
        evaluate(LocalAgent(towards_neighbours, env), env.problem, [0]).mean
    )
