"""Files that parse well and mean something else than their bare numbers."""

import gzip
import zipfile

import networkx as nx
import numpy as np
import openpyxl
import pytest
from reference import DATA
from test_network_files import RING, edges_of, parsed, peak_memory

from sync_gym import read_network

FILES = DATA / "misread"


def read(tmp_path, content, name="file", **options):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_network(tmp_path / name, quiet=True, **options)


def test_sample_in_cyrillic():
    names = {line.split(",")[0] for line in (FILES / "cp1251.csv").read_text("cp1251").splitlines()[1:]}
    network = read_network(FILES / "cp1251.csv")
    assert set(network.labels) == names and "cp1251 was guessed" in network.summary


@pytest.mark.parametrize(
    ("encoding", "names", "is_guessed"),
    [
        ("cp1252", ("\u00c5rhus", "Troms\u00f8", "Malm\u00f6"), True),
        ("gbk", ("\u5317\u4eac", "\u4e0a\u6d77", "\u5e7f\u5dde"), True),
        ("cp1250", ("\u0141\u00f3d\u017a", "Krak\u00f3w", "Gda\u0144sk"), False),
    ],
)
def test_encodings(tmp_path, encoding, names, is_guessed):
    content = "source,target\n{0},{1}\n{1},{2}\n".format(*names).encode(encoding)
    guessed, told = read(tmp_path, content), read(tmp_path, content, encoding=encoding)
    assert "--encoding" in guessed.summary and (guessed.labels == names or not is_guessed)
    assert told.labels == names and "--encoding" not in told.summary
    for wrong, message in {"ascii": "is not in --encoding", "klingon": "that Python knows"}.items():
        with pytest.raises(ValueError, match=message):
            read(tmp_path, content, encoding=wrong)


def test_workbook_with_far_cells(tmp_path):
    with pytest.raises(ValueError, match="row 2,000,000,000 is past Excel's"):
        read_network(FILES / "far_row.xlsx")
    book = openpyxl.Workbook()
    for row in range(1, 1001):
        book.active.cell(row, 1, row), book.active.cell(row, 2, row + 1)
        book.active.cell(row, 16_384).number_format = "0.00"
    book.save(path := tmp_path / "wide.xlsx")
    assert read_network(path).N == 1001 and peak_memory(lambda: read_network(path)) < 3e6


def test_names_beside_the_weights(tmp_path):
    assert read_network(FILES / "connectivity.zip").labels == ("ash", "birch", "cedar", "dogwood")
    for centres, labels in {"left a 0 0 0\nleft b 0 0 1\n": ("left a", "left b"), "a 0 0 0\n": None}.items():
        with zipfile.ZipFile(path := tmp_path / "brain.zip", "w") as archive:
            archive.writestr("weights.txt", "0 0.5\n0.5 0\n")
            archive.writestr("centers.txt.gz", gzip.compress(centres.encode("utf-16")))
        network = read_network(path)
        assert network.labels == labels and ("did not use" in network.summary) == (labels is None)


NUMBERED = "1-2:2 2-3:3 3-4:4 4-1:5"


def test_reactances(tmp_path):
    assert "--invert" in read_network(FILES / "reactances.csv").summary
    assert "--invert" in read_network(FILES / "reactances.csv", weight="x").summary
    assert edges_of(read_network(FILES / "reactances.csv", weight="x", invert=True)) == parsed(
        "1-2:2 2-3:4 3-4:5 4-1:10"
    )
    assert edges_of(read(tmp_path, "from,to,w\na,b,0.5\na,b,0.25\n", invert=True)) == parsed("a-b:6")  # side by side
    assert edges_of(read(tmp_path, "0,0.5,0\n0,0,0.25\n0,0,0\n", invert=True, mirror=True)) == parsed("0-1:2 1-2:4")
    for text, message in {"from,to,w\na,b,0\n": "a - b has the value 0", "from,to\na,b\n": "gives no weights"}.items():
        with pytest.raises(ValueError, match=message):
            read(tmp_path, text, invert=True)


def test_laplacians(tmp_path):
    L = np.loadtxt(FILES / "laplacian.csv", delimiter=",")
    signed = L + 2 * 3 * np.outer([0, 1, -1, 0], [0, -1, 1, 0])
    np.save(tmp_path / "signed.npy", signed)
    np.savetxt(tmp_path / "shunts.txt", L + np.eye(4))
    (tmp_path / "listed.csv").write_text("row,col,value\n" + "".join(f"{i},{j},{L[i, j]}\n" for i, j in np.argwhere(L)))
    for path, matrix in {FILES / "laplacian.csv": L, "signed.npy": signed, "shunts.txt": L, "listed.csv": L}.items():
        with pytest.raises(ValueError, match="--laplacian yes"):
            read_network(tmp_path / path)
        for answer, sign in {"yes": -1, "no": 1}.items():
            found = read_network(tmp_path / path, laplacian=answer).matrix.toarray()
            np.testing.assert_array_equal(found, sign * matrix * (1 - np.eye(4)))
    assert read(tmp_path, "1,0.5,-0.2\n0.5,1,0.1\n-0.2,0.1,1\n").weights.min() == -0.2  # correlations


