"""Reading a grid's case and its machines."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from PIL import Image
from pypower.api import case9, case24_ieee_rts
from reference import DATA
from scipy.io import savemat

from sync_gym import ProblemWarning, evaluate, get_track
from sync_gym._command.options import ProblemOptions
from sync_gym.agents import make_agent
from sync_gym.benchmarks.board.results import load_results
from sync_gym.readers._cases import read_case
from sync_gym.systems import Grid

FILES = DATA / "misread"
H, XD = [23.64, 6.4, 3.01], [0.0608, 0.1198, 0.1813]
TRUE = Grid.from_case(case9(), H, XD)
TABLE = "bus,H,xd\n3,3.01,0.1813\n1,23.64,0.0608\n2,6.4,0.1198\n"


def script(between=" ", after=";\n"):
    case = case9()
    tables = {name: after.join(between.join(map(str, row)) for row in case[name]) for name in ("bus", "gen", "branch")}
    lines = (f"mpc.{name} = [\n{rows}\n];\n" for name, rows in tables.items())
    return "function mpc = nine\nmpc.version = '2';\nmpc.baseMVA = 100;\n" + "".join(lines)


def is_true(grid):
    return grid.case.digest == TRUE.case.digest and np.allclose(grid.Y, TRUE.Y)


@pytest.mark.parametrize(
    "text",
    [
        script(),
        script(",", "; "),
        script("\t", " % a [note]; it's fine\r\n"),
        script(" ...\n "),
        "% mpc.baseMVA = 10;\n%{\nmpc.gen = [1 2];\n%}\n" + script() + "mpc.bus_name = {'50% }';'O''Hare'};\nend\n",
    ],
)
def test_a_script_is_read_however_it_is_laid_out(text, tmp_path):
    (tmp_path / "case.m").write_bytes(text.encode("utf-8-sig"))
    assert is_true(Grid.from_case(tmp_path / "case.m", H, XD))


@pytest.mark.parametrize("content", [{"mpc": case9()}, case9()])
def test_a_mat_file_is_read(content, tmp_path):
    savemat(tmp_path / "case.mat", content)
    assert is_true(Grid.from_case(str(tmp_path / "case.mat"), H, XD))


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("case.m", script() + "mpc.bus(:, 3) = mpc.bus(:, 3) / 1e3;", "holds code"),
        ("case.m", script() + "mpc.baseMVA = 10;", "holds code"),
        ("case.m", script().replace("= 100;", "= 100 / 3;"), "holds code"),
        ("case.m", script().replace("0.0576", "1/17"), "1/17"),
        ("case.m", script().replace("0.0576 ", ""), "row 2 of branch has 13 entries"),
        ("case.m", script().replace("mpc.gen ", "mpc.other "), "has no gen"),
        ("case.mat", "nothing", "cannot read"),
        ("case.mat", "# Created by Octave 7.3.0\n# name: mpc\n# type: scalar struct\n" * 9, "with save -v7"),
        ("case.py", "open('ran', 'w')", "must be a MATPOWER"),
    ],
)
def test_a_file_that_could_be_misread_is_refused(name, text, cause, tmp_path):
    (tmp_path / name).write_text(text)
    with pytest.raises(ValueError, match=cause):
        Grid.from_case(tmp_path / name, H, XD)


@pytest.mark.parametrize(
    ("table", "place", "value", "cause"),
    [
        ("bus", (4, 2), 5000, "does not converge.* optimal power flow"),
        ("branch", (3, 10), 0, "island: no branch in service joins the buses 3 "),
        ("branch", (0, 3), 0, "no impedance"),
        ("branch", (0, 0), 77, "bus 77"),
        ("bus", (4, 0), 4, "number 4 is repeated"),
        ("bus", (4, 3), np.nan, "row 5 of the case's bus"),
        ("bus", (slice(None), 1), 1, "no slack bus"),
        ("gen", (slice(2), 7), 0, "but has 1"),
    ],
)
def test_a_bad_case_is_named(table, place, value, cause):
    case = case9()
    case[table] = case[table].astype(float)
    case[table][place] = value
    with pytest.raises(ValueError, match=cause):
        Grid.from_case(case, 5, 0.1)


def test_a_case_past_the_limit_is_refused():
    with pytest.raises(ValueError, match="past the limit of 3,000"):
        Grid.from_case(case9() | {"bus": np.ones((3001, 13))}, 5, 0.1)


def test_machines_are_matched_by_bus(tmp_path):
    (tmp_path / "plain.csv").write_text(TABLE)
    (tmp_path / "odd.csv").write_text(
        "Machines\nname;Xd;Xd' (pu);H [s];Bus No\nc;1,3;0,1813;3,01;3\na;1;0,0608;23,64;1\nb;1;0,1198;6,4;2\n"
    )
    frame = pd.read_csv(tmp_path / "plain.csv")
    frame.to_excel(tmp_path / "book.xlsx", index=False)
    indexed = frame.set_index("bus")
    for machines in (*(tmp_path / name for name in ("plain.csv", "odd.csv", "book.xlsx")), frame, indexed):
        assert is_true(Grid.from_case(case9(), machines=machines))
    assert is_true(Grid.from_case(case9(), indexed["H"], indexed["xd"].to_dict()))


def test_several_generators_at_a_bus_take_its_rows_in_order():
    case = case24_ieee_rts()
    case["gen"][1, 7] = 0
    buses, H = case["gen"][:, 0], 5 + np.arange(33.0)
    for rows in (np.arange(33), np.delete(np.arange(33), 1)):
        rows = rows[np.argsort(-buses[rows], kind="stable")]
        grid = Grid.from_case(case, machines={"bus": buses[rows], "H": H[rows], "xd": 0.1 + 0 * rows})
        np.testing.assert_array_equal(grid.case.H, np.delete(H, 1))
    with pytest.warns(ProblemWarning, match="taken for each of them"):
        Grid.from_case(case, dict.fromkeys(buses, 5), 0.1)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (TABLE.replace("2,6.4,0.1198\n", ""), "H of the generator at the bus 2 is missing"),
        (TABLE.replace("0.1198", ""), "xd of the generator at the bus 2 is missing"),
        (TABLE.replace("6.4", "-6.4"), "must be positive"),
        (TABLE + "4,1,1\n", "bus 4, which has no generator"),
        (TABLE + "2,1,1\n", "2 values for the bus 2"),
        (TABLE.replace("xd", "xq"), "columns bus, H and xd"),
    ],
)
def test_bad_machine_data_is_named(text, cause, tmp_path):
    (tmp_path / "machines.csv").write_text(text)
    with pytest.raises(ValueError, match=cause):
        Grid.from_case(case9(), machines=tmp_path / "machines.csv")


def test_the_commands_take_a_case(cli):
    Path("case.m").write_text(script())
    Path("machines.csv").write_text(TABLE)
    grid = "--grid case.m --machines machines.csv --frequency 50 --t-max 4"
    assert cli(f"bench {grid} --batteries 3,2 --agent lqr --seeds 0-2 --out board.json")[0] == 0
    system = Grid.from_case(case9(), H, XD, frequency=50)
    expected = evaluate(make_agent("lqr"), get_track("grid").problem(system=system, inputs=[2, 1], t_max=4), range(3))
    np.testing.assert_allclose(load_results("board.json")[-1].times, expected.times)
    assert cli(f"bench {grid} --batteries 3,2 --agent lqr --verify board.json")[0] == 0
    assert "lqr: done at" in cli(f"play {grid} --agent lqr --out grid.png")[1]
    assert np.asarray(Image.open("grid.png").convert("L")).std() > 5
    for options, cause in (
        (f"{grid} --batteries 5", "not one of the machines' buses, 1, 2, 3"),
        ("--grid case.m", "go together"),
        ("--damping 1", "is for a grid"),
        (f"{grid} --K 2", "takes no K"),
        (f"{grid} --delays 1", "only one of"),
    ):
        code, _, error = cli(f"bench {options}")
        assert code == 2 and cause in error


def sent(grid):
    """Each machine's power in MW and MVAr, at its bus. It is xd = 0.2 behind E."""
    current = grid.Y @ grid.E
    return 100 * (grid.E - 0.2j * current) * np.conj(current)


