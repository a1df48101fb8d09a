"""GraphML, GEXF, GML, Pajek and NetworkX's edge lists. NetworkX parses them, once their dialects are evened out."""

import copy
import re
import warnings
from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator
from io import BytesIO
from itertools import groupby, islice
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from sync_gym._support.labels import as_integer
from sync_gym.network import check_size
from sync_gym.readers import _columns
from sync_gym.readers._assembly import EdgeList, Found, counted, number_nodes
from sync_gym.readers._marks import Marks
from sync_gym.readers.edge_lists import review_names
from sync_gym.readers.headings import _ABSENT, FileOptions, _measure_words
from sync_gym.readers.tables import Lines, is_number

NAMES = {"graphml": "GraphML", "gexf": "GEXF", "gml": "GML", "pajek": "Pajek", "networkx": "NetworkX edge list"}
_NAMESPACES = {"graphml": "http://graphml.graphdrawing.org/xmlns", "gexf": "http://www.gexf.net/1.2draft"}
_ONE_WAY = "sync_gym_one_way"
_CHUNK = 500


class _Collector:
    """Edges with their attributes as columns, since which one holds the weights is known only at the end."""

    def __init__(self, marks: Marks) -> None:
        self.marks = marks
        self.index: dict[Any, int] = {}
        self.source, self.target, self.one_way = array("i"), array("i"), array("b")
        self.columns: dict[str, array[float]] = defaultdict(lambda: array("d"))
        self.faults: dict[str, str] = {}

    def add(self, graph: Any) -> None:
        for node in graph:
            self.index.setdefault(node, len(self.index))
        check_size(len(self.index), len(self.source) + graph.number_of_edges())
        for source, target, attributes in graph.edges(data=True):
            self.one_way.append(attributes.pop(_ONE_WAY, graph.is_directed()))
            for name, value in attributes.items():
                if self.marks.role(str(name)):
                    self.marks.add(len(self.source), str(name), str(value))
                elif len(self.columns) < 50 or name in self.columns:
                    self._pad(name).append(self._number(str(name), value, source, target))
            self.source.append(self.index[source])
            self.target.append(self.index[target])

    def _pad(self, name: str) -> "array[float]":
        column = self.columns[name]
        column.extend([np.nan] * (len(self.source) - len(column)))
        return column

    def _number(self, name: str, value: Any, source: Any, target: Any) -> float:
        if is_number(text := str(value).strip()) and "," not in text and np.isfinite(float(text)):
            return float(text)
        self.faults.setdefault(name, f"the {name} {text[:40]!r} of edge {source} - {target} is not a finite number")
        return np.nan

    def edges(self, path: Path, options: FileOptions, found: Found) -> EdgeList:
        edges = EdgeList([str(node) for node in self.index], np.asarray(self.source), np.asarray(self.target))
        edges.one_way, edges.multiple, name = np.asarray(self.one_way) > 0, True, options.weight
        if name is None:
            numeric = [name for name in self.columns if name not in self.faults]
            if wanted := _measure_words(options):
                name = _columns.choose_measure(path, numeric, wanted)
            else:
                name = _columns.choose_weight(path, list(self.columns), numeric, found.notes, alone=False)
        elif _columns.is_unweighted(name):
            name = None
        elif name not in self.columns:
            raise ValueError(
                f"{path}: no edge has the attribute {name!r}; they have {', '.join(self.columns) or 'none'}"
            )
        found.weights = f"the attribute {name!r}" if name else ""
        if name in self.faults:
            raise ValueError(f"{path}: {self.faults[name]}")
        if name:
            edges.weights = np.array(self._pad(name))
            if (absent := np.isnan(edges.weights)).any():
                is_implied = found.format in ("GEXF", "Pajek")  # these leave out a weight of 1
                edges.weights[absent] = (
                    _ABSENT if _measure_words(options) and not (is_implied and name == "weight") else 1
                )
                if not is_implied and not _measure_words(options):
                    found.notes.append(f"gave weight 1 to {counted(int(absent.sum()), 'edge')} without {name!r}")
        return edges


