"""Network files as other tools write them."""

import gzip
import shutil
import tracemalloc
import zipfile
from pathlib import Path

import gymnasium as gym
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from reference import DATA

from sync_gym import Network, Problem, evaluate, read_network
from sync_gym.agents import make_agent
from sync_gym.benchmarks.board.results import load_results
from sync_gym.readers import FileOptions, read_values

FILES = DATA / "networks"
RING = "ash-birch:2 birch-cedar:3 cedar-dogwood:4 dogwood-ash:5"
NUMBERED_RING = "0-1:2 1-2:3 2-3:4 3-0:5"


def edges_of(network):
    labels, entries = network.labels or range(network.N), network.matrix.tocoo()
    return {(str(labels[j]), str(labels[i])): w for i, j, w in zip(entries.row, entries.col, entries.data, strict=True)}


def parsed(text):
    """`u>v:w` is u pulling v with weight w, and `u-v:w` is both ways."""
    edges = {}
    for edge in text.split():
        ends, _, weight = edge.partition(":")
        pair = tuple(ends.replace("-", ">").split(">"))
        edges |= dict.fromkeys([pair] if ">" in ends else [pair, pair[::-1]], float(weight or 1))
    return edges


@pytest.mark.parametrize(
    ("name", "options", "edges", "said"),
    [
        ("s01_index_column.csv", {}, "1-3 1-4 2-5 3-5 2-4", "5 nodes, 5 undirected edges"),
        ("s03_timestamp.csv", {}, "ash-birch birch-cedar cedar-dogwood dogwood-ash", "did not take 'timestamp'"),
        ("s05_general.mtx", {}, "2>1:0.5 3>2:1.5 4>3:2.5 1>4:3.5", "4 directed edges"),
        ("s07_gephi_directed.csv", {}, "ash>birch:1 birch>cedar:2 cedar>dogwood:3 dogwood>ash:4", "1 to 4"),
        ("out.s08_asym", {}, "1>2 2>3 3>4 4>1", "KONECT"),
        ("out.s09_bipartite", {}, "L1-R1 L1-R2 L2-R3 L3-R3", "6 nodes"),
        ("s10_hash_names.csv", {}, "ash-birch:1 #cedar-ash:2 birch-#cedar:3 #dogwood-birch:4 elm-ash:5", "as data"),
        ("s11_size_line.txt", {"header": "yes"}, "1-2 2-3 3-4 1-5", "line 1 counts"),
        ("s11_size_line.txt", {"header": "no"}, "5-4 1-2 2-3 3-4 1-5", "5 undirected"),
        ("s12_upper_triangle.csv", {}, "1>0:2 2>1:3 3>2:4 3>0:1", "--mirror"),
        ("s12_upper_triangle.csv", {"mirror": True}, "0-1:2 1-2:3 2-3:4 0-3:1", "undirected"),
        ("s13_other_weight_name.graphml", {}, RING, "the attribute 'number_of_fibers'"),
        ("r01_gephi_export.csv", {}, NUMBERED_RING, "column 'Weight'"),
        ("r02_pattern.mtx", {}, "1-2 2-3 3-4 1-4", "5 nodes"),
        ("r03_parallel_lines.csv", {}, "1-2:4 2-3:3 3-4:4", "summed 1 parallel edge"),
        ("r03_parallel_lines.csv", {"parallel": "first"}, "1-2:2 2-3:3 3-4:4", "dropped 1 repeated"),
        ("r04_netzschleuder.csv", {}, NUMBERED_RING + " 0-2:6", "column 'weight'"),
        ("r05_pre_post.tsv", {}, RING.replace("-", ">") + " ash>cedar:6", "column 'synapses'"),
        ("r06.gml", {}, RING, "GML"),
        ("r08.net", {}, RING, "Pajek"),
        ("r09_networkx_default.edgelist", {}, RING, "NetworkX"),
        ("r10.txt.gz", {}, RING, "r10.txt.gz"),
        ("r11.mat", {}, NUMBERED_RING, "variable 'sc'"),
        ("r12.xlsx", {}, RING, "Excel"),
        ("r13_nan_diagonal.csv", {}, NUMBERED_RING, "diagonal"),
        ("r17_bus_columns.csv", {}, "ash-birch birch-cedar cedar-dogwood dogwood-ash ash-cedar", "'length'"),
        ("r17_bus_columns.csv", {"weight": "length"}, RING + " ash-cedar:6", "column 'length'"),
        ("r18_mixed_blanks.txt", {}, "1-2 2-3 3-4 4-5 5-1", "1 component"),
        ("r20_matrix_extra_column.csv", {}, RING, "skipped the column 'note'"),
        ("u01_raw_counts.csv", {"rescale": "max"}, "0-1:0.4 1-2:0.6 2-3:0.8 3-0:1", "20,000 to 50,000, rescaled"),
        ("u03_two_components.txt", {}, "ash-birch birch-cedar cedar-ash elm-fir fir-hazel hazel-elm", "2 components"),
    ],
)
def test_sample_files(name, options, edges, said, capsys):
    network = read_network(str(FILES / name), **options)
    assert edges_of(network) == parsed(edges)
    assert said in network.summary and network.summary + "\n" == capsys.readouterr().err
    assert network.summary.count("\n") in (1, 2)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("s11_size_line.txt", "count the nodes and edges.*--header"),
        ("s15_label_mismatch.csv", "'Birch'"),
        ("r16_case.m", "MATPOWER.*mpc.branch"),
    ],
)
def test_sample_files_that_are_refused(name, message):
    with pytest.raises(ValueError, match=message):
        read_network(FILES / name)