def three_buses():
    return dict(zip(("baseMVA", "bus", "gen", "branch"), read_case(FILES / "three_bus.m"), strict=True))


@pytest.mark.parametrize(
    ("name", "expected"),
    [  # from runpf of MATPOWER 8.1
        ("slack_order", [40 + 14.662j, 40 + 14.662j, 110 + 16.727j, 10 + 16.727j]),
        ("pq_pair", [120 + 54.415j, 40 + 30j, 40 - 20j]),
        ("half_infinite", [120 + 33.454j, 40 + 19.55j, 40 + 9.775j]),
        ("three_bus", [120 + 33.454j, 80 + 29.325j]),
    ],
)
def test_generators_share_their_bus_as_in_matpower(name, expected):
    np.testing.assert_allclose(sent(Grid.from_case(FILES / f"{name}.m", 5, 0.2)), expected, atol=1e-3)


def test_the_slack_is_its_buses_first_generator_among_many():
    case, rng = three_buses(), np.random.default_rng(0)
    rows = rng.permutation(np.arange(200) % 2)
    case["gen"] = case["gen"][rows]
    case["gen"][:, 1] = 0.5
    expected = np.where(np.arange(200) == rows.argmin(), 100.5, 0.5)
    np.testing.assert_allclose(sent(Grid.from_case(case, 5, 0.2)).real, expected, atol=1e-6)


