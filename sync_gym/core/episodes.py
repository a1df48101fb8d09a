"""A batch of episodes: the Python face of the compiled core."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from sync_gym._lanes.simd import LANES
from sync_gym._lanes.threads import run_on_threads, threads_for
from sync_gym._starts import Drawn
from sync_gym._support.checks import Array
from sync_gym.core import fused, rollout, sensing, staged, streamed
from sync_gym.core.actuation import COMMAND, GREEDY, PATTERN
from sync_gym.core.coupling import spare_size
from sync_gym.core.law import Control
from sync_gym.core.layout import CENTRED, HELD, KEY, LEDGER, POWER, STEP, Batch, Model, R, tile_space
from sync_gym.core.model import model_of, packed_inputs, packed_network, packs_in_tile
from sync_gym.core.staged import Snapshot
from sync_gym.core.status import Status
from sync_gym.problem import Problem
from sync_gym.seeds import Starts
from sync_gym.systems._traits import KURAMOTO

_NO_OBSERVATIONS = np.empty((0, 0), np.float32)


def _whole_step(model: Model, greedy: bool, held: bool) -> int:
    """The address of a step made for this case, or 0."""
    if model.physics.has_network or model.actuation.has_response:
        return 0
    is_long = model.rows >= streamed.MIN_ROWS and model.group == LANES
    if greedy and model.actuation.kind == CENTRED:
        return (streamed if is_long else fused).greedy_step.address
    return streamed.held_step.address if held and is_long else 0


def frame_speed(problem: Problem, omega: Array) -> Any:
    """How fast the core's frame turns against the laboratory's, for episodes with the frequencies `omega`."""
    if problem.response is not None:
        return 0.0
    return omega.mean(axis=1) if problem.has_frequencies else problem.omega_mean


class Episodes:
    """B episodes of one problem."""

    engine = None

    def __init__(self, problem: Problem, count: int, first: int = 0) -> None:
        problem.require_only("the compiled core", KURAMOTO)
        self.problem, self.first = problem, first
        self.z = np.zeros((count, 2, problem.N))
        self.ledger = np.zeros((count, LEDGER))
        self.omega = np.zeros((count, problem.N if problem.has_frequencies else 0))
        self._arguments: dict[tuple[int, int], tuple[Model, Batch]] = {}

    @classmethod
    def from_snapshot(cls, problem: Problem, snapshot: Snapshot, omega: Array) -> "Episodes":
        """The episodes that a snapshot shows, without their noise. Unless there is a response, psi becomes 0."""
        phi, (_, psi, t, key, held) = snapshot
        theta = phi if problem.response is None else phi + psi[:, None]
        episodes = cls(problem, len(phi))
        episodes.start(np.arange(len(phi)), Starts(theta, omega, np.zeros(len(phi))))
        episodes.ledger[:, HELD] = held
        episodes.ledger[:, STEP], episodes.ledger[:, KEY] = np.floor(t / problem.dt + 1e-6), key
        return episodes

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "status"} | {"_arguments": {}}

    def assign(self, rows: Array, source: "Episodes", source_rows: Array) -> None:
        """Overwrite some episodes with those of another batch."""
        for name in ("z", "ledger", "omega"):
            getattr(self, name)[rows] = getattr(source, name)[source_rows]

    def equals(self, source: object, source_rows: Array) -> bool:
        """Whether these are exactly some episodes of another batch."""
        return isinstance(source, Episodes) and all(
            np.array_equal(getattr(self, name), getattr(source, name)[source_rows]) for name in ("z", "ledger", "omega")
        )

    def abandon(self, rows: Array) -> None:
        """End running episodes as misses."""
        self.ledger[rows, STEP] = self.problem.max_steps

    def __len__(self) -> int:
        return len(self.z)

    @property
    def r(self) -> Array:
        return self.ledger[:, R]

    @property
    def margin(self) -> Array:
        """The goal holds where it is at least 0."""
        return np.asarray(self.problem.objective.margin(self.r))

    @cached_property
    def status(self) -> Status:
        steps, held, power, keys = (self.ledger[:, column] for column in (STEP, HELD, POWER, KEY))
        return Status(self.problem, steps, held, power, keys, steps[:, None])

    @property
    def variables(self) -> dict[str, Array]:
        """A copy of them."""
        theta = np.arctan2(self.z[:, 1], self.z[:, 0])
        theta += (frame_speed(self.problem, self.omega) * self.status.steps * self.problem.dt)[:, None]
        omega = self.omega.copy() if self.problem.has_frequencies else np.full_like(theta, self.problem.omega_mean)
        return {"theta": np.mod(theta, 2 * np.pi), "omega": omega}

    @property
    def phases(self) -> Array:
        return self.variables["theta"]

    def packed(self, max_rows: int = 32, workspace: int = 0) -> tuple[Model, Batch]:
        if (max_rows, workspace) not in self._arguments:
            model = model_of(self.problem, max_rows, workspace)
            graph = packed_network(self.problem.coupling, model)
            self._arguments[max_rows, workspace] = (
                model,
                Batch(self.z, self.ledger, self.omega, packed_inputs(self.problem, model), *graph),
            )
        return self._arguments[max_rows, workspace]

    def start(self, rows: Array, starts: Starts | Drawn, observations: Array = _NO_OBSERVATIONS) -> None:
        """Begin new episodes in `rows`, and write those rows of `observations`."""
        if self.problem.has_frequencies:
            self.omega[rows] = starts.omega
        packed, theta, threads = self.packed(), _own(starts.theta, 2), threads_for(10 * starts.theta.size, len(rows))

        def work(thread: int) -> None:
            part = slice(thread * len(rows) // threads, (thread + 1) * len(rows) // threads)
            rollout.place(*packed, rows[part], theta[part], starts.noise_key[part], observations)

        run_on_threads(work, threads)

    def measure(self, rows: Array, weights: Array, noise: float) -> Array:
        """The signals of the episodes `rows`, shape (len(rows), sensors)."""
        turned = frame_speed(self.problem, self.omega[rows]) * self.status.steps[rows] * self.problem.dt
        signals = np.empty((len(rows), len(weights)))
        sensing.measure(self.z, self.ledger, rows, turned, _own(weights, 2), noise, signals)
        return signals

    def observe(self, observations: Array) -> None:
        rollout.observe_all(*self.packed(), observations)

    def node_features(self) -> dict[str, Array]:
        """Those of a system."""
        return {}

    def advance(self, control: Control, steps: int, observations: Array = _NO_OBSERVATIONS) -> int | None:
        """Advance each running episode by `steps` steps or to its end, and write all `observations`.

        Returns a row that a control has left NaN or inf, if any. An environment's step is spared that search.
        """
        model, batch = self.packed(control.max_rows, control.workspace)
        needed = -(-len(self.z) * model.group // LANES)  # packs
        threads = threads_for(len(self.z) * (model.n + len(batch.weights) // 8) * steps, needed)
        packs = max(1, min(packs_in_tile(model), needed // threads))
        drive, queue = self._drive(control, model, steps), np.zeros(1, np.int64)
        size, spare = packs * model.stride, spare_size.py_func(model, packs)
        run_on_threads(
            lambda _: rollout.advance(
                tile_space(size), np.empty(spare), queue, model, batch, drive, steps, observations
            ),
            threads,
        )
        return int(bad.argmax()) if not len(observations) and (bad := np.isnan(self.r)).any() else None

    def law_memory(self, control: Control) -> Array:
        """Where a law can keep its coefficients between calls of `control`."""
        model = self.packed(control.max_rows, control.workspace)[0]
        return tile_space(-(-len(self) * model.group // LANES) * model.stride)

    def control(self, control: Control, memory: Array | None = None, decide: bool = True) -> Array:
        """The command v, shape (B, m), that `control` gives at this instant."""
        model, batch = self.packed(control.max_rows, control.workspace)
        v, positions = np.empty((len(self), model.actuation.inputs or model.n)), self.problem.actuation.positions
        space = tile_space(model.stride) if memory is None else memory
        staged.ask(space, model, batch, self._drive(control, model, None), decide, v)
        return v if positions is None else v[:, positions]

    def _as_cells(self, direction: Array) -> Array:
        """Commands as the core takes them: an entry that drives one oscillator stands in its place."""
        direction, positions = _own(direction, 2), self.problem.actuation.positions
        if direction.size and direction.shape[1] != self.problem.actuation.size:
            raise ValueError(f"a direction must have {self.problem.actuation.size} entries, got {direction.shape[1]}")
        if positions is None or not direction.size:
            return direction
        spread = np.zeros((len(direction), self.problem.N))
        spread[:, positions] = direction
        return spread

    def _drive(self, control: Control, model: Model, steps: int | None) -> rollout.Drive:
        """How to carry out `control` for `steps` steps. With None it is only asked for its direction."""
        greedy = control.greedy and control.hold is None and steps is not None
        if control.law is None or greedy:
            law, hold, held = 0, (steps or 0) if control.direction.size else 1, not greedy
        else:
            law, hold = control.law.address, control.hold or 0
            held = hold > 0 and not control.holds_coefficients
        step = _whole_step(model, greedy, held) if steps else 0
        given = GREEDY if greedy else PATTERN if law and not control.writes_command else COMMAND
        sign, params = model.goal.sign if control.towards_goal else 1.0, _own(control.params, 1)
        rows = self._as_cells(control.direction), _own(control.coefficients, 2)
        return rollout.Drive(law, params, int(hold), held, step, bool(control.saturate), given, sign, *rows)

    def _open(self, rows: Array) -> tuple[Array, Array, Snapshot]:
        """A tile that holds the episodes `rows`, its slots' owners, and their snapshot."""
        model, batch = self.packed()
        per_pack = LANES // model.group
        packs = -(-len(rows) // per_pack)
        owner = np.full(packs * per_pack, -1)
        owner[: len(rows)] = rows
        tile, snapshot = tile_space(packs * model.stride), self._blank_snapshot(len(rows))
        staged.open_tile(tile, owner, model, batch, snapshot)
        return tile, owner, snapshot

    def _blank_snapshot(self, count: int) -> Snapshot:
        return Snapshot(np.empty((count, self.problem.N)), np.empty((staged.SCALARS, count)))

    def snapshot(self, rows: Array) -> Snapshot:
        return self._open(rows)[2]

    def follow(
        self,
        act: Callable[[Snapshot, Array], Array],
        saturate: bool,
        on_step: Callable[[], None],
        steps: int,
        pure: object = None,
    ) -> bool:
        """Advance up to `steps` steps, asking `act(snapshot, rows)` at each RK stage.

        Stops with False at an answer that is not finite. `pure` is a pure agent's own `act`, of no use to the core.
        """
        model, batch = self.packed()
        while steps > 0 and len(rows := np.flatnonzero(self.status.running)):
            tile, owner, snapshot = self._open(rows)
            while len(rows):
                steps -= 1
                # Repack once a quarter of the slots are idle.
                close = steps == 0 or len(rows) < 0.75 * len(owner) - LANES
                for stage in range(4):
                    # A new snapshot each time, since the agent may keep the last one.
                    direction, snapshot = self._as_cells(act(snapshot, rows)), self._blank_snapshot(len(rows))
                    left = staged.take_stage(tile, owner, model, batch, stage, direction, saturate, close, snapshot)
                    if left < 0:
                        return False
                if left < len(rows):
                    rows, snapshot = owner[owner >= 0], Snapshot(snapshot.phi[:left], snapshot.scalars[:, :left])
                    on_step()
        return True


def _own(array: Array, dimensions: int) -> Array:
    """The one kind of array that the kernels are compiled for."""
    array = np.asarray(array, np.float64, "C")
    if array.ndim != dimensions:
        raise ValueError(f"a control's array must have {dimensions} dimensions, got shape {array.shape}")
    return array if array.flags.writeable else array.copy()
