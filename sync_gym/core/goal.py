"""When an episode is done. This is the core's one test of the goal."""

from sync_gym._lanes.jit import inline
from sync_gym._lanes.simd import Pointer, Vec, bits, load, splat, store, where
from sync_gym.core.layout import HELD, LIVE, MEAN_X, MEAN_Y, STEP, STOP, GoalNumbers, Model


@inline
def held_after(held: Vec, x: Vec, y: Vec, goal: GoalNumbers) -> Vec:
    """HELD, once the mean field has moved to (x, y). Squares spare a root. NaN counts up, so it ends its episode."""
    return where(goal.sign * (x * x + y * y) < goal.sign * (goal.r_target * goal.r_target), 0.0, held + 1.0)


@inline
def held_at_start(x: float, y: float, goal: GoalNumbers) -> float:
    return goal.held_at_start if bits(held_after(splat(0.0), splat(x), splat(y), goal) > 0.0) else 0.0


@inline
def share_done(held: float, goal: GoalNumbers) -> float:
    """Of the dwell."""
    return max(held - 1.0, 0.0) / max(goal.dwell, 1)


@inline
def is_running(entry: Pointer, model: Model) -> bool:
    """For an episode's row of the ledger."""
    return entry[HELD] < model.goal.dwell + 0.5 and entry[STEP] < model.max_steps


@inline
def count_step(pack: Pointer, goal: GoalNumbers) -> int:
    """Count a finished step. Returns, as bits, the live lanes that are done or have used up their steps."""
    step = load(pack, STEP) + 1.0
    held = held_after(load(pack, HELD), load(pack, MEAN_X), load(pack, MEAN_Y), goal)
    store(pack, STEP, step)
    store(pack, HELD, held)
    going = bits(held < goal.dwell + 0.5) & bits(step < load(pack, STOP))
    return bits(load(pack, LIVE) > 0.0) & ~going
