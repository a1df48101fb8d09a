"""The boards as one self-contained web page. All text from results is escaped."""

import re
from collections.abc import Iterable, Sequence
from html import escape
from importlib.resources import files
from string import Template

from matplotlib.figure import Figure

from sync_gym.benchmarks.board.charts import as_data_url, distribution_chart, gain_chart
from sync_gym.benchmarks.board.ranking import Board, Standing
from sync_gym.benchmarks.board.reports import footnotes, grid, printable, reach_text, setting
from sync_gym.benchmarks.board.summary import _headings, main_boards, one_for_each_setting, summary_boards
from sync_gym.benchmarks.suite import _challenge_reports as challenge_reports
from sync_gym.benchmarks.suite import reports as suite_reports
from sync_gym.benchmarks.suite._standings import RESULT, ChallengeStanding, Shown, SuiteStanding
from sync_gym.benchmarks.suite.aggregates import Estimate
from sync_gym.benchmarks.suite.scale import scales
from sync_gym.tracks import BUDGET, TASKS, TRACKS

_MINOR = {"control", "median", "p90", "p99", "at dt/2"}  # left out on a narrow screen
_CHALLENGE = (
    "Six hard tasks compare learners. A score is the mean time or cost of a planner that knows the equations, over the "
    "agent's, so higher is better and 1 matches the planner. The result is the geometric mean of the six scores, with "
    f"its 95% interval. A learned agent has {BUDGET:,} steps of training for each task; an open one may use anything."
)
_OVERVIEW = (
    "Mean time to the goal, or mean cost; lower is better. Greedy nears the goal fastest at each instant, and the "
    "expert plans each episode ahead. All figures in a row are over the same seeds."
)
_SUITE = (
    "One score over the tracks that are scored by time. 0 is no control, and 1 is a fixed reference agent for each "
    "track. The interquartile mean leaves out the best and the worst quarter of scores. Under it is its 95% interval."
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


def _estimate_cell(estimate: Estimate) -> str:
    return _cell(f"{estimate.value:z.3f}", f"{estimate.low:z.3f} to {estimate.high:z.3f}")


def _folded(notes: Sequence[str]) -> str:
    """The heading counts the warnings, so that folding hides none."""
    warnings = sum("WARNING" in note or "FAILED" in note for note in notes)
    heading = _tag("summary", "Notes" + f", with {warnings} warning{'s' * (warnings > 1)}" * bool(warnings))
    return f"<details>{heading}<ul>{''.join(_tag('li', note) for note in notes)}</ul></details>" * bool(notes)


def _mean_cell(board: Board, standing: Standing | None, *remarks: str) -> str:
    """On the expert's seeds, like the rest of its row."""
    if standing is None:
        return _cell("not run")
    reach = float(standing.row.reached[: board._seeds_beside("expert")].mean())
    return _cell(f"{board._mean_beside(standing, 'expert'):.3f}", *remarks, f"{reach_text(reach)} reach" * (reach < 1))


def _summary_row(name: str, board: Board) -> list[str]:
    best, expert = board.best, board.references.get("expert")
    return [
        _cell(*name.split(", "), f"{board._seeds_beside('expert')} seeds"),
        _mean_cell(board, board.standing("greedy")),
        _mean_cell(board, best, best.row.agent if best else "", "ranked by reach" * board.reach_first),
        _cell(f"{expert[1]:.3f}" if expert else "not run"),
        _cell(f"{best.over_expert:+z.1f}%" if best and best.over_expert is not None else ""),
    ]


def _summary(boards: Sequence[Board]) -> str:
    """A row for each board, in few enough columns for a phone."""
    header = "board", "greedy", "ranked first", "expert", "over expert"
    return _plain_table(header, map(_summary_row, _headings(boards), boards))


def _challenge(seeds: str, entries: Sequence[SuiteStanding]) -> str:
    def row(one: ChallengeStanding) -> list[str]:
        found = one.estimates()
        scores = (
            f"{found[task].value:.3f}" if task in found else challenge_reports._absence(one, task) for task in TASKS
        )
        label = _cell(one.label, one._division_text + (f", {one.steps:,} steps" if one.steps else ""))
        return [label, _estimate_cell(found[RESULT]) if RESULT in found else _cell(""), *map(_cell, scores)]

    standings = [one for one in entries if isinstance(one, ChallengeStanding)]
    table = _plain_table(("agent", "result", *TASKS), map(row, challenge_reports._ranked(standings)))
    heading = _tag("h2", ChallengeStanding._heading(seeds))
    return f"{heading}{_tag('p', _CHALLENGE)}{table}{_folded(challenge_reports.notes(standings))}"


def _suite(seeds: str, standings: Sequence[SuiteStanding]) -> str:
    def row(one: SuiteStanding) -> list[str]:
        mean, iqm, over = one.aggregates()
        runs = _cell(str(one.runs), "interval over seeds only" * (over == "seeds"))
        label, wins = _cell(one.label, "incomplete" * bool(one.left_out)), sum(map(one.beats_greedy, scales(seeds)))
        return [label, _estimate_cell(iqm), _estimate_cell(mean), _cell(str(wins)), runs]

    ranked = [one for one in standings if one.is_complete]
    ranked.sort(key=lambda one: (bool(one.left_out), -one.aggregates().iqm.value))
    table = _plain_table(("agent", "interquartile mean", "mean", "tracks ahead of greedy", "runs"), map(row, ranked))
    notes = _folded([note for note in suite_reports.notes(standings)[1:] if "one run" not in note])
    chart = _image("The score on each track", suite_reports.figure(seeds, standings, (4.2, 4.6)))
    about = _tag("h2", SuiteStanding._heading(seeds)) + _tag("p", _SUITE)
    return f'{about}<div class="board"><div>{table}{notes}</div>{chart}</div>'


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
    charts = [_image("The distribution of scores", distribution_chart(lead, names))] if lead.standings else []
    charts += (
        [_image("Gain over greedy against N", gain_chart(members, names))] if len(members) > 1 + (not is_alone) else []
    )
    parts = [_tag("h3", _size_and_seeds(lead)), f'<div class="board">{_board(lead)}{"".join(charts)}</div>']
    if len(members) > 2 and not is_alone:
        parts.append(f"<details><summary>Every N at a glance</summary>{_summary(members)}</details>")
    for board in (board for board in members if board is not lead):
        parts.append(f"<details>{_tag('summary', _size_and_seeds(board))}{_board(board)}</details>")
    return "\n".join(parts)


def _tabs(boards: Sequence[Board], suite: Shown, challenge: Shown) -> list[tuple[str, str, str]]:
    """Each one's anchor, name and content."""
    tabs = [("challenge", "the challenge", _challenge(*challenge))] if challenge else []
    if len(columns := summary_boards(boards)) > 1:
        tabs.append(("boards", "all boards", f"<h2>The boards</h2>{_tag('p', _OVERVIEW)}{_summary(columns)}"))
    tabs += [("suite", "suite 1", _suite(*suite))] if suite else []
    sections: dict[str, list[Board]] = {}
    for board in main_boards(boards):
        sections.setdefault(setting(board.protocol), []).append(board)
    for index, (heading, members) in enumerate(sections.items()):
        track = TRACKS.get(members[0].protocol.track or "")
        about = _tag("h2", heading[:200]) + _tag("p", track.summary if track else "")
        name = track.name if track and heading == f"track {track.name}" else heading[:60]
        tabs.append((f"board-{index}", name, about + _section(members, len(sections) == 1)))
    return tabs


def to_html(boards: Sequence[Board], suite: Shown = None, challenge: Shown = None, manual: str | None = None) -> str:
    """`suite` and `challenge` are what `load_suite` gives. `manual` is the manual's folder, as seen from the page."""

    def link(text: str, page: str) -> str:
        return _tag("a", text, f' href="{escape(manual.rstrip("/"))}/{page}"') if manual else f"{text} (docs/{page})"

    tabs = _tabs(boards, suite, challenge)
    template = Template(files("sync_gym.benchmarks").joinpath("data/page.html").read_text(encoding="utf-8"))
    return template.substitute(
        manual=link("The manual", "index.md"),
        submit=link("How to submit an agent", "leaderboard.md#submitting-an-agent"),
        tabs="".join(_tag("a", name, f' href="#{anchor}"') for anchor, name, _ in tabs),
        sections="\n".join(f'<section id="{anchor}">{content}</section>' for anchor, _, content in tabs),
    )
