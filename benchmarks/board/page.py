"""The boards as one self-contained web page. All text from results is escaped."""

import re
from collections.abc import Iterable, Sequence
from html import escape
from importlib.resources import files

from matplotlib.figure import Figure

from sync_gym.benchmarks.board.charts import as_data_url, distribution_chart, gain_chart
from sync_gym.benchmarks.board.ranking import Board, Standing
from sync_gym.benchmarks.board.reports import footnotes, grid, printable, reach_text, setting
from sync_gym.benchmarks.board.summary import _headings, main_boards, one_for_each_setting, summary_boards
from sync_gym.benchmarks.suite import reports as suite_reports
from sync_gym.benchmarks.suite.results import SuiteStanding
from sync_gym.benchmarks.suite.scale import scales
from sync_gym.tracks import TRACKS

_MINOR = {"control", "median", "p90", "p99", "at dt/2"}  # left out on a narrow screen
_TERMS = (
    "Mean time to the goal under a power budget, or mean cost where a task has one; lower is better. "
    "A miss counts as the time limit, and reach is the "
    "share of episodes that do not miss. Where greedy often misses, a board ranks by reach first. The expert plans "
    "each episode. It runs on a board's first seeds, and over expert compares an agent with it on those same seeds. "
    "Gain is the fall in the mean against greedy, with its 95% interval. No control can beat the travel bound."
)


def _tag(name: str, text: str, attributes: str = "") -> str:
    return f"<{name}{attributes}>{escape(printable(text))}</{name}>"


def _cell(text: str, *remarks: str) -> str:
    return f"<td>{_tag('span', text)}{''.join(_tag('small', remark) for remark in remarks if remark)}</td>"


def _plain_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """`rows` hold finished cells."""
    head = "".join(_tag("th", name, ' scope="col"') for name in header)
    body = "".join(f"<tr>{''.join(cells)}</tr>" for cells in rows)
    return (
        f'<div class="scroll"><table class="summary"><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>'
    )


def _mean_cell(standing: Standing | None, *remarks: str) -> str:
    if standing is None:
        return _cell("not run")
    return _cell(f"{standing.mean:.3f}", *remarks, f"{reach_text(standing.reach)} reach" * (standing.reach < 1))


def _summary_row(name: str, board: Board) -> list[str]:
    best, (count, expert) = board.best, board.references.get("expert", (0, 0))
    return [
        _cell(*name.split(", ")),
        _mean_cell(board.standing("greedy")),
        _mean_cell(best, best.row.agent if best else "", "ranked by reach" * board.reach_first),
        _cell(f"{expert:.3f}", f"{count:.0f} seeds") if count else _cell("not run"),
        _cell(f"{best.over_expert:+z.1f}%" if best and best.over_expert is not None else ""),
    ]


def _summary(boards: Sequence[Board]) -> str:
    """A row for each board, in few enough columns for a phone."""
    header = "board", "greedy", "ranked first", "expert", "over expert"
    return _plain_table(header, map(_summary_row, _headings(boards), boards))


def _suite(seeds: str, standings: Sequence[SuiteStanding]) -> str:
    def row(one: SuiteStanding) -> list[str]:
        mean, iqm, over = one.aggregates()
        estimates = [_cell(f"{value:z.3f}", f"{low:z.3f} to {high:z.3f}") for value, low, high in (iqm, mean)]
        runs = _cell(str(one.runs), "interval over seeds only" * (over == "seeds"))
        label = _cell(one.label, "incomplete" * bool(one.left_out))
        return [label, *estimates, _cell(str(sum(map(one.beats_greedy, scales(seeds))))), runs]

    ranked = [one for one in standings if one.is_complete]
    ranked.sort(key=lambda one: (bool(one.left_out), -one.aggregates().iqm.value))
    table = _plain_table(("agent", "interquartile mean", "mean", "tracks ahead of greedy", "runs"), map(row, ranked))
    notes = "".join(_tag("li", note) for note in suite_reports.notes(standings)[1:] if "one run" not in note)
    chart = _image("The score on each track", suite_reports.figure(seeds, ranked, (4.2, 4.6)))
    about = f"{suite_reports.title(seeds)}. The interquartile mean leaves out the best and the worst quarter of scores."
    about = _tag("p", f"{about} Under each result is its 95% interval.")
    return (
        f'<h2>One score over all tracks</h2>{about}<div class="board"><div>{table}<ul>{notes}</ul></div>{chart}</div>'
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
    charts = [_image("The distribution of scores", distribution_chart(lead, names))] if lead.standings else []
    charts += (
        [_image("Gain over greedy against N", gain_chart(members, names))] if len(members) > 1 + (not is_alone) else []
    )
    parts += [_tag("h3", _size_and_seeds(lead)), f'<div class="board">{_board(lead)}{"".join(charts)}</div>']
    for board in (board for board in members if board is not lead):
        parts.append(f"<details>{_tag('summary', _size_and_seeds(board))}{_board(board)}</details>")
    return "\n".join(parts)


def to_html(boards: Sequence[Board], suite: tuple[str, Sequence[SuiteStanding]] | None = None) -> str:
    """`suite` is what `load_suite` gives. It leads the page."""
    sections: dict[str, list[Board]] = {}
    for board in main_boards(boards):
        sections.setdefault(setting(board.protocol), []).append(board)
    columns, links, parts = summary_boards(boards), [], []
    for index, (heading, members) in enumerate(sections.items()):
        track = TRACKS.get(members[0].protocol.track or "")
        links.append(_tag("a", track.name if track else heading[:60], f' href="#board-{index}"'))
        about = _tag("h2", heading[:200]) + _tag("p", track.summary if track else "")
        parts.append(f'<section id="board-{index}">{about}{_section(members, len(sections) == 1)}</section>')
    lead = _suite(*suite) if suite else ""
    lead += f"<h2>The boards</h2>{_tag('p', _TERMS)}" + (_summary(columns) if len(columns) > 1 else "")
    template = files("sync_gym.benchmarks").joinpath("data/page.html").read_text(encoding="utf-8")
    top, middle, bottom = template.split("<!--content-->")
    return f"{top}{lead}<nav>{''.join(links)}</nav>{middle}" + "\n".join(parts) + bottom
