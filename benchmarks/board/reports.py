"""Boards as terminal tables, Markdown and CSV. Agents' names and notes stay plain text in each."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from sync_gym import Problem
from sync_gym.benchmarks.board.ranking import Board, Standing
from sync_gym.benchmarks.board.results import Protocol
from sync_gym.tracks import TRACKS

_DEFAULTS = Problem().describe()
_FEW_FOR_ALL = 0.8


def printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)


def setting(protocol: Protocol) -> str:
    """The track's name, or else how the problem differs from the default one."""
    changed = [
        f"{key}={value}" for key, value in protocol.problem.items() if key != "N" and value != _DEFAULTS.get(key)
    ]
    parts = [f"track {protocol.track}"] if protocol.track else changed
    if protocol.environment != Protocol.environment:
        parts.append(protocol.environment)
    return ", ".join([*parts, f"starts {protocol.starts}"] if protocol.starts else parts)


def title(board: Board) -> str:
    seeds = board.protocol.seeds
    return (
        f"N = {board.protocol.N}, {setting(board.protocol)}, seeds {seeds if len(seeds) < 40 else seeds[:36] + '...'}"
    )


def reach_text(reach: float) -> str:
    """Only a full reach rate may read 100%."""
    return "100%" if reach == 1 else f"{min(reach, 0.999):.1%}"


def _cells(standing: Standing, half_dt: bool) -> list[str]:
    times = (f"{value:.3f}" for value in (standing.mean, standing.median, standing.p90, standing.p99))
    gain = standing.gain
    cells = [printable(standing.row.agent), printable(standing.row.mode), reach_text(standing.reach), *times]
    if gain is None or standing.row.agent == "greedy":
        cells.append("")
    else:
        cells.append(f"{gain.value:.1f}" + f" [{gain.low:.1f}, {gain.high:.1f}]" * gain.has_interval)
    if half_dt:
        again = "" if standing.half_dt_gain is None else f"{standing.half_dt_gain:.1f}"
        cells.append(again + " VANISHES" * standing.gain_vanishes)
    return cells


def grid(board: Board) -> list[list[str]]:
    """The header, then a row of cells for each standing."""
    half_dt = any(standing.half_dt_gain is not None for standing in board.standings)
    header = [
        "agent",
        "control",
        "reach",
        "cost" if board.by_cost else "mean",
        "median",
        "p90",
        "p99",
        "gain % [95%]",
        *["at dt/2"] * half_dt,
    ]
    rows = [header, *(_cells(standing, half_dt) for standing in board.standings)]

    def add(name: str, column: Iterable[str]) -> None:
        for cells, text in zip(rows, [name, *column], strict=True):
            cells.append(text)

    if any(standing.over_expert is not None for standing in board.standings):
        if (count := board._seeds_beside("expert")) < len(board.standings[0].row.times):
            add(f"first {count}", (f"{board._mean_beside(one, 'expert'):.3f}" for one in board.standings))
        add("over expert %", (f"{one.over_expert:+z.1f}" for one in board.standings))
    for name in measure_names(board):
        means = (f"{one.row.measures[name].mean():.4g}" if name in one.row.measures else "" for one in board.standings)
        add(f"mean {printable(name)}", means)
    if text_columns(board) > 2:
        seen = (printable(one.row.sees) + " (reference)" * one.is_reference for one in board.standings)
        for cells, sees in zip(rows, ["sees", *seen], strict=True):
            cells.insert(1, sees)
    return rows


def measure_names(*boards: Board) -> list[str]:
    return sorted({name for board in boards for one in board.standings for name in one.row.measures})


def text_columns(board: Board) -> int:
    """A board says what each agent sees wherever some see less than the state."""
    return 2 + any(standing.row.sees != "state" or standing.is_reference for standing in board.standings)


def _advice(problem: dict[str, Any]) -> str:
    goal = "tolerance" if str(problem.get("system")).startswith("Grid(") else "r-target"
    tries = ["a larger --P", "a longer --t-max", *["a shorter --dwell"] * ("dwell" in problem), f"an easier --{goal}"]
    if problem.get("coupling") and not problem.keys() & {"goal", "system"}:
        weak = problem.get("normalization") == "size"
        tries = [
            *["--normalization degree (the default divides K by N, which leaves a sparse network weak)"] * weak,
            "--rescale mean if the weights are small",
            *tries,
        ]
    return f"few episodes reach the target, so these means say little. Try {', '.join(tries[:-1])}, or {tries[-1]}"


def _reference_notes(board: Board) -> list[str]:
    notes = []
    if "travel bound" in board.references:
        count, mean = board.references["travel bound"]
        notes.append(f"travel bound on the first {count} seeds: {mean:.3f}")
        if board.best and (gap := board.best_over_optimum) is not None:
            there = board._mean_beside(board.best, "travel bound")
            notes[-1] += f", so {board.best.row.agent} is at most {gap:.1f}% above the optimum there, with {there:.3f}"
    if "expert" in board.references and not board.standing("expert"):
        count, mean = board.references["expert"]
        plans = "again as each episode goes" if board.protocol.problem.get("noise") else "each start in advance"
        verb = "costs" if board.by_cost else "takes"
        notes.append(f"the expert plans {plans}, and {verb} {mean:.3f} on the first {count} seeds")
        if board.best:
            notes[-1] += f", where {board.best.row.agent} {verb} {board._mean_beside(board.best, 'expert'):.3f}"
    if any(one.row.sees == "neighbours" for one in board.standings) and "limits" not in board.protocol.problem:
        notes.append("an agent that sees only neighbours has a limit on each input; --limits gives the others one too")
    return notes


