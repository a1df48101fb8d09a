import json
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from reference import DATA, ROOT, greedy, saturated, start

from sync_gym import PolicyAgent, Problem, State, UnsupportedProblem, evaluate
from sync_gym._support.files import load_arrays, save_arrays
from sync_gym.agents import make_agent
from sync_gym.agents.checkpoint import VERSION
from sync_gym.agents.constants import data_file
from sync_gym.agents.planning.adjoint import crossing_and_gradient
from sync_gym.wrappers import HarmonicAction, MomentObservation

torch = pytest.importorskip("torch")

from sync_gym.baselines import champion, differentiable, learned  # noqa: E402
from sync_gym.baselines.run import descend, weights_of  # noqa: E402

TEN = Problem(N=10)


def gain(agent, problem=TEN, seeds="select"):
    ours, baseline = (evaluate(one, problem, seeds).mean for one in (agent, make_agent("greedy")))
    return 100 * (1 - ours / baseline)


def test_adjoint_matches_autodiff():
    K, amplitude, dt, theta = 0.8, 1.3, 0.05, start(1, 7)
    directions = make_agent("expert").plan(theta[None], Problem(N=7, K=K, P=amplitude**2))[0]
    plan = 2 * directions + np.random.default_rng(0).normal(0, 0.1, directions.shape)
    tape, gradient = np.empty((len(plan) + 1, 4, 2, 7)), np.empty_like(plan)
    tape[0, 0] = np.cos(theta), np.sin(theta)
    ours = crossing_and_gradient(plan, tape, K, amplitude, 0.85, dt, gradient)

    variable, z, steps = torch.tensor(plan, requires_grad=True), torch.tensor(np.exp(1j * theta)), 0
    while z.mean().abs() < 0.85:
        u = amplitude * differentiable.unit(variable)[steps]

        def slope(z, u=u):
            return 1j * z * (u + K * (z[None, :] * z[:, None].conj()).imag.mean(1))

        a = slope(z)
        b = slope(z + dt / 2 * a)
        c = slope(z + dt / 2 * b)
        before, z, steps = z.mean().abs(), z + dt / 6 * (a + 2 * b + 2 * c + slope(z + dt * c)), steps + 1
    theirs = dt * (steps - 1 + (0.85 - before) / (z.mean().abs() - before))
    theirs.backward()
    assert ours == pytest.approx(theirs.item(), rel=1e-12)
    np.testing.assert_allclose(gradient, variable.grad, atol=1e-12)


def test_expert_is_near_the_optimum_and_ahead_of_the_laws():
    four = Problem(N=4)
    assert evaluate(make_agent("expert"), four, "select").mean == pytest.approx(
        evaluate(make_agent("dp"), four, "select").mean, rel=0.003
    )
    assert gain(make_agent("expert")) > gain(make_agent("geometric")) + 1


def test_papers_network_has_its_size_and_starts_as_greedy():
    network = learned.LearnedNetwork()
    assert sum(parameter.numel() for parameter in network.parameters()) == 5191
    untrained = make_agent("learned", weights=weights_of(network))
    np.testing.assert_array_equal(evaluate(untrained, TEN, range(30)).times, evaluate(greedy, TEN, range(30)).times)


@pytest.mark.parametrize("N", [3, 40, 301])
@pytest.mark.parametrize(
    ("name", "make"),
    [
        ("learned", learned.LearnedNetwork),
        ("learned", lambda: learned.LearnedNetwork(6)),
        ("champion", lambda: champion.ChampionNetwork(20, 2)),
    ],
)
def test_torch_and_compiled_inference_agree(name, make, N):
    torch.manual_seed(0)
    network, theta = make().double().requires_grad_(False), start(0, (11, N))
    for parameter in network.parameters():
        parameter += 0.2 * torch.randn_like(parameter)
    expected = saturated(network(*differentiable.polar(torch.tensor(theta))).numpy())
    np.testing.assert_allclose(
        make_agent(name, weights=weights_of(network)).act(State.from_phases(theta)), expected, atol=1e-9
    )


@pytest.mark.parametrize("change", [{}, {"omega": np.linspace(0, 0.3, 10)}, {"coupling": np.tri(10)}])
def test_torch_dynamics_match_the_core(change):
    theta, problem = start(0, (20, 10)), Problem(N=10, K=0.7, P=2, **change)
    times = differentiable.crossing_times(problem, lambda phi, r: -phi.sin(), torch.tensor(theta), 0.005, 9)
    np.testing.assert_allclose(
        np.sort(times) + 0.0025, np.sort(evaluate(greedy, problem, theta0=theta).times), atol=0.003
    )


