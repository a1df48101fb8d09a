import os
import shutil
import subprocess
import sys

import pytest
from reference import ROOT

FOLDERS = ["sync_gym", "dp_oracle", "agents", "baselines", "benchmarks"]


def python(code, **options):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False, **options)
    assert done.returncode == 0, done.stderr
    return done


def test_import_is_light_and_leaves_the_users_agents_folder_alone(tmp_path):
    (tmp_path / "agents").mkdir()
    (tmp_path / "agents/__init__.py").write_text("MINE = 1")
    code = """
import sys, gymnasium, sync_gym, agents
from sync_gym.agents import agent_names, make_agent
gymnasium.make("KuramotoSync-v0").reset()
for name in agent_names():
    agent = make_agent(name)
    breaks_sync = hasattr(agent, "sees") or name == "unlock"
    problem = sync_gym.get_track("desync").problem() if breaks_sync else sync_gym.Problem(N=3)
    tracks = {"rainbow": "swarm", "droop": "grid", "lqr": "grid", "echo": "delays", "adaptive": "rhythm"}
    if own := tracks.get(name):
        problem = sync_gym.get_track(own).problem(t_max=1)
    sync_gym.evaluate(agent, problem, [0])
print(agents.MINE, sorted({"jax", "torch", "matplotlib", "pypower"} & sys.modules.keys()))
"""
    assert python(code, cwd=tmp_path).stdout == "1 []\n"


@pytest.mark.parametrize(
    ("module", "command", "extra"),
    [
        ("torch", "train champion", "train"),
        ("torch", "train learned", "train"),
        ("stable_baselines3", "train ppo", "train"),
        ("distributed", "bench --agent none --scheduler 127.0.0.1:1", "cluster"),
        ("jax", "bench --agent none --engine jax", "jax"),
        ("minari", "record --agent none", "record"),
        ("pypower", "bench --grid case.m --machines machines.csv", "grid"),
    ],
)
def test_missing_extra_names_the_install_command(module, command, extra, tmp_path):
    code = f"import sys; sys.modules[{module!r}] = None\n"
    code += f"import sync_gym._command.main as c; assert c.main({command.split()}) == 2"
    (line,) = python(code, cwd=tmp_path).stderr.splitlines()
    assert line.endswith(f'pip install ".[{extra}]"')


@pytest.mark.slow
def test_runs_where_nothing_is_writable(tmp_path):
    # A file in place of each cache folder stops even root, whom permissions do not.
    for package in ("sync_gym", "dp_oracle"):
        shutil.copytree(ROOT / package, tmp_path / package, ignore=shutil.ignore_patterns("__pycache__"))
    for init in list(tmp_path.rglob("__init__.py")):
        (init.parent / "__pycache__").touch()
    environment = {"HOME": os.devnull, "XDG_CACHE_HOME": os.devnull, "PYTHONPATH": str(tmp_path)}
    code = "import sync_gym._command.main as c; print(c.__file__)\n"
    code += "assert c.main('bench -N 3 --seeds 0-3 --agent dp(M=32) --expert-seeds 0'.split()) == 0"
    done = python(code, cwd=tmp_path, env=environment)
    assert str(tmp_path) in done.stdout and "dp(M=32)  continuous   100%" in done.stdout
    assert "compiling" in done.stderr


def test_the_lazy_environments_are_attributes_of_their_package():
    code = "from sync_gym import envs; print(envs.parallel.__name__, envs.jax.__name__)"
    assert python(code).stdout == "sync_gym.envs.parallel sync_gym.envs.jax\n"


def test_clone_without_symlinks(tmp_path):
    for folder in FOLDERS:
        shutil.copytree(ROOT / folder, tmp_path / folder, symlinks=True, ignore=shutil.ignore_patterns("__pycache__"))
    for folder in FOLDERS[2:]:
        (tmp_path / "sync_gym" / folder).unlink()
        (tmp_path / "sync_gym" / folder).write_text(f"../{folder}")
    code = "import sync_gym.agents as a, sync_gym.benchmarks.board.results; a.make_agent('champion'); print(a.__file__)"
    assert python(code, cwd=tmp_path).stdout.strip() == str(tmp_path / "agents/__init__.py")
