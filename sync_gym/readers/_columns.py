"""What the name of a column or an attribute says about it."""

import re
from collections.abc import Sequence
from itertools import permutations
from pathlib import Path
from typing import NamedTuple

# Words that tell a source from a target, the surest first.
_ONE_WAY = [("pre", "post"), ("presynaptic", "postsynaptic"), ("presyn", "postsyn"), ("sender", "receiver")]
_ONE_WAY += [("sender", "recipient"), ("sending", "receiving")]
_STRONG = [("source", "target"), ("from", "to"), ("src", "dst"), ("src", "tgt"), *_ONE_WAY, ("origin", "destination")]
_STRONG += [
    (a, b) for a in ("source", "from", "src", "origin") for b in ("target", "to", "dst", "dest", "destination", "sink")
]
_STRONG += [
    ("fbus", "tbus"),
    ("row", "col"),
    ("ego", "alter"),
    ("tail", "head"),
    ("start", "end"),
    ("u", "v"),
    ("i", "j"),
]
_WEAK = [("0", "1", "2"), ("1", "2", "3"), ("a", "b", "c"), ("f", "t", ""), ("parent", "child", "")]
_NODE_WORDS = {"node", "id", "bus", "vertex", "neuron", "root", "region", "index", "idx"}
_LABEL_WORDS = {"node", "region", "roi", "bus", "oscillator", "neuron", "vertex", "vertice"}
_TIME_WORDS = {"time", "timestamp", "times", "timeset", "date", "datetime", "ts", "t", "year", "month", "day", "unixts"}
_TIME_WORDS |= {"hour", "week", "epoch", "created", "when", "interval", "onset", "terminus", "frame", "step"}
_NAMING_WORDS = {"id", "index", "idx", "key", "label", "name", "unnamed", "row", "no", "edgeid", "eid", "rowid", "fid"}
_PLACE_WORDS = {"x", "y", "z", "lat", "lon", "lng", "long", "latitude", "longitude", "position", "pos"}
_WEIGHT_WORDS = {"weight", "weights", "w", "wt", "value", "strength", "count", "counts", "coupling", "synapses"}
_WEIGHT_WORDS |= {"nbr", "fibers", "fibres", "streamlines", "multiplicity"}
_WEAKENING_WORDS = {"length", "len", "distance", "dist", "km", "cost", "resistance", "reactance", "impedance", "x", "r"}
_NOT_WEIGHT_WORDS = _WEAKENING_WORDS - {"x"} | {"delay"}
_NOT_WEIGHT_WORDS |= {"type", "kind", "class", "category", "group", "layer", "color", "colour", "status", "directed"}
_NOT_WEIGHT_WORDS |= {"voltage", "kv", "circuit", "line", "edge", "note", "notes", "comment", "start", "end"}
_NOT_WEIGHT_WORDS |= {"direction", "p", "pvalue"}