def read_graph(path: Path, text: str, kind: str, options: FileOptions, N: int | None, found: Found) -> EdgeList:
    collector, names = _Collector(Marks(path, options)), None
    if kind == "networkx":
        for graph in _networkx_chunks(path, text, options):
            collector.add(graph)
            graph.clear()  # it refers to itself, so it would wait for the garbage collector
    else:
        graph, names = parse_xml(path, text, kind) if kind in _NAMESPACES else _PARSERS[kind](path, text)
        collector.add(graph)
    edges = collector.edges(path, options, found)
    if kind == "networkx":  # it declares neither its direction nor its isolated nodes
        edges.one_way, edges.multiple = None, False
        numbers: Any = [as_integer(label) for label in edges.labels]
        if None in numbers or max(map(abs, numbers)) >= 2**63:
            review_names(edges, found.notes, lambda _: str(path))
        else:
            placed = number_nodes(path, np.take(numbers, edges.source), np.take(numbers, edges.target), N)
            edges.labels, edges.source, edges.target = placed.labels, placed.source, placed.target
    elif options.edges == "directed" and not np.all(edges.one_way):
        # The file's own word stands: the parser does not keep which end of an undirected edge came first.
        found.notes.append("--edges directed does not apply to edges that the file declares undirected")
    if names and len(set(names)) == len(edges.labels) and names != edges.labels:
        # GML and Pajek only number their nodes in passing, so there the names are the labels.
        edges.labels, found.aliases = (names, edges.labels) if kind in _PARSERS else (edges.labels, names)
    collector.marks.apply(edges, found.notes)
    return edges


def _parsed(path: Path, kind: str, parse: Any, *arguments: Any, **options: Any) -> Any:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return parse(*arguments, **options)
    except Exception as error:  # NetworkX raises what its parsers happen to meet
        raise ValueError(f"{path} is not valid {NAMES[kind]}: {str(error)[:200]}") from None


def _names_of(graph: Any) -> list[str] | None:
    for key in ("label", "name"):
        names = [
            next((v for k, v in data.items() if str(k).lower() == key), None) for _, data in graph.nodes(data=True)
        ]
        if None not in names:
            return [str(name) for name in names]
    return None


def parse_xml(path: Path, text: str, kind: str) -> tuple[Any, list[str] | None]:
    """The graph, with every attribute as text, and its nodes' names."""
    import networkx as nx

    if "<!ENTITY" in text:
        raise ValueError(f"{path} defines XML entities, which could expand without limit")
    # The text is already decoded, since a file saved again often has another encoding than it declares.
    root = _parsed(path, kind, ElementTree.fromstring, text.lstrip())
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    graphs = root.findall("graph")
    if len(graphs) != 1:
        raise ValueError(f"{path} holds {len(graphs)} graphs; save the one you mean alone")
    one_way = (_even_graphml if kind == "graphml" else _even_gexf)(root, graphs[0])
    _split_mixed(root, graphs[0], one_way, kind)
    listed = sum(1 for _ in root.iter("edge"))
    check_size(sum(1 for _ in root.iter("node")), listed)
    root.attrib = {"xmlns": _NAMESPACES[kind]} | ({"version": "1.2"} if kind == "gexf" else {})
    cleaned = ElementTree.tostring(root)
    root.clear()
    if kind == "graphml":
        graph = _parsed(path, kind, nx.parse_graphml, cleaned)
    else:
        graph = _parsed(path, kind, nx.read_gexf, BytesIO(cleaned))
    if graph.number_of_edges() != listed:
        raise ValueError(f"{path} lists {listed} edges, of which NetworkX reads {graph.number_of_edges()}")
    for *_, attributes in graph.edges(data=True):
        for name, value in graph.graph.get("edge_default", {}).items():
            attributes.setdefault(name, value)
    return graph, _names_of(graph)


def _even_graphml(root: Any, graph: Any) -> list[bool]:
    """Drop what only draws the graph, and say of each edge whether it is directed."""
    keys = {key.get("id"): key for key in root.findall("key")}
    for name, key in keys.items():
        key.attrib = {
            "id": name,
            "for": key.get("for", "all"),
            "attr.name": key.get("attr.name", name),
            "attr.type": "string",
        }
        if key.get("attr.name") == "key":  # NetworkX would merge parallel edges by it
            key.set("attr.name", "edge key")
        key[:] = [default for default in key.findall("default") if default.text and not len(default)]
    for owner in list(root.iter()):
        owner[:] = [part for part in owner if part.tag != "data" or (not len(part) and part.get("key") in keys)]
    for node in root.iter("node"):
        node.attrib = {"id": node.get("id", "")}
    # NetworkX skips what is nested in a node, so all of it moves to the top.
    nodes, edges = [node for node in root.iter("node") if node.find("graph") is None], list(root.iter("edge"))
    graph[:] = [*nodes, *edges, *graph.findall("hyperedge")]
    default = str(graph.get("edgedefault") == "directed")
    return [edge.attrib.pop("directed", default).lower() in ("true", "1") for edge in edges]


