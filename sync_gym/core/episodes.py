"""A batch of episodes: the Python face of the compiled core."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sync_gym.checks import Array, finite
from sync_gym.core import rollout, staged, streamed
from sync_gym.core.law import Control
from sync_gym.core.layout import DRIFT, HEAD, KEY, LEDGER, OMEGA, POWER, STEP, Graph, Model, R
from sync_gym.core.simd import LANES
from sync_gym.core.threads import get_num_threads, run_on_threads
from sync_gym.problem import Problem
from sync_gym.seeds import Starts, seeded_starts
from sync_gym.state import State

_NO_OBSERVATIONS = np.empty((0, 0), np.float32)
_NO_GRAPH = Graph(np.frombuffer(b"", np.int32), np.frombuffer(b"", np.int32), np.frombuffer(b""))
_TILE_ROWS = 64  # fills about half of a 48 kB first-level cache
_WORK_PER_THREAD = 40_000  # oscillator steps that repay waking a thread


def _model(problem: Problem, max_rows: int) -> Model:
    N, network = problem.N, problem.coupling is not None
    group = 1 if network else next((g for g in (1, 2, 4) if g * max_rows >= N), LANES)
    rows = -(-N // group)
    fields = DRIFT + 1 if network else OMEGA + problem.has_frequencies
    return Model(
        n=N,
        rows=rows,
        group=group,
        stride=(HEAD + fields * rows) * LANES,
        max_steps=problem.max_steps,
        dt=problem.dt,
        mean_field_gain=0.0 if network else problem.K * (N if problem.normalization == "none" else 1),
        edge_gain=problem.edge_gain,
        amplitude=problem.P**0.5,
        r_target=problem.r_target,
        kick=problem.noise * problem.dt**0.5,
        has_omega=problem.has_frequencies,
        has_network=network,
    )


def _threads(work: int, parts: int) -> int:
    useful = min(parts, work // _WORK_PER_THREAD)
    return min(useful, get_num_threads()) if useful > 1 else 1


def _tile(model: Model, packs: int) -> Array:
    """Zeroed packs that start on a cache line."""
    space = np.zeros(packs * model.stride + LANES)
    skip = -space.__array_interface__["data"][0] // 8 % LANES
    return space[skip : skip + packs * model.stride]


class Episodes:
    """B episodes of one problem. `first` is the id that agents see for row 0."""

    def __init__(self, problem: Problem, count: int, first: int = 0) -> None:
        self.problem, self.first = problem, first
        self.z = np.zeros((count, 2, problem.N))
        self.ledger = np.zeros((count, LEDGER))
        self.omega = np.zeros((count, problem.N if problem.has_frequencies else 0))
        self._models: dict[int, Model] = {}

    @classmethod
    def from_starts(cls, problem: Problem, starts: Starts, first: int = 0) -> "Episodes":
        episodes = cls(problem, len(starts.theta), first)
        episodes.start(np.arange(len(starts.theta)), starts)
        return episodes

    @classmethod
    def from_phases(cls, theta: Any, problem: Problem | None = None) -> "Episodes":
        """Row b takes any frequencies and noise from seed b."""
        phases = np.atleast_2d(finite("theta", problem.in_node_order("theta", theta) if problem else theta))
        problem = problem or Problem(N=phases.shape[-1])
        phases = finite("theta", phases, (None, problem.N))
        if problem.has_frequencies or problem.noise > 0:
            return cls.from_starts(problem, seeded_starts(problem, range(len(phases)))._replace(theta=phases))
        return cls.from_starts(problem, Starts(phases, phases[:, :0], np.zeros(len(phases))))

    @classmethod
    def from_state(cls, state: State) -> "Episodes":
        """A copy of the episodes that an agent is shown, turned so that psi = 0, and without their noise."""
        problem = state.problem
        phi = finite("state.phi", state.phi, (None, problem.N))
        omega = state.omega if problem.has_frequencies else phi[:, :0]
        episodes = cls.from_starts(problem, Starts(phi, omega, np.zeros(len(phi))))
        episodes.ledger[:, STEP] = np.floor(state.t / problem.dt + 1e-6)
        episodes.ledger[:, KEY] = state.key
        return episodes

    def assign(self, rows: Any, source: "Episodes", source_rows: Any) -> None:
        """Overwrite some episodes with those of another batch."""
        for name in ("z", "ledger", "omega"):
            getattr(self, name)[rows] = getattr(source, name)[source_rows]

    def take(self, rows: Array) -> "Episodes":
        """A copy of some of the episodes."""
        taken = Episodes(self.problem, len(rows))
        taken.assign(slice(None), self, rows)
        return taken

    def abandon(self, rows: Array) -> None:
        """End running episodes as misses."""
        self.ledger[rows, STEP] = self.problem.max_steps

    def __len__(self) -> int:
        return len(self.z)

    @property
    def r(self) -> Array:
        return self.ledger[:, R]

    @property
    def steps(self) -> Array:
        return self.ledger[:, STEP]

    @property
    def power(self) -> Array:
        """||u||^2 of the latest control."""
        return self.ledger[:, POWER]

    @property
    def running(self) -> Array:
        return (self.r < self.problem.r_target) & (self.steps < self.problem.max_steps)

    @property
    def theta(self) -> Array:
        theta = np.arctan2(self.z[:, 1], self.z[:, 0])
        if self.problem.has_frequencies:
            theta += (self.omega.mean(axis=1) * self.steps * self.problem.dt)[:, None]
        return np.mod(theta, 2 * np.pi)

    def _arguments(self, max_rows: int = 32) -> tuple[Model, Graph, Array, Array, Array]:
        if max_rows not in self._models:
            self._models[max_rows] = _model(self.problem, max_rows)
        network = self.problem.coupling
        graph = _NO_GRAPH if network is None else Graph(network.indptr, network.indices, network.weights)
        return self._models[max_rows], graph, self.z, self.ledger, self.omega

    def start(self, rows: Array, starts: Starts, observations: Array = _NO_OBSERVATIONS) -> None:
        """Begin new episodes in `rows`, and write those rows of `observations`."""
        if self.problem.has_frequencies:
            self.omega[rows] = starts.omega
        batch, theta, threads = self._arguments(), _own(starts.theta), _threads(10 * starts.theta.size, len(rows))

        def work(thread: int) -> None:
            part = slice(thread * len(rows) // threads, (thread + 1) * len(rows) // threads)
            rollout.place(*batch, rows[part], theta[part], starts.noise_key[part], observations)

        run_on_threads(work, threads)

    def observe(self, observations: Array) -> None:
        rollout.observe_all(*self._arguments(), observations)

    def advance(self, control: Control, steps: int, observations: Array = _NO_OBSERVATIONS) -> None:
        """Advance each running episode by `steps` steps or to its end, and write all `observations`."""
        batch = self._arguments(control.max_rows)
        model, count = batch[0], len(self.z)
        needed = -(-count * model.group // LANES)
        threads = _threads(count * model.n * steps, needed)
        packs = max(1, min(_TILE_ROWS // model.rows, 8, needed // threads))
        greedy = control.greedy and control.hold is None
        if control.law is None or greedy:
            address, hold, held = 0, steps if control.direction.size else 1, not greedy
        else:
            address, hold = control.law.address, control.hold or 0
            held = hold > 0 and not control.holds_coefficients
        step = 0
        if model.group == LANES and model.rows >= streamed.MIN_ROWS and (held or greedy):
            step = (streamed.held_step if held else streamed.greedy_step).address
        drive = address, control.params, hold, held, greedy, step
        inputs = control.saturate, _own(control.direction), _own(control.coefficients), observations
        queue = np.zeros(1, np.int64)
        run_on_threads(lambda _: rollout.advance(_tile(model, packs), queue, *batch, steps, *drive, *inputs), threads)

    def control(self, control: Control) -> Array:
        """The control u, shape (B, N), that `control` applies at this instant."""
        batch = self._arguments(control.max_rows)
        u = np.empty((len(self), self.problem.N))
        drive = control.law.address if control.law else 0, control.params, control.saturate
        staged.ask(_tile(batch[0], 1), *batch, *drive, _own(control.direction), _own(control.coefficients), u)
        return u

    def _open(self, rows: Array) -> tuple[Array, Array, Array, Array]:
        batch = self._arguments()
        per_pack = LANES // batch[0].group
        packs = -(-len(rows) // per_pack)
        owner = np.full(packs * per_pack, -1)
        owner[: len(rows)] = rows
        tile, phi, scalars = (
            _tile(batch[0], packs),
            np.empty((len(rows), self.problem.N)),
            np.empty((4, len(rows))),
        )
        staged.open_tile(tile, owner, *batch, phi, scalars)
        return tile, owner, phi, scalars

    def state(self, rows: Array | None = None) -> State:
        rows = np.arange(len(self)) if rows is None else rows
        _, _, phi, scalars = self._open(rows)
        return State(self.problem, phi, scalars, rows + self.first, self.omega, rows)

    def follow(self, act: Callable[[State], Array], saturate: bool, on_step: Callable[[], None], steps: int) -> bool:
        """Advance up to `steps` steps, asking `act` at each RK stage. Stops with False at a non-finite answer."""
        batch = self._arguments()
        while steps > 0 and len(rows := np.flatnonzero(self.running)):
            tile, owner, phi, scalars = self._open(rows)
            while len(rows):
                steps -= 1
                # Repack once a quarter of the slots are idle.
                close = steps == 0 or len(rows) < 0.75 * len(owner) - LANES
                for stage in range(4):
                    direction = _own(act(State(self.problem, phi, scalars, rows + self.first, self.omega, rows)))
                    phi, scalars = np.empty((len(rows), self.problem.N)), np.empty((4, len(rows)))
                    left = staged.take_stage(tile, owner, *batch, stage, direction, saturate, close, phi, scalars)
                    if left < 0:
                        return False
                if left < len(rows):
                    rows, phi, scalars = owner[owner >= 0], phi[:left], scalars[:, :left]
                    on_step()
        return True


def _own(array: Array) -> Array:
    """A read-only array would make Numba compile a second copy of the kernel."""
    return array if array.flags.writeable else array.copy()
