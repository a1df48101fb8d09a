"""The board with inputs, goals and a dwell, and its references."""

import numpy as np
import pytest
from reference import DATA

from sync_gym import Problem, evaluate
from sync_gym.agents import make_agent
from sync_gym.benchmarks.board.ranking import make_boards
from sync_gym.benchmarks.board.results import load_results, save_results
from sync_gym.benchmarks.board.summary import main_boards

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
    assert cli(f"bench -N 4 --seeds 0-3 --expert-seeds 0 --agent greedy --inputs {given} --out r.json")[0] == 0
    assert load_results(tmp_path / "r.json")[0].protocol.problem == Problem(N=4, inputs=inputs).describe()


@pytest.mark.parametrize(("flags", "cause"), [("--inputs 0,9", "out of range"), ("--inputs nowhere.csv", "a file")])
def test_bad_inputs_stop_the_command(cli, flags, cause):
    code, _, error = cli(f"bench -N 4 {flags}")
    assert code == 2 and cause in error


@pytest.mark.parametrize("track", ["locking", "pinned", "desync"])
def test_a_track_is_scored_verified_and_drawn(cli, tmp_path, track):
    agents = "--agent greedy --agent split --agent ppo"
    code, out, _ = cli(f"bench --track {track} --seeds 0-3 --expert-seeds 1 {agents} --out r.json")
    assert code == 0 and "signal" in out
    assert cli("bench --verify r.json --agent greedy")[0] == 0
    assert cli(f"play --track {track} --t-max 5.5 --agent greedy --frame-dt 2 --out p.gif")[0] == 0
    assert (tmp_path / "p.gif").stat().st_size > 5000


def test_every_field_has_a_flag(cli, tmp_path):
    fields = {"goal": "desync", "response": "type-1", "dwell": 0.5, "omega_mean": 2.0, "noise": 0.1, "r_target": 0.5}
    flags = " ".join(f"--{name.replace('_', '-')} {value}" for name, value in fields.items())
    assert cli(f"bench -N 6 --seeds 0-3 --agent greedy {flags} --out r.json")[0] == 0
    assert load_results(tmp_path / "r.json")[0].protocol.problem == Problem(N=6, **fields).describe()
    assert cli("bench --verify r.json --agent greedy")[0] == 0


def test_a_board_shows_the_distance_from_the_expert_and_verifies_it(cli, tmp_path):
    code, out, _ = cli("bench -N 5 8 --seeds 0-29 --agent geometric champion --expert-seeds 10 --packed --out r.json")
    assert code == 0 and out.split()[:4] == ["agent", "N", "=", "5"] and "champion is at most" in out
    board = make_boards(load_results(tmp_path / "r.json"))[1]
    expert, geometric = (evaluate(make_agent(name), Problem(N=8), range(10)).mean for name in ("expert", "geometric"))
    assert board.standing("geometric").over_expert == pytest.approx(100 * (geometric / expert - 1))
    assert cli("bench --verify r.json --agent champion")[0] == 0
    text = (tmp_path / "r.json").read_text()
    assert '"times"' not in text
    (tmp_path / "r.json").write_text(text.replace('"expert":[10,', '"expert":[10,1'))
    code, out, _ = cli("bench --verify r.json --agent champion")
    assert code == 1 and "the expert's mean is not" in out and "with --expert-seeds 10)" in out
    assert cli("bench -N 5 8 --seeds 0-29 --agent champion --expert-seeds 10 --out r.json")[0] == 0
    assert cli("bench --verify r.json --agent champion")[0] == 0


@pytest.mark.parametrize(("seeds", "shown"), [("select", 1), ("select:9", 1), ("train:9", 2)])
def test_the_experts_own_board_is_left_out_where_a_larger_one_begins_with_its_seeds(cli, tmp_path, seeds, shown):
    assert cli("bench -N 4 --seeds select:3 --agent expert --out r.json")[0] == 0
    assert cli(f"bench -N 4 --seeds {seeds} --agent none --expert-seeds 3 --out r.json")[0] == 0
    assert len(main_boards(make_boards(load_results(tmp_path / "r.json")))) == shown


def test_a_packed_file_holds_the_same_rows(tmp_path):
    rows = load_results(DATA / "results-v1.json")
    save_results(tmp_path / "packed.json", rows, packed=True)
    assert [row.as_json for row in load_results(tmp_path / "packed.json")] == [row.as_json for row in rows]
    text = (tmp_path / "packed.json").read_text()
    (tmp_path / "packed.json").write_text(text.replace('"steps":"', '"steps":"AAAA'))
    with pytest.raises(ValueError, match="damaged"):
        load_results(tmp_path / "packed.json")


def test_one_n_at_a_time_says_what_to_type(cli):
    assert "write -N 3" in cli("dp -N 3 4")[2]
