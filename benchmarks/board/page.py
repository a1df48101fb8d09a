"""The boards as one self-contained web page. All text from results is escaped."""

from collections.abc import Sequence
from html import escape
from importlib.resources import files

from sync_gym.benchmarks.board.charts import as_data_url, distribution_chart, gain_chart
from sync_gym.benchmarks.board.ranking import Board
from sync_gym.benchmarks.board.reports import footnotes, grid, printable, setting, text_columns
from sync_gym.tracks import TRACKS


def _tag(name: str, text: str, attributes: str = "") -> str:
    return f"<{name}{attributes}>{escape(printable(text))}</{name}>"


def _table(board: Board) -> str:
    header, *rows = grid(board)
    head = "".join(f'<th scope="col">{_tag("button", name)}</th>' for name in header)
    body, texts = [], text_columns(board)
    for standing, cells in zip(board.standings, rows, strict=True):
        gain = standing.gain.value if standing.gain else 0
        keys = (
            standing.reach,
            standing.mean,
            standing.median,
            standing.p90,
            standing.p99,
            gain,
            standing.half_dt_gain or 0,
        )
        numbers = (_tag("td", cell, f' data-value="{key}"') for cell, key in zip(cells[texts:], keys, strict=False))
        body.append(f"<tr>{''.join(_tag('td', cell) for cell in cells[:texts])}{''.join(numbers)}</tr>")
    return f"<table><thead><tr>{head}</tr></thead><tbody>{''.join(body)}</tbody></table>"


def _board(board: Board, names: Sequence[str]) -> str:
    notes = "".join(_tag("li", note) for note in footnotes(board))
    chart = (
        f'<img alt="The distribution of times" src="{as_data_url(distribution_chart(board, names))}">'
        if board.standings
        else ""
    )
    heading = _tag("h3", f"N = {board.protocol.N}")
    return f'{heading}<div class="board"><div class="scroll">{_table(board)}<ul>{notes}</ul></div>{chart}</div>'


def to_html(boards: Sequence[Board]) -> str:
    names = list(dict.fromkeys(standing.row.agent for board in boards for standing in board.standings))
    sections: dict[str, list[Board]] = {}
    for board in boards:
        sections.setdefault(f"{setting(board.protocol)}, seeds {board.protocol.seeds}", []).append(board)
    links, parts = [], []
    for index, (heading, members) in enumerate(sections.items()):
        members.sort(key=lambda board: board.protocol.N)
        track = TRACKS.get(members[0].protocol.track or "")
        links.append(_tag("a", heading[:60], f' href="#board-{index}"'))
        parts.append(
            f'<section id="board-{index}">{_tag("h2", heading[:200])}{_tag("p", track.summary if track else "")}'
        )
        parts.append(
            f'<img class="wide" alt="Gain over greedy against N" src="{as_data_url(gain_chart(members, names))}">'
        )
        parts += [*(_board(board, names) for board in members), "</section>"]
    template = files("sync_gym.benchmarks").joinpath("data/page.html").read_text(encoding="utf-8")
    top, middle, bottom = template.split("<!--content-->")
    return top + "".join(links) + middle + "\n".join(parts) + bottom
