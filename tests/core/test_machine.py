"""Faults of the machine: caches, consoles, permissions, devices and memory."""

import errno
import importlib.util
import os
import stat
import subprocess
import sys
import tempfile

import pytest
from numba.core.caching import IndexDataCacheFile

from dp_oracle import ValueField, cached_solve
from dp_oracle.cache import cache_path
from sync_gym import Problem
from sync_gym._lanes import caching
from sync_gym._support.files import write_text

KERNELS = """
import numba
from sync_gym._lanes.jit import Callback, kernel

@kernel
def twice(x):
    return 2 * x

def one():
    return 1

callback = Callback(one, numba.int64())
"""


@pytest.fixture
def load(tmp_path):
    """Import and compile a small module afresh, as a new process would. Returns how often the cache served it."""
    (tmp_path / "kernels.py").write_text(KERNELS)

    def run():
        spec = importlib.util.spec_from_file_location("kernels", tmp_path / "kernels.py")
        module = sys.modules["kernels"] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        assert module.twice(2) == 4 and module.callback.address
        return sum(module.twice.stats.cache_hits.values()) + module.callback._compiled.cache_hits

    return run


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("length", [0, 40])
def test_truncated_cache_is_a_miss_and_is_mended(load, tmp_path, suffix, length):
    assert [load(), load()] == [0, 2]
    for path in tmp_path.glob(f"__pycache__/*.{suffix}"):
        os.truncate(path, length)
    assert [load(), load()] == [0, 2]


def test_full_disk_is_a_miss(load, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(IndexDataCacheFile, "_open_for_write", full)
    assert [load(), load()] == [0, 0]


@pytest.mark.parametrize("has_a_home", [True, False])
def test_a_read_only_install_serves_what_was_compiled_into_it(load, tmp_path, monkeypatch, has_a_home):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    load()
    locked, probe = str(tmp_path / "__pycache__" if has_a_home else tmp_path), tempfile.TemporaryFile

    def writing(dir):
        if dir.startswith(locked):
            raise OSError(errno.EROFS, "Read-only file system")
        return probe(dir=dir)

    monkeypatch.setattr(tempfile, "TemporaryFile", writing)  # root may write anywhere, so permissions would not do
    monkeypatch.setattr(os, "access", lambda path, _: not str(path).startswith(locked))
    assert load() == 2


def test_another_processor_has_other_cache_files(load, tmp_path, monkeypatch):
    load()
    monkeypatch.setattr(caching, "_processor", lambda: b"another")
    assert load() == 0 and len(list(tmp_path.glob("__pycache__/*.nbi"))) == 4


def test_an_edit_to_the_helpers_of_another_folder_outdates_the_cache(load, tmp_path, monkeypatch):
    assert [folder.name for folder in caching._offered] == ["_lanes", "core"]
    (folder := tmp_path / "helpers").mkdir()
    monkeypatch.setattr(caching, "_offered", [folder])
    hits = []
    for text in ("import numba", "import numba", "import numba as edited"):
        (folder / "helper.py").write_text(text)
        caching.source_digest.cache_clear()
        hits.append(load())
    assert hits == [0, 2, 0]


def test_auto_is_never_mps(monkeypatch):
    torch = pytest.importorskip("torch")
    from sync_gym._support.devices import choose_device

    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: True)
    assert (choose_device("auto").type, choose_device("mps").type) == ("cpu", "mps")


def test_float32_field_never_stands_in_for_float64(tmp_path, monkeypatch):
    monkeypatch.setenv("SYNC_GYM_CACHE", str(tmp_path))
    three = Problem(N=3)
    good = cached_solve(three, 16, backend="numba")
    ValueField(three, 16, good.wedge + 1, "optimal", {"method": "torch mps float32"}).save(cache_path(three, 16))
    assert (cached_solve(three, 16, backend="numba").wedge == good.wedge).all()
    assert cache_path(three, 16, device="mps") == cache_path(three, 16, device="mps", dtype="float32")


@pytest.mark.parametrize("mode", [0o600, 0o664, 0o755])
def test_saving_keeps_the_mode(tmp_path, mode):
    (path := tmp_path / "a.json").touch()
    path.chmod(mode)
    write_text(path, "new")
    assert stat.S_IMODE(path.stat().st_mode) == mode and path.read_text() == "new"


def command(arguments, before="", **variables):
    code = f"import sys, sync_gym._command.main as cli\n{before}\nsys.exit(cli.main({arguments.split()!a}))"
    return subprocess.run([sys.executable, "-c", code], capture_output=True, env=os.environ | variables, check=False)


def test_label_that_the_console_lacks():
    done = command("bench -N 3 --seeds 0-1 --agent \u03c17=none", PYTHONIOENCODING="cp1252")
    assert done.returncode == 0 and b"\\u03c17" in done.stdout and b"continuous" in done.stdout


def test_disabled_jit():
    done = command("bench -N 3", NUMBA_DISABLE_JIT="1")
    assert done.returncode == 2 and done.stderr.count(b"\n") == 1 and b"NUMBA_DISABLE_JIT" in done.stderr


@pytest.mark.skipif(sys.platform != "linux", reason="needs RLIMIT_AS")
def test_dp_under_a_memory_cap():
    cap = "import psutil; me = psutil.Process(); me.rlimit(psutil.RLIMIT_AS, [me.memory_info().vms + 10**9] * 2)"
    done = command("dp -N 4 -M 512 --backend numba", cap)
    assert done.returncode == 2 and done.stderr.count(b"\n") == 1 and b"would need" in done.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("dp --device cpu:x", "device must be"),
        ("train law -N 2000000", "seeds times N"),
        ("train law --evaluations 99999999999", "evaluations"),
        ("train ppo --device cuda:9", "no such device"),
        ("train ppo --gae-lambda 7", "gae_lambda must be at most 1"),
        ("train ppo --log-std nan", "log_std"),
        ("train champion --max-gradient -1", "max_gradient"),
    ],
)
def test_one_clear_line(cli, arguments, message):
    code, _, err = cli(arguments)
    assert code == 2 and message in err and err.count("\n") == 1
