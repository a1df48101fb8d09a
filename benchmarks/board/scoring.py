"""Scoring entrants on problems, one row at a time."""

import hashlib
import platform
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cache, cached_property
from importlib.metadata import version
from itertools import accumulate

import numpy as np

from sync_gym import AgentError, Family, FaultySystem, Problem, Result, UnsupportedProblem, __version__, evaluate
from sync_gym._profile import Profile
from sync_gym._scoring.batches import recent_starts
from sync_gym._scoring.cautions import cautions
from sync_gym._support.blame import describe_exception
from sync_gym._support.checks import Array
from sync_gym._support.progress import progress_bar
from sync_gym.agent import CompiledAgent
from sync_gym.agents.expert import Expert
from sync_gym.agents.none import NoControl
from sync_gym.agents.random import Random
from sync_gym.benchmarks.board._finer_step import MARK, finer_step_warning
from sync_gym.benchmarks.board._staleness import agree, changed_measures
from sync_gym.benchmarks.board.entrants import Entrant
from sync_gym.benchmarks.board.references import expert_reference, travel_reference
from sync_gym.benchmarks.board.results import NOTHING, Protocol, Row, same_times
from sync_gym.envs.registration import interface_of
from sync_gym.seeds import format_seeds, parse_seeds
from sync_gym.theory import lower_bound, order_parameter
from sync_gym.tracks import track_of
from sync_gym.tracks._shipped import PUBLISHED

PROBED_SEEDS = 16
_SAME_R = 1e-8


@cache
def versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("numpy", "numba")}
    return {"sync-gym": __version__, "python": platform.python_version()} | libraries


def _shortened(values: Array) -> Array:
    return np.array([float(f"{value:.8g}") for value in values])


