import networkx as nx
import numpy as np
import pytest
import scipy.sparse

from sync_gym.readers import FileOptions, network_and_labels, read_values

A = np.array([[0, 1.5, 0, 0], [0.25, 0, -2, 0], [0, 1, 0, 3], [1, 0, 0, 0]])
MATRIX = "0,1.5,0,0\n0.25,0,-2,0\n0,1,0,3\n1,0,0,0\n"
EDGES = "1,0,1.5\n0,1,0.25\n2,1,-2\n1,2,1\n3,2,3\n0,3,1\n"
VALUES = [0.5, -1.25, 2, 0.125]
COLUMN = "0.5\n-1.25\n2\n0.125\n"

SAVINGS = {
    "clean": lambda text: text.encode(),
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf16": lambda text: text.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf16 unmarked": lambda text: text.encode("utf-16-be"),
    "old mac": lambda text: text.replace("\n", "\r").encode(),
    "semicolons": lambda text: text.replace(",", ";").replace(".", ",").encode(),
    "spaces": lambda text: text.replace(",", "   ").encode(),
    "spaces and commas": lambda text: text.replace(",", " ").replace(".", ",").encode(),
    "padded": lambda text: text.replace(",", " , ").replace("\n", ",\n\n,,\n").encode(),
    "title": lambda text: ("R\u00e9seau of 2026, run 3\n\n# a comment\n" + text).encode("cp1252"),
    "sep line": lambda text: ("sep=;\n" + text.replace(",", ";")).encode(),
    "minus": lambda text: text.replace("-", "\u2212").encode(),
}


@pytest.fixture
def saved(tmp_path):
    def save(content, name="file.csv"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return save


def matrix_of(path, N=None, **options):
    return network_and_labels(path, FileOptions(**options), N)[0].matrix.toarray()


def labelled(text, labels):
    return "".join(f"{label},{line}\n" for label, line in zip(labels, text.split(), strict=True))


@pytest.mark.parametrize("saving", SAVINGS)
@pytest.mark.parametrize(
    "text",
    [
        MATRIX,
        "a,b,c,d\n" + MATRIX,
        "0,1,2,3\n" + MATRIX,
        ",a,b,c,d\n" + labelled(MATRIX, "abcd"),
        "a,b,c,d\n" + labelled(MATRIX, "abcd"),
        ",0,1,2,3\n" + labelled(MATRIX, "0123"),
        "node,1,2,3,4\n" + labelled(MATRIX, "1234"),
        ",b,a,c,d\na,1.5,0,0,0\nb,0,0.25,-2,0\nc,1,0,0,3\nd,0,1,0,0\n",
        EDGES,
        "source,target,weight\n" + EDGES,
        "Weight,To,From\n1.5,1,2\n0.25,2,1\n-2,2,3\n1,3,2\n3,3,4\n1,4,1\n",
        "a,b,0.25\nb,a,1.5\nc,b,-2\nb,c,1\nd,c,3\na,d,1\n",
    ],
)
def test_network_however_saved(saved, text, saving):
    np.testing.assert_array_equal(matrix_of(saved(SAVINGS[saving](text)), edges="directed"), A)


@pytest.mark.parametrize("saving", SAVINGS)
@pytest.mark.parametrize(
    "text",
    [
        COLUMN,
        "omega\n" + COLUMN,
        "0.5,-1.25,2,0.125\n",
        "node,omega\n" + labelled(COLUMN, "abcd"),
        "2,-1.25\n1,0.5\n3,2\n4,0.125\n",
        ",0\n" + labelled(COLUMN, "0123"),
    ],
)
def test_values_however_saved(saved, text, saving):
    np.testing.assert_array_equal(read_values(saved(SAVINGS[saving](text)), FileOptions(), 4), [VALUES])


def test_labelled_values_follow_the_networks_nodes(saved):
    path = saved("c,3\na,1\nb,2\n")
    np.testing.assert_array_equal(read_values(path, FileOptions(), 3, ["b", "c", "a"]), [[2, 3, 1]])
    with pytest.raises(ValueError, match="labels do not match"):
        read_values(path, FileOptions(), 3, ["b", "c", "x"])


def test_binary_formats(tmp_path):
    np.save(tmp_path / "a.npy", A)
    np.savez(tmp_path / "dense.npz", anything=A)
    np.save(tmp_path / "edges.npy", np.loadtxt(EDGES.split(), delimiter=","))
    np.savetxt(tmp_path / "edges.txt", np.loadtxt(EDGES.split(), delimiter=","))
    scipy.sparse.save_npz(tmp_path / "sparse.npz", scipy.sparse.csr_array(A))
    nx.write_graphml(nx.from_numpy_array(A.T, create_using=nx.DiGraph), tmp_path / "a.graphml")
    for path in tmp_path.iterdir():
        np.testing.assert_array_equal(matrix_of(path, edges="directed"), A, err_msg=path.name)


def test_undirected_edges_and_isolated_nodes(saved):
    expected = nx.to_numpy_array(nx.Graph([(0, 1), (1, 3), (2, 2)]), range(4)) * (1 - np.eye(4))
    np.testing.assert_array_equal(matrix_of(saved("0 1\n1 3\n3 3\n"), 4), expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,1,1\n1,2,1\n2,0,1\n", "--layout matrix or --layout edges"),
        ("0,1\n1,0\n", "--layout matrix or --layout edges"),
        ("0,1\n1,5\n5,0\n", "-N 3 .* -N 6"),
        ("0,1\n1,0\n1,2\n", "--edges directed or undirected"),
        (EDGES, "--edges directed"),
        ("first,second\na,b\nb,c\n", "--header yes or no"),
        ("0,1,2,3,4\n" + labelled(MATRIX, "1234"), "--header yes or no"),
        ("0\t1\t1,500\n1\t2\t2,250\n2\t3\t1\n3\t0\t1\n", "--decimal comma or point"),
        ("0;1;1,5\n1;2;2.5\n2;3;1\n3;0;1\n", "line 2.*one mark"),
        (MATRIX.replace("1.5", "1.5x"), "line 1: '1.5x'"),
        (MATRIX.replace("-2", "nan"), "line 2: 'nan'"),
        (MATRIX.replace("-2", ""), "line 2: a cell is empty"),
        (MATRIX.replace(",3", ""), "line 3: 3 cells"),
        ("0,1\n1,2\n0,1\n", "line 3.*listed twice"),
        ("1,2,3,4,5\n6,7,8,9,9\n", "not a square matrix or an edge list"),
        ("\n\n", "no data"),
    ],
)
def test_unclear_network_is_refused(saved, text, message):
    with pytest.raises(ValueError, match=message):
        matrix_of(saved(text))


