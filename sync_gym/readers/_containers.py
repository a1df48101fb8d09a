"""Recognizing a file's format, and unpacking it. The size limits count what it unpacks to."""

import bz2
import gzip
import lzma
import re
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import IO, Any

from sync_gym._support.files import check_file
from sync_gym.readers import binary, tables
from sync_gym.readers._sheets import sheet_text
from sync_gym.readers.headings import FileOptions
from sync_gym.readers.tables import Lines

_COMPRESSED: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh9": bz2.open, b"\xfd7zXZ": lzma.open}
_BINARY = {b"\x93NUMPY": "npy", b"MATLAB 5.0": "mat", b"PK\x03\x04": "zip", b"PK\x05\x06": "zip"}
_DAMAGED = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError)
_MOST_LAYERS = 3
_AS_CSV = "export its edges as CSV"
_MATPOWER = (
    "a MATPOWER case",
    "for its machines' swings, pass it as --grid. For its graph, in MATLAB run "
    "writematrix(mpc.branch(:, 1:2), 'grid.csv') to export its branches, with any weights as a third column",
)
_UNREAD_BYTES = {
    rb"MATLAB 7\.3": ("a MATLAB 7.3 file", "save it again with save('name.mat', 'A', '-v7')"),
    rb"\x89HDF": ("an HDF5 file", "save the matrix with numpy.save"),
    rb"\xd0\xcf\x11\xe0": ("an old Excel file (.xls)", "save it as .xlsx or CSV"),
    rb"PAR1": ("a Parquet file", _AS_CSV),
    rb"ARROW1": ("a Feather file", _AS_CSV),
    rb"\x80[\x02-\x05]": ("a pickle, which can run any code", "load it yourself and write GraphML"),
    rb"\xe2\x9b\xbe gt": ("a graph-tool file", "save it as GraphML"),
    rb"RD[XA]\d\n|X\n\0\0\0": ("an R data file", "export it with write.csv"),
    rb"SQLite format": ("an SQLite database", _AS_CSV),
    rb"7z\xbc\xaf|Rar!|\x28\xb5\x2f\xfd|(?s:.{257})ustar": ("a tar, 7z, rar or zstd archive", "unpack it first"),
    rb"%PDF": ("a PDF", _AS_CSV),
}
_UNREAD_TEXT = {
    r"(?m)^\s*(function\s+mpc\b|mpc\.(branch|bus)\s*=)": _MATPOWER,
    r"(?i)\A(\s*(//|#).*\n)*\s*(strict\s+)?(di)?graph\b[^\n\[]*\n?\s*\{": (
        "a Graphviz (DOT) file",
        "convert it with gv2gml",
    ),
    r"\A\s*(\{\s*\"|\[\s*[\[{])": ("a JSON file", "load it with NetworkX, and pass the graph or write GraphML"),
    r"(?m)^p\s+(edge|col|sp|max|min|tw)\s+\d+\s+\d+": ("a DIMACS file", _AS_CSV),
    r"(?i)\A\s*dl\b[\s,]+n[rcm]?\s*=": ("a UCINET DL file", "export it as Pajek"),
    r"(?m)^LEDA\.GRAPH": ("a LEDA file", "convert it with NetworkX's read_leda"),
    r"(?i)\A\s*nodedef>": ("a GDF file", "export it from Gephi as GEXF"),
    r"(?i)\A\s*\*node data": ("a Netdraw VNA file", "export it as Pajek"),
    r"\A\s*\(tlp\b": ("a Tulip file", "export it as GML"),
    r"BUS DATA FOLLOWS": ("an IEEE Common Data Format file", _AS_CSV),
    r"(?i)END OF BUS DATA|PSS\S?\S?\S?E-\d": ("a PSS/E file", _AS_CSV),
    r"(?m)^# type: sparse": ("an Octave text file", "save it again with save -v7"),
    r"\A#.*\n# GMT \w{3} \w{3} ": ("a NetworkX adjacency list", "write it again with write_edgelist or write_graphml"),
    r"\A>>(graph|sparse|digraph)6<<": ("a graph6 file", "convert it with NetworkX"),
}
_UNREAD_SUFFIXES = {
    ".adjlist": "an adjacency list",
    ".metis": "a METIS file",
    ".graph": "a METIS file",
    ".g6": "a graph6 file",
    ".s6": "a sparse6 file",
    ".lgl": "an LGL file",
    ".sif": "a Cytoscape SIF file",
    ".tgf": "a Trivial Graph Format file",
    ".rb": "a Rutherford-Boeing file",
    ".gephi": "a Gephi project",
    ".ods": "an OpenDocument sheet",
    ".xlsb": "a binary Excel file",
    ".m": "a MATLAB script",
}
_TEXT = {
    r"(?i)\A\s*%+\s*MatrixMarket": "mtx",
    r"(?s)\A\s*(?=<).*<gexf\b": "gexf",
    r"(?s)\A\s*(?=<).*<(\w+:)?graphml\b": "graphml",
    r"(?im)^\s*\*vertices\s+\d": "pajek",
    r"(?m)^\s*graph\s*\[": "gml",
    r"(?m)^[^#%\n][^\n]*[\s,;]\{('[^\n]*)?\}[ \t\r]*$": "networkx",
}
_PEEK = 100_000