def _even_gexf(root: Any, graph: Any) -> list[bool]:
    root[:] = [graph]
    for attribute in root.iter("attribute"):
        attribute.set("type", "string")
        if attribute.get("title") == "networkx_key":  # NetworkX would merge parallel edges by it
            attribute.set("title", "edge key")
    for part in [*root.iter("node"), *root.iter("edge")]:
        kept = ("id", "label", "source", "target", "weight", "type")
        part.attrib = {name: value for name, value in part.attrib.items() if name in kept}
        part[:] = [
            inner for inner in part if inner.tag in ("nodes", "edges") or (inner.tag, part.tag) == ("attvalues", "edge")
        ]
    default = graph.get("defaultedgetype", "undirected")
    return [edge.attrib.pop("type", default) == "directed" for edge in root.iter("edge")]


def _split_mixed(root: Any, graph: Any, one_way: list[bool], kind: str) -> None:
    """NetworkX has no mixed graphs, so there an undirected edge becomes two directed ones."""
    graph.set("edgedefault" if kind == "graphml" else "defaultedgetype", "directed" if any(one_way) else "undirected")
    holder = graph if kind == "graphml" else graph.find("edges")
    for edge, directed in zip(list(root.iter("edge")), one_way, strict=True):
        if any(one_way) and not directed:
            twin = copy.deepcopy(edge)
            twin.attrib |= {"source": edge.get("target"), "target": edge.get("source")}
            holder.append(twin)
    for number, edge in enumerate(root.iter("edge")):  # edges that share an id would be merged
        edge.set("id", str(number))


def _parse_gml(path: Path, text: str) -> tuple[Any, list[str] | None]:
    import networkx as nx

    def even(match: re.Match[str]) -> str:
        if match["string"]:
            return re.sub(r"\s*\n\s*", " ", match[0]).encode("ascii", "xmlcharrefreplace").decode()
        return f"{match['digits']}.0{match['exponent']}"  # NetworkX would read 1e-5 as 1, and then a key e

    text = re.sub(r"(?im)^\s*(Creator|Version|multigraph)\b[^\n\[\]]*$|^\s*Creator\s+\"[^\"]*\"|^\s*#.*$", "", text)
    text = re.sub(r'(?P<string>"[^"]*")|(?<![\w.])(?P<digits>\d+)(?P<exponent>[eE][+-]?\d+)', even, text)
    graph = _parsed(
        path, "gml", nx.parse_gml, re.sub(r"\bgraph\s*\[", "graph [ multigraph 1", text, count=1), label=None
    )
    for *_, attributes in graph.edges(data=True):
        if graph.is_directed() and "directed" in attributes:
            attributes[_ONE_WAY] = bool(attributes.pop("directed"))
        elif attributes.pop("directed", 0):
            raise ValueError(
                f"{path} has directed edges in an undirected graph; add the line 'directed 1' to the graph"
            )
    return graph, _names_of(graph)


def _parse_pajek(path: Path, text: str) -> tuple[Any, list[str] | None]:
    """NetworkX reads one section of edges, and merges nodes of one name. So it gets each section, with numbers."""
    import networkx as nx

    sections: list[tuple[list[str], list[tuple[int, str]]]] = []
    relations = dict(re.findall(r'(?m)^\s*\*\w+\s*:\s*(\d+)[ \t]+"?([^"\r\n]*[^"\s])', text.replace("\r", "\n")))
    for number, line in enumerate(map(str.strip, text.splitlines()), 1):
        if line.startswith("*"):
            sections.append((re.sub(r"\s*:\s*", " :", line).lower().split(), []))
        elif line and not line.startswith(("%", "#")) and sections:
            sections[-1][1].append((number, line))
    if sum(title[0] == "*network" for title, _ in sections) > 1:
        raise ValueError(f"{path} holds several networks; save the one you mean alone")
    start = next(index for index, (title, _) in enumerate(sections) if title[0] == "*vertices")
    sizes = [int(size) for size in sections[start][0][1:3] if size.isdecimal()]
    check_size(sizes[0], 0)
    first = 0 if any(line.split()[0] == "0" for _, line in sections[start][1]) else 1
    names = {str(number): str(number) for number in range(first, first + sizes[0])}
    for number, line in sections[start][1]:
        found = re.match(r'(\d+)(?:\s+(?:"([^"]*)"|(\S+)))?', line)
        if not found or found[1] not in names:
            raise ValueError(f"{path}, line {number}: this is not one of the {sizes[0]} vertices")
        names[found[1]] = found[2] or found[3] or found[1]
    graph = nx.MultiDiGraph()
    graph.add_nodes_from(names)
    for (title, *rest), lines in sections[start + 1 :]:
        if title in ("*partition", "*vector", "*permutation", "*cluster", "*hierarchy"):
            break
        if title not in ("*arcs", "*edges", "*arcslist", "*edgeslist", "*matrix"):
            raise ValueError(f"{path}: cannot read the section {title}")
        one_way = title.startswith("*arcs") or (title == "*matrix" and len(sizes) == 1)
        own = rest[0][1:] if rest and rest[0].startswith(":") else ""
        # A line may begin with the number of another relation than its section's.
        for relation, run in groupby(lines, lambda line: "".join(re.findall(r"^(\d+):", line[1]))):
            listed = _pajek_arcs(path, title, list(run), names, sizes)
            arcs = _parsed(path, "pajek", nx.parse_pajek, ["*vertices 0", "*arcs", *listed])
            more = {_ONE_WAY: one_way, "relation": relations.get(relation or own, relation or own or "unnamed")}
            graph.add_edges_from((a, b, data | more) for a, b, data in arcs.edges(data=True))
    return graph, list(names.values())