def test_sample_files_on_the_command_line(cli):
    shutil.copytree(FILES, ".", dirs_exist_ok=True)
    bench = "bench --agent greedy --seeds train:4 --expert-seeds 0 --coupling"
    for name in ("s14_numbered.graphml", "s14_numbered.txt"):
        assert " 2.085 " in cli(f"{bench} {name} --omega s14_omega.txt")[1]
    assert cli(f"{bench} r06.gml --omega r19_omega_extra_column.csv --out r.json")[0] == 0
    problem = Problem(coupling=read_network("r06.gml"), omega=[0.1, -0.1, 0.2, -0.2])
    assert load_results("r.json")[0].protocol.problem["omega"] == problem.describe()["omega"]
    err = cli(f"{bench} u01_raw_counts.csv")[2]
    assert "weights go up to 50,000" in err and "--rescale max" in err
    assert "100%" in cli(f"{bench} u01_raw_counts.csv --rescale max")[1]
    out = cli(f"{bench} u02_long_ring.txt")[1]
    assert all(hint in out for hint in ("few episodes", "--normalization degree", "--P", "--t-max"))
    assert "2 components" in cli(f"{bench} u03_two_components.txt")[2]


def matrix_of(graph):
    return nx.to_numpy_array(graph).T


def table_of(graph):
    return nx.to_pandas_edgelist(graph)


WRITERS = {
    "a.graphml": nx.write_graphml,
    "a.gexf": nx.write_gexf,
    "a.gml": nx.write_gml,
    "a.net": nx.write_pajek,
    "a.edgelist": nx.write_edgelist,
    "comma.edgelist": lambda graph, path: nx.write_edgelist(graph, path, delimiter=","),
    "weighted.txt": nx.write_weighted_edgelist,
    "edges.csv": lambda graph, path: table_of(graph).to_csv(path),
    "edges.tsv": lambda graph, path: (
        table_of(graph).iloc[:, ::-1].assign(time=7, note="a, b").to_csv(path, sep="\t", index=False)
    ),
    "edges.xlsx": lambda graph, path: table_of(graph).to_excel(path),
    "table.csv": lambda graph, path: nx.to_pandas_adjacency(graph).T.to_csv(path, sep=";", decimal=","),
    "table.xlsx": lambda graph, path: nx.to_pandas_adjacency(graph).T.to_excel(path),
}
MATRIX_WRITERS = {
    "sparse.mtx": lambda matrix, path: scipy.io.mmwrite(path, scipy.sparse.coo_array(matrix)),
    "dense.mtx": lambda matrix, path: scipy.io.mmwrite(path, matrix),
    "dense.mat": lambda matrix, path: scipy.io.savemat(path, {"W": matrix, "n": 3, "xyz": np.ones((9, 3))}),
    "old.mat": lambda matrix, path: scipy.io.savemat(path, {"W": matrix}, format="4"),
    "struct.mat": lambda matrix, path: scipy.io.savemat(
        path, {"Problem": {"A": scipy.sparse.csc_array(matrix), "name": "x"}}, do_compression=True
    ),
    "a.npy": lambda matrix, path: np.save(path, matrix),
    "a.npz": lambda matrix, path: scipy.sparse.save_npz(path, scipy.sparse.csr_array(matrix)),
    "matrix.txt": lambda matrix, path: np.savetxt(path, matrix),
}