@dataclass
class Opened:
    """A file that is ready for its format's reader."""

    path: Path
    kind: str
    """npy, npz, mat, xlsx, table, or a value of `_TEXT`."""
    text: str = ""
    names: list[str] = field(default_factory=list)
    """Labels that an archive gave beside the weights."""
    notes: list[str] = field(default_factory=list)

    def lines(self, options: FileOptions, decimal: str | None = None) -> Lines:
        if self.kind == "xlsx":
            return Lines(self.path, sheet_text(self.path, options.sheet), "point", "\t")
        return Lines(self.path, self.text, decimal or options.decimal)


def unread(path: Path, what: str, advice: str) -> ValueError:
    return ValueError(f"{path} is {what}, a format that sync-gym does not read; {advice}")


def matpower_refusal(path: Path) -> ValueError:
    return unread(path, *_MATPOWER)


@contextmanager
def opened(path: Path, options: FileOptions) -> Iterator[tuple[Opened, str]]:
    """The file inside any archives, and the name to show for it. Errors name it, not its unpacked copy."""
    check_file(path, binary.MAX_ARRAY_BYTES)
    inner, shown = path, str(path)
    with ExitStack() as cleanup:
        try:
            beside = Opened(path, "table")
            for depth in range(_MOST_LAYERS + 1):
                kind, suffix = _binary_kind(inner), inner.suffix.lower()
                if suffix in _UNREAD_SUFFIXES and kind in ("zip", "xlsx"):
                    raise unread(inner, _UNREAD_SUFFIXES[suffix], _AS_CSV)
                if kind != "zip" and kind not in _COMPRESSED.values():
                    break
                if depth == _MOST_LAYERS:
                    raise ValueError(f"{inner} has archives within archives; unpack it first")
                folder = Path(cleanup.enter_context(tempfile.TemporaryDirectory()))
                try:
                    if kind == "zip":
                        unpacked, centres = _unzip(inner, folder, options.member if depth == 0 else None)
                        beside = _regions(centres, options) if centres else beside
                        inner, shown = unpacked, f"{shown}/{unpacked.name}"
                    else:
                        with kind(inner) as stream:
                            inner = _unpack(stream, inner, folder / inner.stem)
                except _DAMAGED as error:
                    raise ValueError(f"{inner} is a damaged or locked archive: {error}") from None
            file = Opened(inner, kind) if kind else _text_file(inner, options.encoding)
            file.names, file.notes = beside.names, file.notes + beside.notes
            yield file, shown
        except ValueError as error:
            if inner == path:
                raise
            raise ValueError(str(error).replace(str(inner), shown)) from None


def _binary_kind(path: Path) -> Any:
    with path.open("rb") as file:
        head = file.read(300)
    for pattern, named in _UNREAD_BYTES.items():
        if re.match(pattern, head):
            raise unread(path, *named)
    if re.match(rb"BZh\d1AY&SY", head):
        return bz2.open
    kind = next((kind for mark, kind in (_COMPRESSED | _BINARY).items() if head.startswith(mark)), None)
    if kind == "zip" and zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            names = archive.namelist()
        if any(name.startswith("xl/workbook") for name in names):
            return "xlsx"
        return "npz" if names and all(name.endswith(".npy") for name in names) and path.suffix != ".zip" else "zip"
    version_4 = path.suffix.lower() == ".mat" and b"\0\0" in head[:20]
    return kind or ("mat" if version_4 else {".npy": "npy", ".npz": "npz"}.get(path.suffix.lower()))


