"""Several boards at a glance: a row for each agent, and a column for each track or N."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sync_gym.benchmarks.board.ranking import Board, Standing
from sync_gym.benchmarks.board.reports import printable, reach_text, setting

LEGEND = (
    "Mean time or cost; lower is better. In brackets: the excess over the expert on its seeds, and any reach < 100%."
)
_NAMED_LENGTH = 24


class Cell(NamedTuple):
    mean: str = ""
    remark: str = ""
    is_best: bool = False

    def __str__(self) -> str:
        return f"{self.mean} ({self.remark})" if self.remark else self.mean


def main_boards(boards: Sequence[Board]) -> list[Board]:
    """Without those that only hold the expert's own row, where a larger board shows the distance from it."""

    def is_reference(board: Board) -> bool:
        return {one.row.agent for one in board.standings} == {"greedy", "expert"} and any(
            other.protocol.problem == board.protocol.problem
            and other.references.get("expert", [0])[0] == len(board.standings[0].row.times)
            and other.protocol.seeds != board.protocol.seeds
            and board.protocol.seeds.startswith(other.protocol.seeds.partition(":")[0] + ":")
            for other in boards
        )

    return [board for board in boards if not is_reference(board)]


def one_for_each_setting(boards: Sequence[Board]) -> list[Board]:
    """The board at N = 100, or else the largest."""
    ordered = sorted(boards, key=lambda board: (board.protocol.N == 100, board.protocol.N, len(board.standings)))
    chosen = {setting(board.protocol): board for board in ordered}
    return [chosen[key] for key in dict.fromkeys(setting(board.protocol) for board in boards)]


def _headings(boards: Sequence[Board]) -> list[str]:
    names = [board.protocol.track or setting(board.protocol) for board in boards]
    # Versions of one problem differ only in their digests, or in being stale, and those come last.
    begin_alike = len({name[:_NAMED_LENGTH] for name in names}) < len(set(names))
    ends = [name if len(name) <= _NAMED_LENGTH else f"...{name[-_NAMED_LENGTH:]}" for name in names]
    parts = [
        ends if begin_alike else [name[:_NAMED_LENGTH] for name in names],
        [f"N = {board.protocol.N}" for board in boards],
        [board.protocol.seeds[:_NAMED_LENGTH] for board in boards],
    ]
    if len(set(zip(*parts[:2], strict=True))) == len(boards):
        del parts[2]
    varied = [part for part in parts if len(set(part)) > 1] or parts[1:2]
    return [printable(", ".join(words)) for words in zip(*varied, strict=True)]


def _cell(standing: Standing | None, board: Board) -> Cell:
    if standing is None:
        return Cell()
    remarks = [] if standing.over_expert is None else [f"{standing.over_expert:+z.1f}%"]
    remarks += [f"{reach_text(standing.reach)} reach"] * (standing.reach < 1) + ["reference"] * standing.is_reference
    return Cell(f"{standing.mean:.3f}", ", ".join(remarks), standing is board.best)


def summary_cells(boards: Sequence[Board]) -> list[list[Cell]]:
    """A header, then the agents, the fastest first, then what the travel bound says of the best."""
    ratios: dict[str, list[float]] = {}
    for board in boards:
        for one in board.standings:
            ratios.setdefault(one.row.agent, []).append(one.mean / (min(s.mean for s in board.standings) or 1))
    names = sorted(
        ratios.keys() - {"expert"}, key=lambda name: (round(min(ratios[name]), 2), float(np.mean(ratios[name])), name)
    )
    rows = [[Cell("agent"), *map(Cell, _headings(boards))]]
    rows += [[Cell(printable(name)), *(_cell(one.standing(name), one) for one in boards)] for name in names]
    gaps = [Cell("" if (gap := board.best_over_optimum) is None else f"<= {gap:.1f}%") for board in boards]
    return rows + [[Cell("best over optimum"), *gaps]] * any(gap.mean for gap in gaps)


def summary_boards(boards: Sequence[Board]) -> list[Board]:
    """The columns: the tracks if there are several, and else the values of N."""
    boards = main_boards(boards)
    return tracks if len(tracks := one_for_each_setting(boards)) > 1 else sorted(boards, key=lambda one: one.protocol.N)


def summary_grid(boards: Sequence[Board]) -> list[list[str]]:
    return [list(map(str, row)) for row in summary_cells(boards)]