def test_generators_without_a_range_are_equally_far_from_their_limits():
    case = three_buses()
    case["gen"] = case["gen"][[0, 1, 1]]
    case["gen"][1:, 1], case["gen"][1:, 3:5] = 40, [[10], [4]]
    np.testing.assert_allclose(sent(Grid.from_case(case, 5, 0.2)).imag[1:], 29.325 / 2 + np.array([3, -3]), atol=1e-3)


@pytest.mark.parametrize("H", [5, [5, 5], [5, 5, 1], {1: 5, 3: 5}])
def test_a_dispatchable_load_is_a_load(H):
    with pytest.warns(ProblemWarning, match="dispatchable load.* buses 2$"):
        grid = Grid.from_case(FILES / "flexible_load.m", H, 0.2)
    plain = Grid.from_case(FILES / "three_bus.m", 5, 0.2)
    for name in ("buses", "E", "Y", "M"):
        np.testing.assert_allclose(getattr(grid, name), getattr(plain, name), atol=1e-9)


def test_pandapowers_additions_are_used_or_refused(tmp_path):
    leaky = three_buses() | {"branch_g": [0.1, 0]}
    savemat(tmp_path / "case.mat", {"mpc": leaky})
    (tmp_path / "case.m").write_text((FILES / "three_bus.m").read_text() + "mpc.branch_g = [0.1; 0];\n")
    for case in (leaky, tmp_path / "case.mat", tmp_path / "case.m"):
        assert sent(Grid.from_case(case, 5, 0.2))[0].real == pytest.approx(129.74, abs=0.005)
    assert Grid.from_case(leaky, 5, 0.2).case.digest != Grid.from_case(three_buses(), 5, 0.2).case.digest
    for more, cause in (
        ({"branch_g": [0.1]}, r"branch_g must have shape \(2,\)"),
        ({"branch_x_asym": [0, 1]}, "x_asym"),
    ):
        with pytest.raises(ValueError, match=cause):
            Grid.from_case(three_buses() | more, 5, 0.2)


def test_the_transient_reactance_is_taken_and_named(caplog):
    grid = Grid.from_case(FILES / "three_bus.m", machines=FILES / "xd_tr.csv")
    np.testing.assert_allclose(abs(grid.E), [1.031, 1.051], atol=5e-4)
    assert "xd is the column 'xd_tr'" in caplog.text


@pytest.mark.parametrize(
    ("headings", "taken"),
    [
        ("xd,Transient reactance", 0.1),
        ("xd_trans,xd_sub", 0.6),
        ("xd,xd''", 0.6),
        ("xd,xds", None),
        ("xd1,xdp", None),
    ],
)
def test_of_two_reactances_the_transient_one_is_taken_or_asked_for(headings, taken, cli):
    Path("m.csv").write_text(f"bus,H,{headings}\n1,20,0.6,0.1\n3,6,0.6,0.1\n")
    case, second = FILES / "three_bus.m", headings.split(",")[1]
    if taken is None:
        assert "--xd-column" in cli("bench --machines m.csv --grid", case)[2]
    else:
        assert Grid.from_case(case, machines="m.csv").case.digest == Grid.from_case(case, [20, 6], taken).case.digest
    (problem,), _ = ProblemOptions(grid=case, machines=Path("m.csv"), xd_column=second).resolve()
    assert problem.system.case.digest == Grid.from_case(case, [20, 6], 0.1).case.digest