def test_compiled_ppo_is_the_sb3_policy():
    from stable_baselines3 import PPO

    from sync_gym.agents.sb3 import SB3Agent
    from sync_gym.baselines.ppo import actor_weights

    env = MomentObservation(HarmonicAction(gym.make("KuramotoSync-v0", control_dt=0.1)))
    model = PPO("MlpPolicy", env, seed=0, device="cpu")
    torch.nn.init.normal_(model.policy.action_net.weight, std=0.3)  # large enough to be clipped
    problem = Problem(N=10, t_max=1.5)
    compiled = evaluate(make_agent("ppo", weights=actor_weights(model.policy)), problem, range(30))
    np.testing.assert_allclose(evaluate(SB3Agent(model, env), problem, range(30)).final_r, compiled.final_r, atol=1e-4)


def losses_through_the_dynamics(recipe):
    """A float64 network a little off its start, and its loss on short episodes, which rounding cannot upset."""
    torch.manual_seed(0)
    network = (learned.LearnedNetwork(2) if recipe == "learned" else champion.ChampionNetwork(6, 2)).double()
    with torch.no_grad():
        for parameter in network.parameters():
            parameter += 0.02 * torch.randn_like(parameter)
    problem, theta = Problem(N=5), torch.tensor(0.55 * start(0, (6, 5)))
    if recipe == "learned":
        return network, lambda: learned.tuning_loss(learned.Config(horizon=0.6, tau=0.1), problem, network, theta)[0]
    return network, lambda: differentiable.crossing_times(problem, network, theta, 0.05, 3).mean()


@pytest.mark.parametrize("recipe", ["learned", "champion"])
def test_gradient_through_the_dynamics_matches_finite_differences(recipe):
    network, loss = losses_through_the_dynamics(recipe)
    loss().backward()
    for parameter in network.parameters():
        way, ends = torch.randn_like(parameter), []
        with torch.no_grad():
            for shift in (1e-6, -2e-6):
                parameter += shift * way
                ends.append(loss().item())
            parameter += 1e-6 * way
        assert (parameter.grad * way).sum().item() == pytest.approx((ends[0] - ends[1]) / 2e-6, rel=1e-4, abs=1e-9)


@pytest.mark.parametrize("recipe", ["learned", "champion"])
def test_a_step_through_the_dynamics_lowers_the_loss(recipe):
    network, loss = losses_through_the_dynamics(recipe)
    before = loss()
    descend(torch.optim.Adam(network.parameters()), before, 1e-4, 0.1)
    slope = sum(parameter.grad.abs().sum() for parameter in network.parameters())
    # Adam's first step moves each weight by the rate, so the fall is known. Clipping can only shrink `slope`.
    assert before.item() - loss().item() > 0.8 * 1e-4 * slope > 1e-7


def test_outsized_gradients_are_tamed_for_each_episode():
    theta = torch.zeros(2, 4, requires_grad=True)
    differentiable.tame_gradient(theta, 1.0)
    (theta * torch.tensor([[0.25], [100.0]])).sum().backward()
    np.testing.assert_allclose(theta.grad, [[0.25] * 4, [0.5] * 4], rtol=1e-5)


@pytest.mark.parametrize("command", ["learned --oracle-steps 0 --expert-steps 0", "champion --distil-steps 0"])
def test_stage_through_the_dynamics_trains_and_exports(cli, command):
    for steps in (0, 2):
        assert cli(f"train {command} --tune-steps {steps} -N 10 --select-seeds 0-3 --out {steps}.safetensors")[0] == 0
    before, after = (load_arrays(f"{steps}.safetensors", "sync-gym-agent", 1)[0] for steps in (0, 2))
    assert 0 < max(np.abs(after[name] - before[name]).max() for name in before) < 0.01


