"""Inputs, responses, goals and dwells from the command line."""

import numpy as np
import pytest

from sync_gym import Problem
from sync_gym.benchmarks.board.results import load_results

B = np.array([[0.5, 0], [1, 0.25], [0, 1], [0, -0.5]])
FILES = {
    "list.txt": ("2\n0\n", [2, 0]),
    "row.csv": ("2,0\n", [2, 0]),
    "headed.csv": ("node\n2\n0\n", [2, 0]),
    "matrix.csv": ("0.5,0\n1,0.25\n0,1\n0,-0.5\n", B),
    "pandas.csv": (",0,1\n0,0.5,0\n1,1,0.25\n2,0,1\n3,0,-0.5\n", B),
    "column.txt": ("0.5\n1\n0\n0\n", B[:, :1]),
}


@pytest.mark.parametrize("given", [*FILES, "2,0", "0:4:2"])
def test_inputs_come_from_a_list_or_a_file(cli, tmp_path, given):
    text, inputs = FILES.get(given, (None, [2, 0] if given == "2,0" else [0, 2]))
    if text:
        (tmp_path / given).write_text(text)
    assert cli(f"bench -N 4 --seeds 0-3 --agent greedy --inputs {given} --out r.json")[0] == 0
    assert load_results(tmp_path / "r.json")[0].protocol.problem == Problem(N=4, inputs=inputs).describe()


@pytest.mark.parametrize(("flags", "cause"), [("--inputs 0,9", "out of range"), ("--inputs nowhere.csv", "a file")])
def test_bad_inputs_stop_the_command(cli, flags, cause):
    code, _, error = cli(f"bench -N 4 {flags}")
    assert code == 2 and cause in error


@pytest.mark.parametrize("track", ["locking", "pinned", "desync"])
def test_a_track_is_scored_verified_and_drawn(cli, tmp_path, track):
    agents = "--agent greedy --agent split --agent ppo"
    code, out, _ = cli(f"bench --track {track} --seeds 0-3 {agents} --out r.json")
    assert code == 0 and ("signal" in out if track == "desync" else "needs the goal desync" in out)
    assert cli("bench --verify r.json")[0] == 0
    assert cli(f"play --track {track} --t-max 5.5 --agent greedy --fps 2 --out p.gif")[0] == 0
    assert (tmp_path / "p.gif").stat().st_size > 5000


def test_every_field_has_a_flag(cli, tmp_path):
    fields = {"goal": "desync", "response": "type-1", "dwell": 0.5, "omega_mean": 2.0, "noise": 0.1, "r_target": 0.5}
    flags = " ".join(f"--{name.replace('_', '-')} {value}" for name, value in fields.items())
    assert cli(f"bench -N 6 --seeds 0-3 --agent greedy {flags} --out r.json")[0] == 0
    assert load_results(tmp_path / "r.json")[0].protocol.problem == Problem(N=6, **fields).describe()
    assert cli("bench --verify r.json")[0] == 0
