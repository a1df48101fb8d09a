"""Held commands for episodes that each have their own problem, and so their own pack."""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from sync_gym._lanes.jit import call, one_type_kernel
from sync_gym._lanes.simd import LANES, fetch_add, pointer, shifted
from sync_gym._support.checks import Array
from sync_gym.core.actuation import COMMAND, tally
from sync_gym.core.coupling import lone_sparse
from sync_gym.core.goal import is_running
from sync_gym.core.layout import DIRECTION, MEMORY, MODEL, Batch, Model, field, memory_of, tile_in
from sync_gym.core.rk4 import close_step, run_sweeps, stage_point
from sync_gym.core.rollout import Drive, enter_control, spend
from sync_gym.core.slots import enter, leave, observe

_JOB = types.Tuple([MODEL, MEMORY])
JOB_SIZE = 64
"""Numbers in a row of `jobs`. A field of a job takes at most one."""


@intrinsic
def _store_job(typing: Any, at: Any, job: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        assert context.get_abi_sizeof(values[1].type) <= 8 * JOB_SIZE
        builder.store(values[1], builder.bitcast(values[0], values[1].type.as_pointer()), align=8)
        return context.get_dummy_value()

    return types.none(at, _JOB), emit


@intrinsic
def _load_job(typing: Any, at: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.load(builder.bitcast(values[0], context.get_value_type(_JOB).as_pointer()), align=8)

    return _JOB(at), emit


@one_type_kernel
def write_job(job: Array, model: Model, batch: Batch) -> None:
    """Keep a batch of one in a row of `jobs`. It holds bare pointers, so the caller must keep `batch` alive."""
    _store_job(pointer(job), (model, memory_of(batch)))


def held(direction: Array, saturate: bool) -> Drive:
    """`direction` has a row for each episode, with each entry in its cell."""
    rows = np.array(direction, np.float64, order="C"), np.empty((0, 0))
    return Drive(0, np.empty(0), 0, True, 0, bool(saturate), COMMAND, 1.0, *rows)


@one_type_kernel
def advance(space: Array, queue: Array, jobs: Array, drive: Drive, steps: int, observations: Array) -> None:
    """As `rollout.advance` without a law, where `space` has room for the largest pack."""
    pack, offsets = tile_in(space), np.zeros(1, np.int64)
    while True:
        episode = fetch_add(pointer(queue), 1)
        if episode >= len(jobs):
            return
        model, memory = _load_job(shifted(pointer(jobs), episode * JOB_SIZE))
        if is_running(memory.ledger, model):
            space[: model.stride + LANES] = 0.0  # the last episode may have had other fields
            enter(pack, 0, steps, model, memory)
            enter_control(pack, episode, drive, model)
            tally(pack, field(pack, DIRECTION, model.rows), model.rows)
            spend(pack, 0, model, memory, drive.given, drive.saturate, drive.sign)
            ended, is_sparse = 0, model.physics.has_network and not model.physics.is_dense
            while not ended:
                for stage in range(4):
                    if is_sparse:  # a call would cost as much as a small graph's sums
                        lone_sparse(pack, stage_point(pack, stage, model.rows), model, memory)
                    elif model.physics.has_network:
                        call(model.physics.write_drifts, (pack, pointer(offsets), 1, stage, model, memory, pack))
                    run_sweeps(pack, pointer(offsets), 1, stage, model)
                ended = close_step(pack, model)
            leave(pack, 0, model, memory)
        observe(0, shifted(pointer(observations), episode * observations.shape[1]), model, memory)