@given(st.integers(0, 10**6), st.integers(5, 13), st.booleans(), st.booleans())
def test_random_graph_reads_back_equal_from_every_format(tmp_path_factory, seed, size, directed, named):
    generator, folder = np.random.default_rng(seed), tmp_path_factory.mktemp("formats")
    nodes = [f"{'abcdefghijklm'[node]}x{node}" if named else node for node in generator.permutation(size).tolist()]
    graph = nx.cycle_graph(nodes, nx.DiGraph if directed else nx.Graph)
    graph.add_edges_from((nodes[i], nodes[j]) for i, j in generator.integers(size, size=(size, 2)) if i != j)
    for *_, attributes in graph.edges(data=True):
        attributes["weight"] = float(f"{generator.normal() * 10.0 ** generator.integers(-7, 3):.6g}")
    expected = edges_of(Network(graph))
    for name, write in (WRITERS | MATRIX_WRITERS).items():
        write(graph if name in WRITERS else matrix_of(graph), path := folder / name)
        if seed % 3 == 0:
            (path := folder / f"{name}.gz").write_bytes(gzip.compress((folder / name).read_bytes()))
        undeclared = directed and ("edge" in name or name == "weighted.txt")
        network = read_network(path, quiet=True, edges="directed" if undeclared else "auto")
        if name in MATRIX_WRITERS:
            np.testing.assert_array_equal(network.matrix.toarray(), matrix_of(graph), err_msg=name)
        else:
            assert edges_of(network) == expected, name
            assert named or network.labels == tuple(map(str, range(size))), name


GEPHI_GEXF = """<?xml version='1.0' encoding='UTF-8'?>
<gexf xmlns="http://gexf.net/1.3" version="1.3" xmlns:viz="http://gexf.net/1.3/viz">
<meta lastmodifieddate="2024-01-01"><creator>Gephi 0.10</creator><description></description></meta>
<graph defaultedgetype="directed" mode="static">
<attributes class="node" mode="static"><attribute id="m" title="Modularity Class" type="integer"/></attributes>
<nodes><node id="a" label="A"><attvalues><attvalue for="m" value="1"/></attvalues><viz:size value="4.0"/></node>
<node id="b" label="B"/><node id="c" label="C"/></nodes>
<edges><edge id="0" source="a" target="b" weight="2.0"/><edge id="0" source="b" target="c" type="undirected"/></edges>
</graph></gexf>"""
GEPHI_GML = """graph
[
  Creator Gephi
  directed 1
  node [ id 7 label "\u00e4" graphics [ x 1.5 fill "#aaaaaa" ] ] node [ id 3 label "b" ] node [ id 5 label "c" ]
  edge [ id 0 source 7 target 3 value 1e-05 directed 1 ] edge [ id 1 source 3 target 5 value 2 directed 0 ]
  edge [ id 2 source 7 target 3 value 0 ]
]"""
MIXED_GRAPHML = """<graphml><key id="weight" for="edge" attr.name="Weight" attr.type="double"><default>3</default></key>
<key id="g" for="node" yfiles.type="nodegraphics"/><graph edgedefault="undirected">
<node id="a"><data key="g"><shape/></data></node><node id="b"/><node id="c"/>
<edge id="e" source="a" target="b" directed="true"/>
<edge id="e" source="b" target="c"><data key="weight">2</data></edge>
</graph></graphml>"""
PAJEK = """% a comment
*Network test
*Vertices 4
1 "a" 0.1 0.2 0.5
2 "b"
3 "c" ic Red
*Arcs
1 2 2.5 c Blue

*Edges
2 3 c Red
*Arcslist
4 1 2
"""