# Each limit is at most two thirds of the way from where the recipe starts to the worst of five seeds,
# under ATEN_CPU_CAPABILITY=default, avx2 and avx512.
@pytest.mark.parametrize(
    ("command", "least"),
    [
        ("learned --oracle-steps 0 --expert-steps 200 --tune-steps 0 --expert-seeds train:50 -N 10", 6),
        ("learned --oracle-steps 200 --expert-steps 0 --tune-steps 0 -N 10", 4),
        ("ppo -N 10 --steps 150000 --num-envs 256", 3),
        ("champion -N 10 --distil-steps 500 --tune-steps 0 --expert-oscillators 2000", 11),
    ],
)
def test_recipe_learns(cli, command, least):
    assert cli(f"train {command} --out a.safetensors")[0] == 0
    # Champion starts as the geometric law, which gains 10.2 on these seeds; the others start at 0.
    assert (
        gain(make_agent("a.safetensors")) > least > gain(make_agent("geometric" if "champion" in command else "greedy"))
    )
    assert list(Path("a.logs").glob("events.*"))
    assert cli("bench --agent a.safetensors -N 7 --seeds 0-3")[0] == 0


def test_run_does_not_resume_across_a_changed_file(cli):
    command = "train ppo --omega w.txt --steps 64 --num-envs 2 --select-seeds 0-1 --out a.safetensors"
    Path("w.txt").write_text("0.1\n0.2\n0.3\n")
    assert cli(command)[0] == 0 and "resuming" in cli(command)[1]
    Path("w.txt").write_text("0.1\n0.2\n0.4\n")
    code, _, err = cli(command)
    assert code == 2 and "a file that it reads has changed" in err


@pytest.mark.parametrize("change", [{"omega_std": 0.1}, {"noise": 0.1}])
def test_torch_dynamics_decline_what_they_lack(change):
    with pytest.raises(UnsupportedProblem):
        differentiable.crossing_times(
            Problem(N=10, **change), lambda phi, r: -phi.sin(), torch.tensor(start(0, (2, 10))), 0.1, 1
        )


@pytest.mark.slow
def test_killed_run_resumes_to_the_same_weights(cli):
    command = "train champion -N 5 --distil-steps 300 --tune-steps 3 --expert-oscillators 100 --validations 1"
    process = subprocess.Popen(
        [
            sys.executable,
            "-m",
            "sync_gym._command.main",
            *command.split(),
            "--out",
            "a.safetensors",
            "--save-every",
            "0",
        ]
    )
    while not Path("a.state").exists() and process.poll() is None:
        time.sleep(0.01)
    process.kill()
    assert process.wait() == -signal.SIGKILL
    assert "resuming at step" in cli(f"{command} --out a.safetensors")[1]
    cli(f"{command} --out b.safetensors")
    np.testing.assert_equal(*(load_arrays(f"{name}.safetensors", "sync-gym-agent", 1)[0] for name in "ab"))
    assert "another seed" in cli(f"{command} --out a.safetensors --seed 1")[2]


def test_ppo_resumes(cli, monkeypatch):
    command = "train ppo -N 4 --steps 2048 --num-envs 16 --validate-every 1024 --save-every 0 --out a.safetensors"

    def interrupt(run, agent, problems, step, env_steps):
        if step:  # step 0 only begins the learning curve
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr("sync_gym.baselines.run.Run.validate", interrupt)
        assert cli(command)[0] == 130
    code, out, _ = cli(command)
    assert code == 0 and "resuming at step 1" in out and "step 4," in out
    assert out.endswith("Score it: sync-gym bench --agent a.safetensors --seeds select --track paper\n")


def test_version_1_training_state_resumes(cli):
    Path("a.state").write_bytes((DATA / "training-v1.state").read_bytes())
    _, out, _ = cli(
        "train champion -N 3 --distil-steps 4 --tune-steps 0 --expert-oscillators 9 --width 2 --depth 1",
        "--out",
        "a.safetensors",
    )
    assert "resuming at step 4" in out
    stored = load_arrays(DATA / "agent-v1.safetensors", "sync-gym-agent", 1)[0]
    np.testing.assert_equal(load_arrays("a.safetensors", "sync-gym-agent", 1)[0], stored)
    assert gain(make_agent(DATA / "agent-v1.safetensors")) > 9


def test_short_horizon_is_reported(cli):
    assert (
        "100% of the starts do not cross"
        in cli("train learned --oracle-steps 0 --expert-steps 0 --tune-steps 1 -N 100 --horizon 2")[2]
    )


@pytest.mark.parametrize(
    "command",
    [
        "learned --expert-seeds frozen",
        "champion --select-seeds 19990-20000",
        "ppo --select-seeds frozen:5",
        "constants --seeds 24999",
        "law --seeds frozen",
        "generalist --reserve-seeds frozen:5",
    ],
)
def test_training_refuses_the_frozen_block(cli, command):
    code, _, err = cli(f"train {command}")
    assert code == 2 and "frozen block" in err


