"""What is compiled when, and for which processor."""

import os
import subprocess
import sys

import numba
import numpy as np
import pytest

from sync_gym._lanes import simd
from sync_gym._lanes.jit import has_wide_registers, inline
from sync_gym._lanes.simd import LANES, fine_rsqrt, load, pointer, scratch, store
from sync_gym._lanes.vecmath import quick_rsqrt

FIRST_STEPS = """
import sys
from pathlib import Path
import gymnasium as gym
from sync_gym._lanes import prebuilt

if sys.argv[1]:
    prebuilt.FOLDER = Path(sys.argv[1])
envs = gym.make("KuramotoSync-v0", N=100), gym.make_vec("KuramotoSync-v0", 9, N=5, omega_std=0.1)
for env in envs:
    env.reset(seed=0)
    env.action_space.seed(0)
    for _ in range(5):
        env.step(env.action_space.sample())
print(len(prebuilt.derived), *(env.unwrapped.theta.tobytes().hex() for env in envs))
"""


def test_a_new_machine_takes_the_shipped_ir_and_gets_the_same_numbers_without_it(tmp_path):
    (tmp_path / "advance.bc.xz").write_bytes(b"damaged")

    def first_steps(folder, cache):
        new_machine = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / cache)}
        command = sys.executable, "-c", FIRST_STEPS, str(folder)
        return subprocess.run(command, env=new_machine, capture_output=True, text=True, check=True).stdout.split()

    shipped, derived = first_steps("", "one"), first_steps(tmp_path, "other")
    assert (shipped[0], derived[0]) == ("0", "2"), "run: make prebuilt"
    assert shipped[1:] == derived[1:]


@pytest.mark.parametrize("is_wide", sorted({False, has_wide_registers()}))
def test_the_quick_root_is_exact_with_and_without_avx512(monkeypatch, is_wide):
    monkeypatch.setattr(simd, "has_wide_registers", lambda: is_wide)
    refined = numba.njit(quick_rsqrt.py_func, no_cpython_wrapper=True, no_cfunc_wrapper=True)

    @numba.njit
    def roots(values, estimates, results):
        for index in range(len(values) // LANES):
            store(pointer(estimates), index, fine_rsqrt(load(pointer(values), index)))
            store(pointer(results), index, refined(load(pointer(values), index)))

    values = 10 ** np.random.default_rng(0).uniform(-200, 200, 1000)
    estimates, results = np.empty((2, 1000))
    roots(values, estimates, results)
    assert ("rsqrt14" in next(iter(roots.inspect_llvm().values()))) == is_wide
    np.testing.assert_allclose(estimates, values**-0.5, rtol=2**-14 if is_wide else 1e-15)
    np.testing.assert_allclose(results, values**-0.5, rtol=1e-15)


def test_a_helper_is_compiled_once_unless_it_needs_its_constant():
    @inline
    def twice(number):
        return 2 * number

    @inline
    def last_of(count):
        space = scratch(count)
        store(space, count - 1, count)
        return space[(count - 1) * LANES]

    assert numba.njit(lambda: twice(1) + twice(2) + last_of(3) + last_of(40))() == 49
    assert (len(twice.signatures), len(last_of.signatures)) == (1, 2)


@pytest.mark.slow
def test_nothing_is_left_to_compile_after_the_command(cli):
    assert cli("compile")[0] == 0
    commands = "bench -N 3 100 --seeds 0-3", *(f"bench --track {name} --seeds 0" for name in ("desync", "graphs"))
    code = f"from sync_gym._command.main import main; assert not any(main(one.split()) for one in {commands})"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert "champion" in done.stdout and "compiling" not in done.stderr