def _text_file(path: Path, encoding: str | None) -> Opened:
    notes: list[str] = []
    text = tables.decode_text(path, encoding, notes)
    # Long lines are cut, so that no pattern takes long on the rows of a wide matrix.
    head = "\n".join(
        line if len(line) < 2000 else line[:1000] + line[-1000:] for line in text[:_PEEK].splitlines() if line.strip()
    )
    kind = next((kind for pattern, kind in _TEXT.items() if re.search(pattern, head)), None)
    if kind is None:
        for pattern, named in _UNREAD_TEXT.items():
            if re.search(pattern, head):
                raise unread(path, *named)
        if path.suffix.lower() in _UNREAD_SUFFIXES:
            raise unread(path, _UNREAD_SUFFIXES[path.suffix.lower()], _AS_CSV)
        if re.match(r"\s*<[?!\w][^>]*>\s*<", head) or path.suffix.lower() in (".graphml", ".gexf", ".xml"):
            raise ValueError(f"{path} is not valid GraphML or GEXF; of XML and HTML, sync-gym reads only those")
    return Opened(path, kind or "table", text, notes=notes)


def _unpack(stream: IO[bytes], archive: Path, target: Path) -> Path:
    chunk, size = stream.read(2**16), 0
    limit = binary.MAX_ARRAY_BYTES if chunk.startswith((*_BINARY, *_COMPRESSED)) else tables.MAX_TEXT_BYTES
    with target.open("wb") as file:
        while chunk:
            if (size := size + len(chunk)) > limit:
                raise ValueError(f"{archive} unpacks to a size past the limit of {limit / 1e6:,.0f} MB")
            file.write(chunk)
            chunk = stream.read(2**20)
    return target


def _unzip(path: Path, folder: Path, wanted: str | None) -> tuple[Path, Path | None]:
    """The one file of weights, and that of the regions if the archive is laid out as The Virtual Brain's are."""
    with zipfile.ZipFile(path) as archive:
        hidden = re.compile(r"(^|/)(\.|__MACOSX)|/$|(^|/)(readme|licen[cs]e)", re.IGNORECASE)
        members = [name for name in archive.namelist() if not hidden.search(name)]

        def called(pattern: str) -> list[str]:
            return [name for name in members if re.search(pattern, PurePosixPath(name).name, re.IGNORECASE)]

        if wanted is not None:
            found = [name for name in members if wanted in (name, PurePosixPath(name).name)]
        else:
            found = called("weight") or called(r"edges|^out\.|\.(mtx|gml|graphml|gexf|net)$") or members
        if len(found) != 1:
            raise ValueError(f"{path} holds {', '.join(members[:12]) or 'nothing'}; name one file with --member")

        def extracted(name: str, place: Path) -> Path:
            place.mkdir(exist_ok=True)
            with archive.open(name) as stream:
                return _unpack(stream, path, place / PurePosixPath(name.replace("\\", "/")).name)

        home = PurePosixPath(found[0]).parent
        centres = called(r"^cent(re|er)s\.txt(\.(bz2|gz|xz))?$")
        centres = [name for name in centres if PurePosixPath(name).parent == home] or centres
        return extracted(found[0], folder), extracted(centres[0], folder / "regions") if len(centres) == 1 else None


def _regions(path: Path, options: FileOptions) -> Opened:
    """Each line holds a region's name and its three coordinates. Where first words repeat, the names have blanks."""
    if (kind := _binary_kind(path)) in _COMPRESSED.values():
        with kind(path) as stream:
            path = _unpack(stream, path, path.with_name("unpacked"))
    file = Opened(path, "table")
    text = tables.decode_text(path, options.encoding, file.notes)
    lines = [line.split() for line in text.splitlines() if line.strip() and not line.startswith("#")]
    file.names = [cells[0] for cells in lines]
    if len(set(file.names)) < len(lines):
        file.names = [" ".join(cells[:-3] or cells) for cells in lines]
    return file
