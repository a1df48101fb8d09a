"""The boards as one self-contained web page. All text from results is escaped."""

import re
from collections.abc import Sequence
from html import escape
from importlib.resources import files

from matplotlib.figure import Figure

from sync_gym.benchmarks.board.charts import as_data_url, distribution_chart, gain_chart
from sync_gym.benchmarks.board.ranking import Board
from sync_gym.benchmarks.board.reports import footnotes, grid, printable, setting
from sync_gym.benchmarks.board.summary import Cell, main_boards, one_for_each_setting, summary_boards, summary_cells
from sync_gym.tracks import TRACKS

_MINOR = {"control", "median", "p90", "p99", "at dt/2"}  # left out on a narrow screen


def _tag(name: str, text: str, attributes: str = "") -> str:
    return f"<{name}{attributes}>{escape(printable(text))}</{name}>"


def _summary(boards: Sequence[Board]) -> str:
    # A phone shows only the first columns, and the large sizes are where agents differ.
    header, *rows = summary_cells(sorted(boards, key=lambda board: -board.protocol.N))

    def cell(one: Cell) -> str:
        return (
            f"<td>{_tag('b' if one.is_best else 'span', one.mean)}{_tag('small', one.remark)}</td>"
            if one.mean
            else "<td></td>"
        )

    head = "".join(_tag("th", one.mean, ' scope="col"') for one in header)
    body = "".join(f"<tr>{_tag('td', row[0].mean)}{''.join(map(cell, row[1:]))}</tr>" for row in rows)
    return (
        f'<div class="scroll"><table class="summary"><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>'
    )


def _table(board: Board) -> str:
    header, *rows = grid(board)
    minor = _MINOR | ({"reach"} if all(one.reach == 1 for one in board.standings) else set())
    kinds = [' class="minor"' * (name in minor) for name in header]
    head = "".join(
        f'<th scope="col"{kind}>{_tag("button", name)}</th>' for name, kind in zip(header, kinds, strict=True)
    )
    body = []
    for cells in rows:
        tags = [_tag("td", cell, kind) for cell, kind in zip(cells, kinds, strict=True)]
        if interval := re.fullmatch(r"(\S+) (\[.*\])", cells[at := header.index("gain % [95%]")]):
            tags[at] = f"<td>{interval[1]} {_tag('small', interval[2])}</td>"
        body.append(f"<tr>{''.join(tags)}</tr>")
    return f'<div class="scroll"><table><thead><tr>{head}</tr></thead><tbody>{"".join(body)}</tbody></table></div>'


def _image(description: str, figure: Figure) -> str:
    return f'<img alt="{description}" src="{as_data_url(figure)}">'


def _board(board: Board) -> str:
    return f"<div>{_table(board)}<ul>{''.join(_tag('li', note) for note in footnotes(board))}</ul></div>"


def _size_and_seeds(board: Board) -> str:
    return f"N = {board.protocol.N}, seeds {board.protocol.seeds[:40]}"


def _section(members: list[Board], is_alone: bool) -> str:
    """The board at N = 100 with its chart. The other sizes are folded away."""
    members.sort(key=lambda board: board.protocol.N)
    (lead,) = one_for_each_setting(members)
    names = list(dict.fromkeys(one.row.agent for board in (lead, *members) for one in board.standings))
    parts = [_summary(members)] if len(members) > 2 and not is_alone else []
    charts = [_image("The distribution of times", distribution_chart(lead, names))] if lead.standings else []
    charts += (
        [_image("Gain over greedy against N", gain_chart(members, names))] if len(members) > 1 + (not is_alone) else []
    )
    parts += [_tag("h3", _size_and_seeds(lead)), f'<div class="board">{_board(lead)}{"".join(charts)}</div>']
    for board in (board for board in members if board is not lead):
        parts.append(f"<details>{_tag('summary', _size_and_seeds(board))}{_board(board)}</details>")
    return "\n".join(parts)


def to_html(boards: Sequence[Board]) -> str:
    sections: dict[str, list[Board]] = {}
    for board in main_boards(boards):
        sections.setdefault(setting(board.protocol), []).append(board)
    columns, links, parts = summary_boards(boards), [], []
    for index, (heading, members) in enumerate(sections.items()):
        track = TRACKS.get(members[0].protocol.track or "")
        links.append(_tag("a", track.name if track else heading[:60], f' href="#board-{index}"'))
        about = _tag("h2", heading[:200]) + _tag("p", track.summary if track else "")
        parts.append(f'<section id="board-{index}">{about}{_section(members, len(sections) == 1)}</section>')
    sizes = {board.protocol.N for board in columns}
    lead = (
        _tag("h2", f"All tracks at N = {min(sizes)}" if len(sizes) == 1 else "Summary") + _summary(columns)
        if len(columns) > 1
        else ""
    )
    template = files("sync_gym.benchmarks").joinpath("data/page.html").read_text(encoding="utf-8")
    top, middle, bottom = template.split("<!--content-->")
    return f"{top}{lead}<nav>{''.join(links)}</nav>{middle}" + "\n".join(parts) + bottom