def _pajek_arcs(path: Path, title: str, lines: list[tuple[int, str]], nodes: Any, sizes: list[int]) -> Iterator[str]:
    """A section's edges as lines of source, target and any weight."""
    if title == "*matrix":
        cells, offset = " ".join(line for _, line in lines).split(), sizes[1] if len(sizes) > 1 else 0
        width = sizes[0] - offset
        if len(cells) != width * (offset or width):
            raise ValueError(f"{path}: its matrix has {len(cells)} numbers, not {width * (offset or width)}")
        rows: Iterable[tuple[int, list[str]]] = (
            (lines[0][0], [str(at // width + 1), str(at % width + 1 + offset), cell])
            for at, cell in enumerate(cells)
            if not is_number(cell) or float(cell.replace(",", "."))
        )
    elif title.endswith("list"):
        rows = ((number, [line.split()[0], end]) for number, line in lines for end in line.split()[1:])
    else:
        rows = ((number, re.sub(r"^\d+:\s*", "", line).split()[:3]) for number, line in lines)
    for number, cells in rows:
        if len(cells) == 3 and re.fullmatch(r"[a-z]{1,2}\d?", cells[2]) and cells[2] != "na":  # a drawing option
            cells = cells[:2]
        if len(cells) < 2 or not {*cells[:2]} <= nodes.keys():
            raise ValueError(f"{path}, line {number}: an edge needs two of the vertices' numbers")
        if cells[2:] and (not is_number(cells[2]) or "," in cells[2]):
            raise ValueError(f"{path}, line {number}: the weight {cells[2][:40]!r} is not a finite number")
        yield " ".join(cells)


def _networkx_chunks(path: Path, text: str, options: FileOptions) -> Iterator[Any]:
    """A graph for each few lines, since one for all would take many times the file's size."""
    import networkx as nx

    lines = Lines(path, text)
    if options.comments == "no" or (options.comments == "auto" and re.search(r"(?m)^[#%]\S.*\{.*\}\s*$", text)):
        if options.comments == "auto" and not re.search(r"(?m)^[^#%\s]\S*[\s,;][#%]", text):
            raise ValueError(f"{path}: lines that begin with # may be comments or edges; pass --comments yes or no")
        lines.use_marks("")
    numbered = lines.data()
    while chunk := list(islice(numbered, _CHUNK)):
        plain = []
        for number, line in chunk:
            ends, brace, attributes = line.partition("{")
            mark = ends.rstrip(" ")[-1:]
            cells = ends.rstrip(" ")[:-1].split(mark) if brace and mark in ",;\t|" else ends.split()
            if len(cells) != 2:
                raise ValueError(
                    f"{path}, line {number}: expected two names and their attributes; do names hold blanks?"
                )
            attributes = re.sub(r"\bnp\.\w+\(([^()]*)\)", r"\1", brace + attributes)  # as NumPy 2 prints its numbers
            plain.append("\0".join([cells[0].strip(), cells[1].strip(), attributes.strip() or "{}"]))
        yield _parsed(path, "networkx", nx.parse_edgelist, plain, None, "\0", nx.MultiDiGraph)


_PARSERS = {"gml": _parse_gml, "pajek": _parse_pajek}