@pytest.mark.parametrize(
    ("text", "options", "edges"),
    [
        (GEPHI_GEXF, {}, "a>b:2 b-c"),
        (GEPHI_GML, {}, "\u00e4>b:1e-5 b-c:2"),
        (MIXED_GRAPHML, {}, "a>b:3 b-c:2"),
        (PAJEK, {}, "a>b:2.5 b-c 4>a 4>b"),
        ('*Vertices 3\n1 "x"\n2 "x"\n3 "y"\n*Edges\n1 2\n2 3\n', {}, "1-2 2-3"),
        ("*Vertices 3\n*Matrix\n0 2 0\n0 0 3\n0 0 0\n", {}, "1>2:2 2>3:3"),
        ("a b {'weight': np.float64(2.0), 'c': 'x y'}\nb c {}\n", {}, "a-b:2 b-c"),
        ("%MatrixMarket matrix coordinate pattern general\n% note\n3 3 2\n1 2\n2 3", {}, "2>1 3>2"),
        ("# Directed graph\n# Nodes: 3 Edges: 2\n# FromNodeId\tToNodeId\n10\t20\n20\t35\n", {}, "10>20 20>35"),
        ("% sym positive\n% 3 3 3\n1 2 1 99\n2 1 1 98\n2 3 1 97\n", {}, "1-2:2 2-3"),
        ("Source,Target,Type\na,b,Directed\nb,c,Undirected\n", {}, "a>b b-c"),
        ("id,time,To,From,Label\n7,1.5,a,b,x\n8,2.5,b,c,\n", {"edges": "directed"}, "b>a c>b"),
        ("from,to,source,year\na,b,census,2001\nb,c,survey,2002\n", {}, "a-b b-c"),
        ("source_label,target_label,source_id,target_id\nx,y,0,1\ny,z,1,2\n", {}, "0-1 1-2"),
        ("x1,y1,x2,y2,Neuron 1,Neuron 2,Nbr\n0,0,1,1,a,b,2\n0,0,1,1,b,c,3\n", {}, "a-b:2 b-c:3"),
        (
            "pre_root_id,post_root_id,neuropil,syn_count\n720575940619238582,720575940619238583,AL,5\n",
            {"N": 2},
            "720575940619238582>720575940619238583:5",
        ),
        ('source,target,note\na,b,"two\nlines"\nb,c,5" pipe\n', {}, "a-b b-c"),
        ('"V1" "V2"\n"1" 1 3\n"2" 1 4\n"3" 2 4\n"4" 2 3\n', {}, "1-3 1-4 2-4 2-3"),
        ("index,city,other,w\n0,a,b,2\n1,b,c,3\n", {}, "a-b:2 b-c:3"),
        ("0,1\na,b\nb,c\n", {}, "a-b b-c"),
        ("A title,,,\n# source, target, label, weight\n0,1,70,\n1,2,71,\n", {}, "0-1 1-2"),
        ("# directed: true\n1 2\n2 3\n3 4\n", {}, "1>2 2>3 3>4"),
        ("n1 n2\nn2 n3\n", {}, "n1-n2 n2-n3"),
        ("# a b timestamp\n0 1 50\n1 2 60\n2 3 70\n3 4 80\n", {}, "0-1 1-2 2-3 3-4"),
        ("0 1 2 # strong\n#1 2 9\n1 2 3\n2 3 4\n3 0 5\n", {}, NUMBERED_RING),
        ("4 3\n1 2 5\n2 3 6\n1 3 7\n", {}, "1-2:5 2-3:6 1-3:7"),
        ("7,a,b,1,2\n8,b,c,1,3\n", {"source": 2, "target": 3, "weight": 5}, "a-b:2 b-c:3"),
        ("p,q,r\n2,a,b\n3,b,c\n", {"source": "q", "target": "r", "weight": "p"}, "a-b:2 b-c:3"),
        ("a,b\nb,a\na,b\nb,c\n", {"edges": "undirected", "parallel": "sum"}, "a-b:3 b-c"),
        (",2,0,5\n2,,3,0\n0,3,,4\n5,0,4,\n", {}, NUMBERED_RING),
        (",a,b,c\na,0\nb,2,0\nc,0,3,0\n", {}, "a-b:2 b-c:3"),
        (",u,v,w,x\nu,0,2,0,0\nv,0,0,0,0\nw,0,3,0,0\nx,1,0,0,0\n", {"transpose": True}, "u>v:2 w>v:3 x>u"),
        (",2,0,1\n2,0,5,0\n0,0,0,0\n1,0,3,0\n", {}, "0>2:5 0>1:3"),
    ],
)
def test_dialects(tmp_path, text, options, edges):
    (tmp_path / "file").write_text(text, encoding="utf-8")
    expected = parsed(edges.replace("1e-5", "0.00001"))
    assert edges_of(read_network(tmp_path / "file", **options)) == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("digraph g {\n a -> b\n}", "Graphviz"),
        ('{"nodes": [], "links": []}', "JSON"),
        ("c x\np edge 3 2\ne 1 2\ne 2 3\n", "DIMACS"),
        ("dl n=3\ndata:\n0 1 0\n", "UCINET"),
        (b"\x89HDF\r\n", "HDF5"),
        (b"MATLAB 7.3 MAT-file", "-v7"),
        (b"\x80\x04\x95", "pickle"),
        (gzip.compress(b"0 1\n1 2\n" * 50, mtime=0)[:-20], "damaged"),
        ("1 2 1082040961\n2 3 1082155839\n1 3 1082155840\n1 4 1082155841\n", "weights or times"),
        ("1,3,5\n2,1,4\n3,2,5\n4,5,1\n5,2,4\n", "may number the rows"),
        ("0,1,2\n0,1,0.5\n1,2,0.25\n2,3,1.5\n", "--header"),
        ("source,target\na,b\n#c,a\nb,d\n", "line 3.*--comments"),
        ("post,type,synapses\na,chemical,2\nb,chemical,3\nc,gap,1\n", "--source and --target"),
        ("source,target\n1,2\nabout 2,3\n3,4\n", "line 3.*'about 2'"),
        ("source,target,strength,count\na,b,1,2\n", "strength or count"),
        ("source,target\na,b\nsource,target\nb,c\n", "line 3"),
        ("source,target\n1,2\n2,3\n3,NA\n", "line 4.*'NA'"),
        ("%%MatrixMarket matrix coordinate real general\n3 3 1\n1 2 0,5\n", "'1 2 0,5'"),
        ("%%MatrixMarket matrix coordinate real general\n3 4 1\n1 2 5\n", "not square"),
        ("%%MatrixMarket matrix array real general\n90000 90000\n1\n", "past the limit"),
        ("*Vertices 999999999\n*Edges\n1 2\n", "past the limit"),
        ("*Vertices 2\n*Edges\n1 3\n", "line 3"),
        ("% sym unweighted\n% 1 999999999 999999999\n1 2\n", "past the limit"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><graphml/>', "entities"),
        (MIXED_GRAPHML.replace(">2<", ">heavy<"), "'heavy' of edge b - c"),
    ],
)
def test_refusals(tmp_path, content, message):
    (tmp_path / "file").write_bytes(content if isinstance(content, bytes) else content.encode())
    with pytest.raises(ValueError, match=message):
        read_network(tmp_path / "file")