def test_two_mode_tables(tmp_path):
    with pytest.raises(ValueError, match="--layout two-mode"):
        read_network(FILES / "food_web.csv")
    web = read_network(FILES / "food_web.csv", layout="two-mode")
    assert (
        (web.N, web.edges) == (10, 2 * 13) and ("fox", "hare") in edges_of(web) and ("owl", "hare") not in edges_of(web)
    )
    assert read_network(FILES / "food_web.csv", layout="matrix").N == 5
    assert read(tmp_path, ",V1,V2,V3,V4\na,0,1,0,0\nb,0,0,1,0\nc,0,0,0,1\nd,1,0,0,0\n").N == 4
    for text, edges in {
        "prey,fox,owl,stoat\nhare,2,,\nstoat,1,3,\nvole,,,4\n": "hare-fox:2 stoat-fox stoat-owl:3 vole-stoat:4",
        ",1,2,3\n1,2,0,0\n2,0,3,4\n": "L1-R1:2 L2-R2:3 L2-R3:4",
        "2 0 0\n0 3 4\n": "L1-R1:2 L2-R2:3 L2-R3:4",
        "%%MatrixMarket matrix coordinate real general\n2 3 2\n1 1 2\n2 3 4\n": "L1-R1:2 L2-R3:4",
    }.items():
        assert edges_of(read(tmp_path, text, layout="two-mode")) == parsed(edges)


@pytest.mark.parametrize(
    ("name", "on", "off"),
    [
        ("status", "1", "0"),
        ("BR_STATUS", "1.0", "0.0"),
        ("Active", "yes", "NO"),
        ("status", "In Service", "out-of-service"),
        ("breaker state", "closed", "open"),
        ("out_of_service", "False", "True"),
        ("isDisabled", "0", "1"),
    ],
)
def test_rows_that_are_marked_as_unused(tmp_path, name, on, off):
    text = f"from,to,weight,{name}\n1,2,2,{on}\n1,3,,{off}\n2,3,3,{on}\n3,4,4,{on}\n4,1,5,{on}\n4,5,6,{off}\n"
    network = read(tmp_path, text)
    assert edges_of(network) == parsed(NUMBERED) and network.N == 5 and "marks 2 rows as unused" in network.summary
    graph = nx.path_graph(3)
    nx.set_edge_attributes(graph, {(0, 1): on, (1, 2): off}, name)
    for write in (nx.write_graphml, nx.write_gexf, nx.write_edgelist):
        write(graph, tmp_path / "graph")
        assert edges_of(read_network(tmp_path / "graph")) == parsed("0-1")


def test_status_by_option(tmp_path):
    assert edges_of(read_network(FILES / "in_service.csv")) == parsed(NUMBERED)
    assert edges_of(read_network(FILES / "in_service.csv", status="none")) == parsed(NUMBERED + " 1-3:9")
    text = "from,to,status\na,b,{}\nb,c,planned\n"
    assert "--status" in read(tmp_path, text.format("built")).summary
    assert edges_of(read(tmp_path, text.format("built"), status="status=built")) == parsed("a-b")
    for status, message in {None: "'planned' under 'status'", "status=x": "every row", "other": "no column"}.items():
        with pytest.raises(ValueError, match=message):
            read(tmp_path, text.format("active"), status=status)
    with pytest.raises(ValueError, match="road or a broken circuit"):
        read(tmp_path, "from,to,open\na,b,1\nb,c,0\n")
    assert edges_of(read(tmp_path, "from,to,active_power\na,b,0.5\nb,c,2\n")) == parsed("a-b:0.5 b-c:2")


def test_several_relations(tmp_path):
    with pytest.raises(ValueError, match="likes, avoids; pass --relation"):
        read_network(FILES / "two_relations.net")
    for relation, edges in {
        "avoids": "ash>birch dogwood>ash",
        "all": "ash>birch:2 birch>cedar cedar>dogwood dogwood>ash",
        "likes,avoids": "ash>birch:2 birch>cedar cedar>dogwood dogwood>ash",
    }.items():
        assert edges_of(read_network(FILES / "two_relations.net", relation=relation)) == parsed(edges)
    for text, relation in {
        '*Vertices 3\n*Edges :1 "a"\n*Edges :2 "b"\n*Edges\n1: 1 2\n2: 2 3\n': "b",
        "*Vertices 3\n*Matrix :1\n0 1 0\n0 0 0\n0 0 0\n*Matrix :2\n0 0 0\n0 0 1\n0 1 0\n": "2",
        "source,target,layer\n1,2,1\n2,3,2\n": "2",
        "source,target,type\n1,2,gap\n2,3,gap\n2,3,chemical\n": "chemical",
    }.items():
        with pytest.raises(ValueError, match="--relation NAME"):
            read(tmp_path, text)
        assert edges_of(read(tmp_path, text, relation=relation)) == parsed("2-3")
    assert "which all count" in read(tmp_path, "from,to,type\na,b,line\nb,c,transformer\n").summary
    with pytest.raises(ValueError, match="not among its relations"):
        read_network(FILES / "two_relations.net", relation="loves")
