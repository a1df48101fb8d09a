"""Files that parse well and mean something else than their bare numbers."""

import gzip
import zipfile

import networkx as nx
import numpy as np
import openpyxl
import pytest
from reference import DATA
from test_network_files import edges_of, parsed, peak_memory

from sync_gym import read_network
from sync_gym._command.options import ProblemOptions
from sync_gym.readers import FileOptions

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


def test_a_header_of_node_numbers_and_a_mark_for_no_link_are_asked_about():
    path = FILES / "numbered_header.csv"
    for options, question in (({}, "--header yes"), ({"header": "yes"}, "--absent -1")):
        with pytest.raises(ValueError, match=question):
            read_network(path, **options)
    network = read_network(path, header="yes", absent=-1)
    assert network.labels == ("4", "7", "12", "30")
    expected = [[0, 0, 1.5, 0.5], [0, 0, 2.5, 3.5], [1.5, 2.5, 0, 0], [0.5, 3.5, 0, 0]]
    np.testing.assert_array_equal(network.matrix.toarray(), expected)
    assert read_network(path, header="yes", absent="none").edges == 12


@pytest.mark.parametrize(
    ("text", "options", "edges"),
    [
        ("12,7,30\n0,2,-9\n2,0,4\n-9,4,0\n", {"header": "yes", "weight": "none"}, 4),
        ("0,2,-9,1\n0,0,4,-9\n0,0,0,3\n0,0,0,0\n", {"mirror": True, "invert": True}, 8),
        ("from,to,weight\na,b,2\nb,a,2\na,c,-9\nc,a,-9\nb,c,4\nc,b,4\n", {}, 4),
        (",x,y,z\na,1,-9,2\nb,-9,3,4\n", {"layout": "two-mode"}, 8),
    ],
)
def test_a_mark_for_no_link_in_each_layout(tmp_path, text, options, edges):
    with pytest.raises(ValueError, match="--absent -9"):
        read(tmp_path, text, **options)
    network = read(tmp_path, text, absent="-9", **options)
    assert network.edges == edges and network.weights.min() > 0


def test_a_few_repelling_links_are_not_asked_about(tmp_path):
    assert read(tmp_path, "0,1,-1,0\n1,0,1,1\n-1,1,0,1\n0,1,1,0\n").weights.min() == -1
    assert read(tmp_path, "from,to,weight\na,b,1\nb,c,1\nc,a,-1\n").weights.min() == -1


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
    assert edges_of(read(tmp_path, "from,to,interaction\na,b,0.5\nb,c,2\n")) == parsed("a-b:0.5 b-c:2")
    assert "which all count" in read(tmp_path, "from,to,type\na,b,line\nb,c,transformer\n").summary
    with pytest.raises(ValueError, match="not among its relations"):
        read_network(FILES / "two_relations.net", relation="loves")


def resolved(tmp_path, network="ring.csv", N=(), files=None, **given):
    """A problem and its phases, as the command reads them. Text with a line break is a file's content."""
    for name, text in given.items():
        if "\n" in text:
            (path := tmp_path / f"{name}.csv").write_text(text, encoding="utf-8")
            given[name] = str(path) if name == "inputs" else path
        elif text.endswith(".csv"):
            given[name] = str(FILES / text) if name == "inputs" else FILES / text
    options = ProblemOptions(N=list(N), coupling=network and FILES / network, files=FileOptions(**files or {}), **given)
    (problem,), theta0 = options.resolve()
    return problem, theta0


ROWS, TURN = "1,0\n2,0.5\n3,1.5\n4,2.5\n", 2 * np.pi


@pytest.mark.parametrize(
    ("name", "text", "factor"),
    [
        ("omega", "node,omega\n" + ROWS, 1),
        ("omega", "node,omega [rad/s]\n" + ROWS, 1),
        ("omega", "# proportional to degree, on a cycle\nnode,omega\n" + ROWS, 1),
        ("omega", "A 50 Hz grid\nnode,omega (Hz)\n" + ROWS, TURN),
        ("theta0", "# uniform in [0, 2 pi)\n" + ROWS, 1),
        ("theta0", "# node phase_deg\n" + ROWS.replace(",", " "), TURN / 360),
        ("omega", "node,f_Hz\n" + ROWS, TURN),
        ("omega", "node,frequency\n,mHz\n" + ROWS, TURN / 1000),
        ("omega", "# speed in rpm\n" + ROWS, TURN / 60),
        ("omega", "freqHz,bus\n0.5,2\n0,1\n1.5,3\n2.5,4\n", TURN),
        ("omega", "bus,angle_deg,omega\n" + ROWS.replace(",", ",7,"), 1),
        ("omega", "bus,on,omega\n9,0,\n" + ROWS.replace(",", ",1,"), 1),
        ("theta0", "node,phase (\u00b0)\n" + ROWS, TURN / 360),
        ("theta0", "Angles in degrees\n0\n0.5\n1.5\n2.5\n", TURN / 360),
        ("theta0", "50 Hz\nnode,f (Hz),phase/cycles\n" + ROWS.replace(",", ",7,"), TURN),
    ],
)
def test_units_in_headings(tmp_path, caplog, name, text, factor):
    problem, theta0 = resolved(tmp_path, **{name: text})
    np.testing.assert_allclose(problem.omega if name == "omega" else theta0[0], factor * np.array([0, 0.5, 1.5, 2.5]))
    assert ("converted" in caplog.text) == (factor != 1)