def test_options_settle_the_ambiguity(saved):
    path = saved("0,1,2\n1,2,3\n2,0,4\n")
    np.testing.assert_array_equal(matrix_of(path, layout="edges"), [[0, 2, 4], [2, 0, 3], [4, 3, 0]])
    np.testing.assert_array_equal(matrix_of(path, layout="matrix"), [[0, 1, 2], [1, 0, 3], [2, 0, 0]])
    path = saved("0,5\n1,25\n2,75\n")
    with pytest.raises(ValueError, match="--decimal"):
        read_values(path, FileOptions())
    np.testing.assert_array_equal(read_values(path, FileOptions(decimal="comma")), [[0.5, 1.25, 2.75]])
    np.testing.assert_array_equal(read_values(path, FileOptions(decimal="point")), [[5, 25, 75]])


@pytest.mark.parametrize("first", ["NA", "#N/A", "nan", "0.5x", "O.5"])
def test_damaged_first_value_is_not_taken_for_a_header(saved, first):
    with pytest.raises(ValueError, match="line 1"):
        read_values(saved(f"{first}\n{COLUMN}"), FileOptions())


def test_oversized_and_pickled_files(tmp_path):
    for name in ("big.csv", "big.npy", "big.graphml"):
        with (tmp_path / name).open("wb") as file:
            file.truncate(10**9)
    np.savez(tmp_path / "big.npz", format="csr", shape=[10**9, 10**9], data=[1.0], indices=[0], indptr=[0, 1])
    for path in list(tmp_path.iterdir()):
        with pytest.raises(ValueError, match="past the limit"):
            matrix_of(path)
    np.save(tmp_path / "objects.npy", np.array([{}]))
    with pytest.raises(ValueError, match="plain numbers"):
        matrix_of(tmp_path / "objects.npy")


@pytest.mark.parametrize(
    "text",
    [
        "source,target,weight\na,b,\nb,c,1\nc,d,2\nd,a,3\n",
        "source,target,weight\na,b,about 2\nb,c,1\nc,d,2\nd,a,3\n",
        "a,b\nb,c,1\nc,d,2\nd,a,3\n",
        MATRIX[1:],
    ],
)
def test_damaged_first_row_of_a_network_is_not_dropped(saved, text):
    with pytest.raises(ValueError, match=r"line [12]:"):
        matrix_of(saved(text))


@pytest.mark.parametrize(
    "text",
    [
        "node,omega\na,\nb,1\nc,2\n",
        "node,omega\na,high\nb,1\nc,2\n",
        "about 0.5\n1\n2\n",
        "a,1\nb,2\nTotal,3\n",
        "a\nb\n",
    ],
)
def test_damaged_values_are_refused(saved, text):
    with pytest.raises(ValueError, match=r"line \d"):
        read_values(saved(text), FileOptions())
