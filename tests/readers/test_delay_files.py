"""Reading delays and lengths."""

import zipfile
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from sync_gym import Network, Problem, evaluate, read_delays, read_network
from sync_gym.agents import make_agent
from sync_gym.benchmarks.board.results import load_results
from sync_gym.systems import Delayed

NAMES = list("abcd")
WEIGHTS = np.array([[0, 1, 0, 2], [3, 0, 1, 0], [0, 2, 0, 0], [1, 0, 4, 0.0]])
DELAYS = np.array([[0, 0.5, 0, 0.25], [0.75, 0, 0, 0], [0, 1.5, 0, 0], [2, 0, 1.25, 0]])  # c pulls b at once
GAPPED = np.where(WEIGHTS, DELAYS, np.nan)
NETWORK = Network(WEIGHTS, labels=NAMES)
EDGES = pd.DataFrame(
    [(NAMES[j], NAMES[i], WEIGHTS[i, j], DELAYS[i, j]) for i, j in zip(*WEIGHTS.nonzero(), strict=True)][::-1],
    columns=["source", "target", "weight", "delay"],
)


def shuffled(matrix):
    return pd.DataFrame(matrix, NAMES, NAMES).iloc[[2, 0, 3, 1], [2, 0, 3, 1]]


def graph(edges):
    return nx.from_pandas_edgelist(edges, edge_attr=True, create_using=nx.DiGraph)


@pytest.mark.parametrize(
    ("name", "write", "options"),
    [
        ("a.txt", lambda path: np.savetxt(path, DELAYS), {}),
        ("a.txt", lambda path: np.savetxt(path, GAPPED), {}),
        ("a.txt", lambda path: np.savetxt(path, 4 * DELAYS.T), {"speed": 4, "transpose": True}),
        ("a.npy", lambda path: np.save(path, np.where(WEIGHTS, DELAYS, np.inf)), {}),
        ("a.csv", shuffled(DELAYS).to_csv, {}),
        ("a.csv", shuffled(GAPPED).to_csv, {}),
        ("a.xlsx", shuffled(GAPPED).to_excel, {}),
        ("a.csv", lambda path: pd.DataFrame(GAPPED).to_csv(path, header=False, index=False), {}),
        ("a.csv", lambda path: EDGES.to_csv(path, index=False), {"edges": "directed"}),
        ("a.csv", lambda path: EDGES.rename(columns={"delay": "ms"}).to_csv(path), {"edges": "directed", "name": "ms"}),
        ("a.graphml", lambda path: nx.write_graphml(graph(EDGES), path), {}),
        ("blank.csv", lambda path: pd.DataFrame(DELAYS, [""] * 4, list("abcd")).to_csv(path), {}),
        ("a.mat", lambda path: savemat(path, {"C": WEIGHTS, "D": GAPPED}), {"name": "D"}),
    ],
)
def test_delays_land_on_their_links(name, write, options, tmp_path):
    write(tmp_path / name)
    np.testing.assert_allclose(read_delays(tmp_path / name, NETWORK, **options).matrix.toarray(), DELAYS, atol=1e-200)


@pytest.mark.parametrize(
    ("write", "cause"),
    [
        (lambda path: np.savetxt(path, -DELAYS), "from 'b' to 'a' is negative"),
        (lambda path: np.savetxt(path, np.where(DELAYS == 2, np.nan, DELAYS)), "from 'a' to 'd' is missing"),
        (lambda path: np.savetxt(path, np.triu(DELAYS + DELAYS.T)), "only one triangle"),
        (lambda path: np.savetxt(path, np.ones((5, 5))), "5 nodes, but the network has 4"),
        (lambda path: EDGES[1:].to_csv(path, index=False), "from 'c' to 'd' is missing"),
        (lambda path: EDGES[["source", "target"]].to_csv(path, index=False), "gives no delays"),
        (lambda path: EDGES.replace("d", "e").to_csv(path, index=False), "'e' is not a node"),
        (lambda path: EDGES.assign(lag=1).to_csv(path, index=False), "delay or lag; pass --delay-name"),
        (lambda path: nx.write_graphml(nx.compose(graph(EDGES[1:]), nx.DiGraph([("c", "d")])), path), "is missing"),
    ],
)
def test_missing_and_negative_delays_are_refused(write, cause, tmp_path):
    write(tmp_path / "delays.csv")
    with pytest.raises(ValueError, match=cause):
        read_delays(tmp_path / "delays.csv", NETWORK, edges="directed")


def test_weights_are_not_taken_for_lengths(tmp_path):
    np.savetxt(tmp_path / "weights.txt", WEIGHTS)
    with pytest.raises(ValueError, match="holds the weights"):
        read_delays(tmp_path / "weights.txt", read_network(tmp_path / "weights.txt", rescale="max"), speed=2)


def test_the_commands_take_delays(cli):
    with zipfile.ZipFile("connectivity.zip", "w") as archive:
        for name, matrix in (("weights.txt", WEIGHTS), ("tract_lengths.txt", 4 * DELAYS)):
            np.savetxt(name, matrix)
            archive.write(name)
        archive.writestr("centres.txt", "".join(f"{name} 0 0 0\n" for name in NAMES))
    shuffled(DELAYS).to_csv("delays.csv")
    problem = Problem(coupling=WEIGHTS, system=Delayed(DELAYS), dt=0.05, t_max=3, omega_mean=2)
    expected, common = (
        evaluate(make_agent("greedy"), problem, range(4)),
        "--dt 0.05 --t-max 3 --omega-mean 2 --agent greedy",
    )
    for options in (
        "--coupling weights.txt --lengths tract_lengths.txt --speed 4",
        "--coupling connectivity.zip --delays delays.csv",
        "--coupling connectivity.zip --speed 4",
    ):
        Path("board.json").unlink(missing_ok=True)
        assert cli(f"bench {options} {common} --seeds 0-3 --out board.json")[0] == 0
        np.testing.assert_allclose(load_results("board.json")[0].final_r, expected.final_r, atol=1e-8)
    assert cli(f"bench {options} {common} --verify board.json")[0] == 0
    assert "Delayed(delays=0.5)" in cli(f"bench --delays 0.5 -N 3 {common} --seeds 0-1")[1]
    for options, cause in (("--lengths delays.csv", "needs --speed"), ("--speed 2", "needs --lengths")):
        code, _, error = cli(f"bench {options}")
        assert code == 2 and cause in error
