import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from sync_gym import Problem, evaluate
from sync_gym.agents import make_agent
from sync_gym.benchmarks.board.results import load_results

distributed = pytest.importorskip("distributed")

# The first worker to meet episode 40 kills itself. The agent and its helper exist only in the client's folder.
AGENT = """
import os, signal
from cluster_helper import push

def mortal(state, mark):
    from lazy_package.sign import SIGN
    if 40 in state.episode and not os.path.exists(mark):
        open(mark, "w").close()
        os.kill(os.getpid(), signal.SIGKILL)
    return SIGN * push(state)
"""


@pytest.fixture
def cluster(tmp_path_factory):
    folder = tmp_path_factory.mktemp("workers")
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    address, local = (
        f"tcp://127.0.0.1:{port}",
        ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
    )

    def launch(*arguments):
        return subprocess.Popen(
            [sys.executable, "-m", "dask", *arguments, *local], cwd=folder, stderr=subprocess.DEVNULL
        )

    processes = [launch("scheduler", "--port", str(port))]
    processes += [launch("worker", address, "--nthreads", "1", "--no-nanny") for _ in range(2)]
    try:
        with distributed.Client(address, timeout=90) as client:
            client.wait_for_workers(2, timeout=90)
        yield address, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_cluster_gives_the_local_times_though_a_worker_dies(cli, cluster, tmp_path):
    address, workers = cluster
    Path("local.py").write_text(AGENT)
    Path("cluster_helper.py").write_text("import numpy as np\n\ndef push(state):\n    return -np.sin(state.phi)\n")
    Path("lazy_package").mkdir()
    Path("lazy_package/__init__.py").write_text("ONE = 1")
    Path("lazy_package/sign.py").write_text("from . import ONE as SIGN")
    mortal = f"mortal=local.py:mortal(mark={str(tmp_path / 'mark')!r})"
    code, _, err = cli(f"bench -N 6 --seeds 0-79 --scheduler {address} --out r.json --agent expert --agent", mortal)
    assert code == 0, err
    time.sleep(0.2)
    assert sorted(str(worker.poll()) for worker in workers) == ["-9", "None"]
    for row, name in zip(load_results("r.json"), ("greedy", "expert", "greedy"), strict=True):
        np.testing.assert_array_equal(row.times, evaluate(make_agent(name), Problem(N=6), range(80)).times.round(12))

    Path("lazy_package/__init__.py").write_text("ONE = 0")
    assert cli(f"bench -N 6 --seeds 0-79 --scheduler {address} --out r.json --agent", mortal)[0] == 0
    np.testing.assert_allclose(
        load_results("r.json")[2].times, evaluate(make_agent("none"), Problem(N=6), range(80)).times
    )