def test_bad_checkpoints(cli):
    good = data_file("learned.safetensors").read_bytes()
    Path("cut.safetensors").write_bytes(good[:-100])
    Path("flipped.safetensors").write_bytes(good[:-1] + bytes([good[-1] ^ 1]))
    torch.save({}, "pickled.safetensors")
    save_arrays("newer.safetensors", "sync-gym-agent", VERSION + 1, {}, {})
    save_arrays("empty.safetensors", "sync-gym-agent", 1, {}, {"architecture": "champion"})
    Path("field.safetensors").write_bytes((DATA / "field-v1.safetensors").read_bytes())
    messages = {
        "cut": "corrupt",
        "flipped": "checksum",
        "pickled": "is not a sync-gym-agent",
        "newer": "upgrade",
        "empty": "missing",
        "field": "value-field",
        "absent": "no such file",
    }
    for name, message in messages.items():
        code, _, err = cli(f"bench --agent {name}.safetensors")
        assert code == 2 and message in err


def test_shipped_weights_name_a_recorded_command():
    recorded = (ROOT / "Makefile").read_text().replace("$(BIN)/", "")
    commands = [track["command"] for track in json.loads(data_file("constants.json").read_text())["tracks"].values()]
    for path in (ROOT / "agents/data").glob("*.safetensors"):
        header = load_arrays(path, "sync-gym-agent", VERSION)[1]
        assert path.stat().st_size < (300_000 if path.stem == "generalist" else 50_000)
        if path.stem.startswith("ppo-shared-"):  # one of the runs of the Makefile's loop
            track, seed = path.stem.removeprefix("ppo-shared-"), header["seed"]
            assert path.read_bytes() == (ROOT / f"results/suite/ppo-shared/{track}/{seed}.safetensors").read_bytes()
            assert f"\t{header['command']} ||" in recorded.replace("$$track", track).replace("$$seed", str(seed))
        elif header["seed"]:  # a further training, for the paper's claims
            assert f"\t{header['command']} ||" in recorded.replace("$$seed", path.stem.rpartition("-")[2])
        else:
            commands.append(header["command"])
    assert len(commands) > 10
    assert [command for command in commands if f"\t{command}\n" not in recorded] == []


@pytest.mark.parametrize("algorithm", ["PPO", "A2C", "SAC", "TD3"])
@pytest.mark.parametrize("wrapped", [False, True])
def test_users_sb3_model_is_scored(cli, algorithm, wrapped):
    import stable_baselines3
    from stable_baselines3.common.vec_env import VecNormalize

    from sync_gym.benchmarks.board.results import load_results
    from sync_gym.envs.sb3 import SB3VecEnv

    envs = gym.make_vec("KuramotoSync-v0", 2, N=4)
    venv = VecNormalize(SB3VecEnv(MomentObservation(HarmonicAction(envs)))) if wrapped else SB3VecEnv(envs)
    options = {"PPO": {"n_steps": 32}, "A2C": {}}.get(algorithm, {"buffer_size": 100})
    model = getattr(stable_baselines3, algorithm)("MlpPolicy", venv, seed=0, device="cpu", **options).learn(64)
    model.save("model.zip")
    if wrapped:
        venv.save("stats.pkl")
    spec = "model.zip(vec_normalize='stats.pkl')" if wrapped else "model.zip"
    assert cli("bench -N 4 -N 5 --seeds 0-5 --t-max 5 --out r.json --agent", spec)[0] == 0

    def policy(observations):
        return model.predict(venv.normalize_obs(observations) if wrapped else observations, deterministic=True)[0]

    rows = [row for row in load_results("r.json") if row.agent == spec]
    np.testing.assert_allclose(
        rows[0].times, evaluate(PolicyAgent(policy, venv), Problem(N=4, t_max=5), range(6)).times
    )
    assert rows[1].status == ("scored" if wrapped else "declined")


@pytest.mark.parametrize("name", ["ppo_harmonic.py", "ppo_raw.py", "ppo_shared.py"])
def test_ppo_examples_run(name, capsys):
    source = (ROOT / "examples" / name).read_text()
    assert len(source.splitlines()) < 20
    exec(re.sub('"frozen"|"select"', '"train:20"', source.replace("1_000_000", "1")), {})
    assert "0, 20 seeds" in capsys.readouterr().out