@dataclass
class Contest:
    """One problem or family, and its starts."""

    problem: Problem | Family
    seeds: Array
    theta0: Array | None = None
    engine: str | None = None
    device: str | None = None

    @cached_property
    def protocol(self) -> Protocol:
        starts = "" if self.theta0 is None else hashlib.sha256(self.theta0.tobytes()).hexdigest()[:16]
        if (track := track_of(self.problem)) not in PUBLISHED:
            starts += self.problem._digest(self.seeds.tolist())
        return Protocol(self.problem.describe(), format_seeds(self.seeds), track, starts or None)

    @property
    def sample(self) -> Problem:
        return self.problem._sample

    @cached_property
    def _versions(self) -> dict[str, str]:
        engine = {} if self.engine is None else {"engine": " on ".join(filter(None, [self.engine, self.device]))}
        return versions() | engine | ({self.engine: version(self.engine)} if self.engine in ("torch", "jax") else {})

    @cached_property
    def lower_bound(self) -> float | None:
        if not self.problem._has_only(()):
            return None
        parts = np.array_split(self.seeds, min(len(self.seeds), 1 + len(self.seeds) * self.problem.N // 2**20))
        drawn = (recent_starts(self.sample, parse_seeds(part).tobytes()).theta for part in parts)
        starts = drawn if self.theta0 is None else [self.theta0]
        r0 = np.concatenate([order_parameter(theta) for theta in starts])
        return float(np.minimum(lower_bound(self.sample, r0), self.problem.t_max).mean())

    def references(self, expert_seeds: int | None) -> dict[str, list[float]]:
        found = {
            "expert": expert_reference(self.problem, self.seeds, self.theta0, expert_seeds),
            "travel bound": travel_reference(self.problem, self.seeds, self.theta0),
        }
        return {name: value for name, value in found.items() if value}

    def _evaluate(self, entrant: Entrant, problem: Problem | Family, executor: Executor | None) -> Result:
        if executor and isinstance(entrant.agent, CompiledAgent | Expert):
            entrant.agent.prepare(problem._sample)  # workers prepare only their copies; the row shows its control
        with progress_bar(f"{entrant.label}, N = {problem.N}", len(self.seeds)) as update:
            return evaluate(
                entrant.agent,
                problem,
                self.seeds,
                theta0=self.theta0,
                progress=update,
                executor=executor,
                engine=self.engine,
                device=self.device,
            )

    def score(self, entrant: Entrant, half_dt: bool = False, executor: Executor | None = None) -> Row:
        """The entrant's row. Its failure is recorded there, never raised."""
        row = Row(entrant.label, self.protocol, entrant.mode, fingerprint=entrant.fingerprint, versions=self._versions)
        row.lower_bound = self.lower_bound
        try:
            result = self._evaluate(entrant, self.problem, executor)
            row.mode = entrant.mode  # an agent may choose its control_dt for the problem
            if half_dt:
                finer = self.problem._changed(dt=self.problem.dt / 2)
                row.half_dt_mean = self._evaluate(entrant, finer, executor).mean
        except UnsupportedProblem as reason:
            return replace(row, status="declined", note=str(reason))
        except AgentError as error:
            return replace(row, status="failed", note=f"on seed {error.seed}, {error.cause}")
        except FaultySystem as error:
            return replace(row, status="failed", note=str(error))
        except Exception as error:
            return replace(row, status="failed", note=describe_exception(error))
        row.interface, row.note, row.sees = entrant.interface, entrant.assumptions, entrant.sees
        if type(entrant.agent) in (NoControl, Random) and interface_of(None, self.protocol.track)[1] is not None:
            row.sees = NOTHING
        tuned_on = Profile.of(entrant.agent).tuned_on(self.sample)
        if tuned_on not in (None, self.protocol.track):
            row.interface = f"as tuned for the most similar track, {tuned_on}"
        row.interface = "; ".join(filter(None, [row.interface, result.engine_note]))
        if result.engine != "core" and self.engine is None:
            row.versions = row.versions | {"engine": result.engine}
        row.final_r = result.final_r[:PROBED_SEEDS].round(9).tolist()
        # Rounding only drops the binary noise of k * dt, which would triple the file.
        row = replace(row, times=result.times.round(12), reached=result.reached)
        if self.sample._has_cost or (result.costs != result.times).any():  # only some of a family may have one
            row.costs = _shortened(result.costs.clip(0))
        row.measures = {name: _shortened(values) for name, values in result.measures.items()}
        return row

    def _first(self, count: int) -> "Contest":
        return replace(self, seeds=self.seeds[:count], theta0=None if self.theta0 is None else self.theta0[:count])

    def _with_warnings(self, row: Row, entrant: Entrant, executor: Executor | None) -> Row:
        """A scored row, with what speaks against its problem's settings. Greedy's row carries what holds for all."""
        found = cautions(self.sample) if entrant.label == "greedy" else []
        if self.protocol.track not in PUBLISHED and MARK not in row.note:

            def first_costs(problem: Problem, count: int) -> Array:
                return self._first(count)._evaluate(entrant, self.problem._changed(dt=problem.dt), executor).costs

            try:
                found.append(finer_step_warning(self.sample, row.scores, first_costs))
            except Exception as error:
                found.append(f"{MARK}: it could not be scored at a finer one ({describe_exception(error)})")
        found = [text for text in found if text not in row.note]
        return replace(row, note=". ".join(filter(None, [row.note, *found]))) if found else row

    def confirms(self, row: Row, entrant: Entrant, executor: Executor | None = None) -> bool:
        """Whether a saved row still stands. An agent can change through files that nobody named, so it is run."""
        if not entrant.fingerprint or row.fingerprint != entrant.fingerprint:
            return False
        again = self._first(PROBED_SEEDS).score(entrant, executor=executor)
        return (
            again.scored
            and again.mode == row.mode
            and same_times(again, row._first(PROBED_SEEDS))
            and again.measures.keys() == row.measures.keys()
            and not changed_measures(row._first(PROBED_SEEDS), again)
            and len(again.final_r) == len(row.final_r)
            and bool(np.allclose(again.final_r, row.final_r, rtol=0, atol=_SAME_R))
        )


def score_all(
    entrants: Sequence[Entrant],
    contests: Sequence[Contest],
    finished: Sequence[Row] = (),
    half_dt: bool = False,
    executor: Executor | None = None,
    expert_seeds: int | None = None,
) -> Iterator[Row]:
    """Each entrant's row in each contest, taken from `finished` where that is still good."""
    known = {row.key: row for row in finished if row.scored}
    pairs = [(contest, entrant) for contest in contests for entrant in entrants]
    work = [contest.problem.N + 10 for contest, _ in pairs]  # roughly in proportion to the time
    with progress_bar("board", sum(work)) as update:
        for done, (contest, entrant) in zip(accumulate(work), pairs, strict=True):
            row = stored = known.get((entrant.label, contest.protocol.key))
            if not (row and (row.half_dt_mean is not None or not half_dt) and contest.confirms(row, entrant, executor)):
                row = contest.score(entrant, half_dt, executor)
            if entrant.label == "greedy" and stored and row.scored and not agree(stored, row):
                known = {key: one for key, one in known.items() if one.protocol.key != row.protocol.key}
            if row.scored:
                row = contest._with_warnings(row, entrant, executor)
            if entrant.label == "greedy" and row.scored and (not row.references or expert_seeds is not None):
                competes = any(one.label == "expert" for one in entrants)
                references = contest.references(0 if competes else expert_seeds)
                row = row if references == row.references else replace(row, references=references)
            yield row
            update(done)