def words(name: str) -> list[str]:
    """ "FromNodeId" and "from_node_id" both give from, node, id."""
    return [word.lower() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[^\W\dA-Z_]+|\d+", name)]


class Ends(NamedTuple):
    source: int
    target: int
    one_way: bool
    """The names imply a direction, as pre and post do."""
    sure: bool
    """The names are not ones that nodes would have, as n1 and n2 are."""


def _glued(parts: list[str]) -> list[str]:
    """Split names such as "fromnodeid" and "nodea", which have no marks between their words."""
    found = re.fullmatch(r"(source|target|from|to)(node|bus|id|nodeid)|(node)([ab])", "".join(parts))
    return [part for part in found.groups() if part] if found else parts


def find_ends(header: Sequence[str]) -> list[Ends]:
    """The likeliest pairs of columns for source and target: two names that differ in one telling word."""
    names, ranked = [_glued(words(name)) for name in header], []
    for (i, first), (j, second) in permutations(enumerate(names), 2):
        differing = [k for k in range(len(first)) if first[k] != second[k]] if len(first) == len(second) else []
        if len(differing) != 1:
            continue
        (k,) = differing
        pair, stem = (first[k], second[k]), {*first[:k], *first[k + 1 :]}
        if stem & (_TIME_WORDS | _PLACE_WORDS | _WEIGHT_WORDS | _NOT_WEIGHT_WORDS - {"edge", "end"}):
            continue
        series = next((weak for weak in _WEAK if weak[:2] == pair), None)
        if pair in _STRONG:
            rank = 0 if _STRONG.index(pair) < len(_STRONG) - 3 else 2
        elif series and stem and [*first[:k], series[2], *first[k + 1 :]] not in names:
            if pair == ("1", "2") and [*first[:k], "0", *first[k + 1 :]] in names:
                continue
            rank = 1 if stem & _NODE_WORDS else 3
        else:
            continue
        nodes = 0 if not stem else 1 if stem <= _NODE_WORDS | {"pt"} else 2
        order = _STRONG.index(pair) if pair in _STRONG else 0
        ranked.append(((rank, nodes, order), Ends(i, j, pair in _ONE_WAY, pair in _STRONG)))
    best = min((rank for rank, _ in ranked), default=None)
    return [ends for rank, ends in ranked if rank == best]


def is_bookkeeping(name: str) -> bool:
    """True for an index, a time, an id or a label: never an end of an edge, nor its weight."""
    parts = set(words(name))
    return not parts or bool(parts & (_TIME_WORDS | _NAMING_WORDS))


def is_weight(name: str) -> bool:
    parts = set(words(name))
    return "weight" in parts or (bool(parts & _WEIGHT_WORDS) and not is_bookkeeping(name) and parts != {"p", "value"})


def names_nodes(name: str, surely: bool = False) -> bool:
    """True for the heading of a column of nodes. An `id` or a `name` may be one, but not `surely`."""
    parts = {re.sub(r"(?<=bus)(es|id|no|nr|num)$|(?<=node)(id|no|nr|num)$|(?<!bu)s$", "", word) for word in words(name)}
    return bool(parts & (_LABEL_WORDS if surely else _LABEL_WORDS | {"name", "label", "id"}))


def weakens(name: str) -> bool:
    """True for a reactance, a length or the like: the larger it is, the weaker the link."""
    return bool(set(words(name)) & _WEAKENING_WORDS)


def is_no_node(name: str) -> bool:
    """True for a name that says its column holds something else than nodes."""
    return (
        is_weight(name)
        or words(name) in (["edge"], ["nr"], ["num"], ["number"])
        or bool(set(words(name)) & (_NOT_WEIGHT_WORDS - {"start", "end", "r", "p", "edge"}))
    )


def is_unweighted(option: object) -> bool:
    return option is not None and str(option).lower() == "none"


def column_named(path: Path, header: Sequence[str] | None, width: int, wanted: object, option: str) -> int:
    """The column that an option names, or numbers from 1."""
    text = str(wanted).strip()
    for same in (str, str.casefold):
        if len(found := [index for index, name in enumerate(header or ()) if same(name) == same(text)]) == 1:
            return found[0]
    if text.isdecimal() and 1 <= int(text) <= width:
        return int(text) - 1
    known = ", ".join(name for name in header if name) if header else f"numbered 1 to {width}"
    raise ValueError(f"{path}: --{option} {text} names no single column; the columns are {known}")


def choose_measure(path: Path, numeric: Sequence[str], wanted: frozenset[str]) -> str | None:
    """Which of the `numeric` columns is named by one of the `wanted` words, or else is the only one."""
    likely = [name for name in numeric if wanted & set(words(name))] or [x for x in numeric if not is_bookkeeping(x)]
    if len(likely) > 1:
        raise ValueError(f"{path}: it may be {' or '.join(likely)}; pass --weight NAME")
    return likely[0] if likely else None


def choose_weight(
    path: Path, names: Sequence[str], numeric: Sequence[str], notes: list[str], alone: bool
) -> str | None:
    """Which of `names` holds the weights. `alone` allows a table's only other column, whatever it is called."""
    exact = [name for name in names if words(name) in (["weight"], ["weights"])]
    likely = exact[:1] or [name for name in numeric if is_weight(name)]
    if len(likely) > 1:
        raise ValueError(f"{path}: the weights may be {' or '.join(likely)}; pass --weight NAME, or --weight none")
    if likely:
        return likely[0]
    unused = [name for name in numeric if not is_bookkeeping(name)]
    if alone and len(names) == len(unused) == 1 and not set(words(unused[0])) & (_NOT_WEIGHT_WORDS | _PLACE_WORDS):
        notes.append(f"took {unused[0]!r} for the weights; if it is not, pass --weight none")
        return unused[0]
    if shown := unused or [name for name in numeric if words(name) and not set(words(name)) & _NAMING_WORDS]:
        inverse = ", and with --invert takes 1 / NAME" * any(map(weakens, shown))
        notes.append(f"did not take {', '.join(map(repr, shown))} for the weights; --weight NAME does{inverse}")
    return None
