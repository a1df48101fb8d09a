"""Sorting nodes into loops. A value that is used only within its loop is never stored."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from sync_gym._lanes.tracing.graph import FOLDS, Node, Shape, Untraceable, in_order

MAX_NODES, MAX_LOOPS = 10_000, 1000
GIVEN = "input", "memory", "constant", "table"
_FINISHED_FIRST = *FOLDS, "join", "put", "call"


def _waits(node: Node) -> Iterator[tuple[Node, bool]]:
    """Each source that is computed, and whether its loop must have ended before that of `node` begins."""
    for arg in node.args:
        is_alongside = arg == arg.node.term and arg.node.dims == node.loop and arg.node.op not in _FINISHED_FIRST
        if arg.node.op not in GIVEN:
            yield arg.node, not is_alongside
    yield from ((source, True) for source in node.whole if source.op not in GIVEN)


class Schedule:
    """For some *phases*, each a list of results. A phase uses what the earlier ones computed.

    Loops run in *rounds*, one loop for each shape. A reduction takes the first round that it can, and so meets the
    others over the same values. Any other node takes the last, and so meets the nodes that use it.
    """

    def __init__(self, phases: Sequence[Sequence[Node]]) -> None:
        rounds: dict[Node, int] = {}
        latest: dict[Node, int] = {}
        self.ends = [0]
        """The round after each phase's last."""
        self.last_use: dict[Node, int] = {}
        """The round, for each node that must be stored."""
        for results in phases:
            nodes = [node for node in in_order(results, rounds) if node.op not in GIVEN]
            for node in nodes:
                rounds[node] = max([self.ends[-1], *(rounds[source] + gap for source, gap in _waits(node))])
            self.ends.append(1 + max([self.ends[-1], *(rounds[node] for node in nodes)]))
            latest |= dict.fromkeys(nodes, self.ends[-1] - 1)
            self.last_use |= dict.fromkeys(results, self.ends[-1] - 1)
        for node in reversed(rounds):
            rounds[node] = rounds[node] if node.op in FOLDS else latest[node]
            for source, gap in _waits(node):
                latest[source] = min(latest[source], rounds[node] - gap)
        self.loops: list[dict[Shape, list[Node]]] = [defaultdict(list) for _ in range(self.ends[-1])]
        for node, own in rounds.items():
            self.loops[own][node.loop].append(node)
            for source in (source for source, _ in _waits(node) if rounds[source] != own):
                self.last_use[source] = max(self.last_use.get(source, 0), own)
        if len(rounds) > MAX_NODES or sum(map(len, self.loops)) > MAX_LOOPS:
            raise Untraceable("it has too many operations to compile quickly; is there a loop over the oscillators?")