def test_names_that_may_be_slips(tmp_path):
    (path := tmp_path / "a.csv").write_bytes(
        "G\u00e4\u00f6,b\nb,c\nc,G".encode() + b"\xe4" + "\u00f6\nc,\uff22\n".encode()
    )
    network = read_network(path)
    assert network.labels == ("G\u00e4\u00f6", "b", "c", "\uff22") and "some names differ only" in network.summary


def test_choosing_inside_a_file(tmp_path):
    first, second = np.eye(4, k=1), np.eye(4, k=-1)
    scipy.io.savemat(tmp_path / "a.mat", {"sc": first, "fc": second})
    np.savez(tmp_path / "a.npz", sc=first, fc=second)
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        for name, matrix in (("sc", first), ("fc", second)):
            pd.DataFrame(matrix).to_excel(book, sheet_name=name)
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        for name, matrix in (("sc", first), ("fc", second)):
            with archive.open(name, "w") as member:
                np.savetxt(member, matrix)
    for suffix, option in {"mat": "variable", "npz": "variable", "xlsx": "sheet", "zip": "member"}.items():
        with pytest.raises(ValueError, match=f"--{option}") as refusal:
            read_network(tmp_path / f"a.{suffix}")
        assert "fc" in str(refusal.value)
        np.testing.assert_array_equal(read_network(tmp_path / f"a.{suffix}", **{option: "fc"}).matrix.toarray(), second)


def test_connectivity_zip(tmp_path):
    with zipfile.ZipFile(tmp_path / "brain.zip", "w") as archive:
        archive.writestr("brain/tract_lengths.txt", "0 9 9 9\n" * 4)
        archive.writestr("brain/weights.txt", "0 2 0 5\n2 0 3 0\n0 3 0 4\n5 0 4 0\n")
        archive.writestr("brain/centres.txt", "ash 0 0 0\nbirch 0 0 1\ncedar 0 1 0\ndogwood 1 0 0\n")
        archive.writestr("__MACOSX/brain/._weights.txt", "junk")
    network = read_network(tmp_path / "brain.zip")
    assert edges_of(network) == parsed(RING) and "brain.zip/weights.txt" in network.summary