def _row_notes(board: Board) -> list[str]:
    rows = [standing.row for standing in board.standings]
    notes = [f"{row.agent}: {row.interface}" for row in rows if row.interface]
    return notes + [f"{row.agent}: WARNING: {row.note}" for row in rows if row.note]


def footnotes(board: Board) -> list[str]:
    notes = [] if board.lower_bound is None else [f"lower bound on the mean: {board.lower_bound:.3f}"]
    if board.by_cost:
        notes = ["cost is the mean over the seeds of the system's integrated cost, and the percentiles are of that"]
    notes += _reference_notes(board)
    if any(len(standing.row.times) == 1 for standing in board.standings):
        notes.append("this is one seed, so a gain has no interval; --seeds train:100 scores a hundred")
    if any(standing.is_reference for standing in board.standings):
        track = TRACKS[str(board.protocol.track)]
        notes.append(
            f"this track shows only the signal, with noise {track.signal_noise:g}, every {track.control_dt:g}. "
            "A reference sees more, and is listed last"
        )
    if board.reach_first:
        notes.append(
            f"{'some' if board.by_cost else 'many'} episodes miss the target, so the ranking is by reach rate first"
        )
    if board.standings and not board.protocol.track and max(one.reach for one in board.standings) < _FEW_FOR_ALL:
        notes.append(_advice(board.protocol.problem))
    if any(standing.row.mode == "open-loop planner" for standing in board.standings):
        notes.append("an open-loop planner optimizes each start on its own: its score is an upper bound on the minimum")
    if any(standing.row.mode == "feedback planner" for standing in board.standings):
        notes.append("a feedback planner plans again from the state as each episode goes, and sees no noise ahead")
    notes += _row_notes(board)
    notes += [f"{row.agent} {'FAILED' if row.status == 'failed' else 'has no row'}: {row.note}" for row in board.absent]
    return [printable(note) for note in notes]


def _for_console(text: str) -> str:
    encoding = Console().encoding
    return text.encode(encoding, "backslashreplace").decode(encoding)


def print_table(rows: Sequence[Sequence[str]], text_columns: int) -> None:
    """A header and its rows. The table is never squeezed, since a number cut short would mislead."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for index, name in enumerate(rows[0]):
        table.add_column(Text(name), justify="left" if index < text_columns else "right", no_wrap=True)
    for row in rows[1:]:
        table.add_row(*(Text(_for_console(cell)) for cell in row))
    Console(width=10_000).print(table)


def print_boards(boards: Sequence[Board]) -> None:
    for board in boards:
        Console().print(Text(_for_console(printable(title(board))), "bold"), soft_wrap=True)
        print_table(grid(board), text_columns(board))
        print(*map(_for_console, footnotes(board)), "", sep="\n")


def _escape(text: str) -> str:
    text = printable(text).replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return re.sub(r"([\\`*_|\[~$]|(?<=http):|(?<=https):|(?<=www)\.|^[#+-](?!\d))", r"\\\1", text)


def markdown_table(rows: Sequence[Sequence[str]], text_columns: int) -> str:
    rule = ["---"] * text_columns + ["---:"] * (len(rows[0]) - text_columns)
    header, *body = ([_escape(cell) for cell in row] for row in rows)
    return "".join(f"| {' | '.join(cells)} |\n" for cells in (header, rule, *body))


def to_markdown(boards: Sequence[Board]) -> str:
    return "\n".join(
        f"### {_escape(title(board))}\n\n{markdown_table(grid(board), text_columns(board))}\n"
        + "".join(f"- {_escape(note)}\n" for note in footnotes(board))
        for board in boards
    )


def _inert(value: Any) -> Any:
    """A leading quote keeps a spreadsheet from running text as a formula."""
    if not isinstance(value, str):
        return None if value != value else value  # NaN is an empty cell
    text = printable(value)
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text


def to_csv(boards: Sequence[Board]) -> str:
    out = io.StringIO()
    columns = "setting N seeds agent control status reach mean median p90 p99 gain gain_low gain_high"
    columns += " half_dt_gain gain_vanishes lower_bound note sees over_expert"
    columns += " is_reference" * any(one.is_reference for board in boards for one in board.standings)
    measures = {name: f"mean_{printable(name)}" for name in measure_names(*boards)}
    writer = csv.DictWriter(out, [*columns.split(), *measures.values()], lineterminator="\n")
    writer.writeheader()
    for board in boards:
        protocol = board.protocol
        shared = {
            "setting": setting(protocol),
            "N": protocol.N,
            "seeds": protocol.seeds,
            "lower_bound": board.lower_bound,
        }
        for row, standing in [
            *((one.row, one) for one in board.standings),
            *((row, None) for row in board.absent),
        ]:
            record = shared | {
                "agent": row.agent,
                "control": row.mode,
                "status": row.status,
                "note": row.note,
                "sees": row.sees if row.scored else "",
            }
            if standing:
                record |= {
                    key: getattr(standing, key)
                    for key in ("reach", "mean", "median", "p90", "p99", "half_dt_gain", "over_expert")
                }
                record |= dict(zip(("gain", "gain_low", "gain_high"), standing.gain or (), strict=False))
                record |= {"is_reference": standing.is_reference} if "is_reference" in columns else {}
                record |= {measures[name]: float(values.mean()) for name, values in row.measures.items()}
                record["gain_vanishes"] = None if standing.half_dt_gain is None else standing.gain_vanishes
            writer.writerow({key: _inert(value) for key, value in record.items()})
    return out.getvalue()