def test_sample_units(tmp_path):
    problem, theta0 = resolved(tmp_path, omega="omega_hertz.csv", theta0="theta_degrees.csv")
    np.testing.assert_allclose(problem.omega, TURN * np.array([0.1, 0.12, 0.08, 0.1]))
    np.testing.assert_allclose(theta0, np.radians([[0, 90, 170, 250]]))


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("omega", "node,period\n" + ROWS),
        ("omega", "A 50 Hz grid\nnode,omega\n" + ROWS),
        ("omega", "All in hertz\nbus,load,omega\n" + ROWS.replace(",", ",7,")),
        ("omega", "node,degree\n" + ROWS),
        ("theta0", "node,phase / pi\n" + ROWS),
        ("theta0", "node,Hz\n" + ROWS),
    ],
)
def test_unclear_units_are_asked_about(tmp_path, name, text):
    with pytest.raises(ValueError, match=f"--{name}-unit"):
        resolved(tmp_path, **{name: text})
    problem, theta0 = resolved(tmp_path, files={f"{name}_unit": "radians"}, **{name: text})
    assert (problem.omega if name == "omega" else theta0[0])[-1] == 2.5


def test_large_phases_without_a_unit(tmp_path, caplog):
    assert resolved(tmp_path, theta0="0\n90\n170\n250\n")[1].max() == 250 and "--theta0-unit degrees" in caplog.text
    assert resolved(tmp_path, files={"theta0_unit": "degrees"}, theta0="0\n90\n170\n180\n")[1].max() == np.pi


B = [[1, 0], [0.7, 0.3], [0.4, 0.6], [0.1, 0.9]]


@pytest.mark.parametrize(
    ("inputs", "expected"),
    [
        ("b_with_ids.csv", B),
        ("east,west,Bus ID\n0.1,0.9,9\n1,0,1\n0.7,0.3,2\n0.4,0.6,5\n", B),
        (",name,bus,left_region,right_region\n0,d,9,0.1,0.9\n1,a,1,1,0\n2,b,2,0.7,0.3\n3,c,5,0.4,0.6\n", B),
        ("site,east,west\n9,0.1,0.9\n1,1,0\n2,0.7,0.3\n5,0.4,0.6\n", B),
        ("bus,gain,active\n1,1,1\n2,0.5,0\n5,2,1\n9,3,1\n", [[1], [0], [2], [3]]),
        ("bus\n9\n2\n", (3, 1)),
        ("Generator bus\n9\n2\n", (3, 1)),
        ("Exported on 3 May 2026\nDriven node number\n9\n2\n", (3, 1)),
        ("Driven positions\n1\n2\n", (1, 2)),
        ("Generator buses\nbus\n5\n", (2,)),
        ("id,name,gen_bus,in_service\n1,a,9,True\n2,b,1,False\n3,c,5.0,True\n", (3, 2)),
        ("bus\n1\n1\n5\n5\n", (0, 2)),
        ("position\n1\n2\n", (1, 2)),
        ("1\n2\n", (1, 2)),
        ("1,2", (1, 2)),
        ("nodes:9,2", (3, 1)),
        ("nodes:1:3", (0, 1)),
    ],
)
def test_inputs_on_buses_with_gaps(tmp_path, inputs, expected):
    np.testing.assert_array_equal(resolved(tmp_path, "gapped.csv", [4], inputs=inputs)[0].inputs, expected)


def test_sample_buses(tmp_path):
    assert resolved(tmp_path, inputs="generator_buses.csv")[0].inputs == (0, 2)


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        ("bus\n1\n3\n", "'3' is not one of the nodes"),
        ("nodes:0", "'0' is not one of the nodes"),
        ("1,1,0\n2,0.7,0.3\n5,0.4,0.6\n9,0.1,0.9\n", "may number the rows"),
        ("bus,east\n1,1\n2,0.7\n5,0.4\n8,0.1\n", "'8' is not a node"),
        ("bus,east\n1,1\n2,0.7\n3,0.4\n4,0.1\n", "'3' is not a node"),
        ("bus,Pmax\n1,100.5\n5,20\n", "keep only their column"),
    ],
)
def test_inputs_that_are_refused(tmp_path, inputs, message):
    with pytest.raises(ValueError, match=message):
        resolved(tmp_path, "gapped.csv", [4], inputs=inputs)


def test_node_numbers_alone_are_no_values(tmp_path):
    with pytest.raises(ValueError, match="names the nodes, and no values"):
        resolved(tmp_path, omega="node\n1\n2\n3\n4\n")


@pytest.mark.parametrize(("declared", "name"), [("cp1250", "\u0141"), ("ascii", "caf\u00e9")])
def test_encoding_that_xml_declares(tmp_path, declared, name):
    graph = f'<graph><node id="{name}"/><node id="b"/><edge source="{name}" target="b"/></graph>'
    text = f'<?xml version="1.0" encoding="{declared}"?><graphml>{graph}</graphml>'
    assert read(tmp_path, text.encode("cp1250")).labels == (name, "b")