def peak_memory(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_limits_apply_after_unpacking(tmp_path, monkeypatch):
    monkeypatch.setattr("sync_gym.readers.tables.MAX_TEXT_BYTES", 200_000)
    monkeypatch.setattr("sync_gym.readers.binary.MAX_ARRAY_BYTES", 200_000)
    (tmp_path / "a.txt.gz").write_bytes(gzip.compress(b"0 1\n" * 5_000_000))
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("weights.txt", b"0 1\n" * 5_000_000)
    scipy.io.savemat(tmp_path / "a.mat", {"s": {"A": np.zeros((2000, 2000))}}, do_compression=True)
    np.savez_compressed(tmp_path / "a.npz", np.zeros((400, 400), np.int8))

    def refuse_all():
        for path in tmp_path.iterdir():
            with pytest.raises(ValueError, match="limit"):
                read_network(path)

    refuse_all()  # the imports are not the files'
    assert peak_memory(refuse_all) < 8e6


@pytest.mark.parametrize(
    ("line", "nodes"),
    [("{} {}\n", 1000), ("{},{},0.5\n", 30_000), ("n{}\tn{}\n", 3000), ("{} {} {{'weight': 2}}\n", 3000)],
)
def test_edge_list_takes_under_15_times_its_size(tmp_path, line, nodes):
    count = 15_000 if "weight" in line else 60_000
    path = tmp_path / "edges"
    path.write_text("".join(line.format(k % nodes, (k + 1 + k // nodes) % nodes) for k in range(count)))
    read_network(FILES / "r09_networkx_default.edgelist")  # the imports are not the file's
    assert peak_memory(lambda: read_network(path)) < 15 * path.stat().st_size
    assert read_network(path).edges == 2 * count


def test_values_by_label():
    network = read_network(FILES / "r06.gml")
    values = {"cedar": 0.3, "ash": 0.1, "dogwood": 0.4, "birch": 0.2}
    ordered, greedy = [0.1, 0.2, 0.3, 0.4], make_agent("greedy")
    problem = Problem(coupling=network, omega=values)
    assert problem.omega.tolist() == ordered == Problem(coupling=network, omega=pd.Series(values)).omega.tolist()
    phases = {name: 14 * value for name, value in values.items()}
    expected = evaluate(greedy, problem, theta0=14 * np.array(ordered)).times
    for theta0 in (phases, [phases], {name: [value] for name, value in phases.items()}):
        assert evaluate(greedy, problem, theta0=theta0).times == expected > 0
    with pytest.raises(ValueError, match=r"'Ash' is not a node, and 'ash' is missing"):
        Problem(coupling=network, omega={name.replace("ash", "Ash"): 0 for name in values})
    with pytest.raises(ValueError, match="no labels"):
        Problem(omega=values)


@pytest.mark.parametrize("graph", [nx.path_graph([2, 0, 1]), nx.complete_graph([2, 0, 1])])
def test_a_networkx_graph_keeps_its_order_and_labels(graph):
    problem = Problem(coupling=graph, omega={0: 0.0, 1: 0.1, 2: 0.2})
    env = gym.make("KuramotoSync-v0", problem=problem)
    env.reset(options={"theta": {0: 0, 1: 1, 2: 2}})
    assert problem.omega.tolist() == [0.2, 0, 0.1] and env.unwrapped.theta.tolist() == [2, 0, 1]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("x,name,omega,theta0\n5,b,2,8\n6,#c,3,9\n7,a,1,7\n", {}),
        (",label,first,second\n0,b,5,2\n1,#c,6,3\n2,a,7,1\n", {"column": "second"}),
        ("b,2\n#c,3\na,1\n", {}),
        ("#c,b,a\n3,2,1\n", {}),
    ],
)
def test_value_columns_by_name(tmp_path, text, options):
    (path := tmp_path / "w.csv.gz").write_bytes(gzip.compress(text.encode()))
    found = read_values(path, FileOptions(**options), 3, ["a", "b", "#c"], called=frozenset({"omega"}))
    assert found.tolist() == [[1, 2, 3]]


def test_one_odd_column_label_of_phases_is_refused(tmp_path):
    (path := tmp_path / "t.csv").write_text("b,A,c\n0.5,1.5,2.5\n")
    with pytest.raises(ValueError, match="'A' is not a node"):
        read_values(path, FileOptions(), 3, ["a", "b", "c"])


def test_frequencies_may_use_the_names_that_a_graph_file_gives(cli):
    Path("a.gexf").write_text(GEPHI_GEXF)
    Path("w.csv").write_text("C,0.3\nA,0.1\nB,0.2\n")
    assert cli("bench --agent greedy --seeds 0-1 --coupling a.gexf --omega w.csv --out r.json")[0] == 0
    assert load_results("r.json")[0].protocol.problem["omega"] == Problem(omega=[0.1, 0.2, 0.3]).describe()["omega"]
