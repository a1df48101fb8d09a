"""One agent's entries, and what they score: in suite 1, and in the challenge."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple, Self, TypeVar

import numpy as np

from sync_gym._support.checks import Array
from sync_gym.benchmarks.board.results import Row, same_times
from sync_gym.benchmarks.board.scoring import Contest
from sync_gym.benchmarks.suite import scale
from sync_gym.benchmarks.suite._admission import Training
from sync_gym.benchmarks.suite.aggregates import Aggregates, Estimate, _ratios, aggregates
from sync_gym.benchmarks.suite.scale import contest, scales
from sync_gym.tracks import TASKS

_Found = TypeVar("_Found")


class Entry(NamedTuple):
    """One training run on one track."""

    file: str
    row: Row


@dataclass
class SuiteStanding:
    """One agent's entries, under their track and the number of their run."""

    label: str
    seeds: str
    runs: int
    entries: dict[tuple[str, int], Entry] = field(default_factory=dict)
    _summary: tuple[list[int], Any] | None = field(default=None, repr=False, compare=False)
    _training: dict[tuple[str, int], Training] = field(default_factory=dict, repr=False)
    """Of each entry, in the challenge."""

    _kind: ClassVar[str] = "suite"
    _number: ClassVar[int] = scale.SUITE
    _blocks: ClassVar[dict[str, str]] = scale.SEEDS

    @classmethod
    def _heading(cls, seeds: str) -> str:
        return f"{cls._kind.capitalize()} {cls._number}, seeds {cls._blocks[seeds]}"

    @staticmethod
    def _tracks(seeds: str) -> list[str]:
        return list(scales(seeds))

    @staticmethod
    def _contest(track: str, seeds: str) -> Contest:
        return contest(track, seeds)

    def _score(self, track: str, cost: float) -> float:
        return float(scales(self.seeds)[track].score(cost))

    @property
    def is_complete(self) -> bool:
        """A failure is no score of 0: it leaves the agent without a result."""
        done = sum(entry.row.status != "failed" for entry in self.entries.values())
        return done == self.runs * len(scales(self.seeds))

    @property
    def left_out(self) -> list[str]:
        """The tracks on which a run counts 0 without playing. A score can be below 0, so that may be a gain."""
        tracks = self._tracks(self.seeds)
        return [track for track in tracks if any(row.status == "declined" for row in self.rows(track))]

    def is_part_of(self, other: "SuiteStanding") -> bool:
        """Whether `other` holds all its times."""
        scored = ((key, row) for key, (_, row) in self.entries.items() if row.scored)
        return all(key in other.entries and same_times(row, other.entries[key].row) for key, row in scored)

    def renamed(self, label: str) -> Self:
        entries = {key: Entry(file, replace(row, agent=label)) for key, (file, row) in self.entries.items()}
        return replace(self, label=label, entries=entries)

    def _on(self, tracks: list[str]) -> Self:
        """With only the entries on these tracks."""
        entries = {key: entry for key, entry in self.entries.items() if key[0] in tracks}
        return replace(self, entries=entries, _training={key: x for key, x in self._training.items() if key in entries})

    def _beside(self, other: "SuiteStanding") -> Self:
        """With the entries of `other` too, which are on other tracks."""
        if other.entries and other.runs != self.runs:
            raise ValueError(
                f"{self.label} has {other.runs} runs on {next(iter(other.entries))[0]} in the file, and {self.runs} "
                "here; each track needs equally many, so give those or another label"
            )
        order = self._tracks(self.seeds)
        entries = sorted((other.entries | self.entries).items(), key=lambda item: (order.index(item[0][0]), item[0][1]))
        return replace(self, entries=dict(entries), _training=other._training | self._training)

    def rows(self, track: str) -> list[Row]:
        return [self.entries[track, run].row for run in range(self.runs) if (track, run) in self.entries]

    def scores(self, track: str) -> Array:
        """Shape (runs, seeds). A run that declines scores 0."""
        own, count = scales(self.seeds)[track], len(contest(track, self.seeds).seeds)
        return np.array([own.score(row.times) if row.scored else np.zeros(count) for row in self.rows(track)])

    def beats_greedy(self, track: str) -> bool:
        """By more than two standard errors, over its runs and the seeds. Less than that is a tie."""
        own, scores = scales(self.seeds)[track], self.scores(track)
        means = (scores.mean(axis=axis) for axis in (0, 1))
        error = np.sqrt(sum(one.var(ddof=1) / len(one) for one in means if len(one) > 1))
        return bool(scores.mean() - 2 * error > own.score(own.greedy) + 1e-6)

    def _remembered(self, bootstrap: Callable[[], _Found]) -> _Found:
        """Until its entries change. The file is written again after each entry of any agent."""
        held = [id(entry.row) for entry in self.entries.values()]
        if self._summary is None or self._summary[0] != held:
            self._summary = held, bootstrap()
        return self._summary[1]

    def aggregates(self) -> Aggregates:
        return self._remembered(lambda: aggregates(np.array([self.scores(track) for track in scales(self.seeds)])))

    def _estimates(self) -> tuple[dict[str, Estimate], str]:
        """By name, and what their intervals cover."""
        if not self.is_complete:
            return {}, ""
        mean, iqm, over = self.aggregates()
        return {"mean": mean, "iqm": iqm}, over

    def _further(self) -> dict[str, Any]:
        """For its summary in the file."""
        if not self.is_complete:
            return {}
        scores = {track: self.scores(track).mean(axis=1).tolist() for track in scales(self.seeds)}
        return ({"incomplete": self.left_out} if self.left_out else {}) | {"scores": scores}


Shown = tuple[str, Sequence[SuiteStanding]] | None
"""What `load_suite` gives, if the page is to show it."""
RESULT = "geometric mean"


class ChallengeStanding(SuiteStanding):
    """Its tracks are the challenge's tasks. A score is a ratio of means, so no single seed has one."""

    _kind, _number, _blocks = "challenge", scale._CHALLENGE, scale._CHALLENGE_SEEDS

    @staticmethod
    def _tracks(seeds: str) -> list[str]:
        return list(TASKS)

    @staticmethod
    def _contest(track: str, seeds: str) -> Contest:
        return scale._task_contest(track, seeds)

    def _score(self, track: str, cost: float) -> float:
        return float(scale.reference_costs(track, self.seeds).mean() / cost)

    @property
    def played(self) -> list[str]:
        """The tasks on which all its runs were scored."""
        return [task for task in TASKS if sum(row.scored for row in self.rows(task)) == self.runs]

    @property
    def is_complete(self) -> bool:
        return len(self.played) == len(TASKS)

    @property
    def _trainings(self) -> list[Training]:
        return [self._training[key] for key, (_, row) in self.entries.items() if row.scored]

    @property
    def division(self) -> str:
        """It is "learned" only if every scored run is."""
        return "learned" if {one.division for one in self._trainings} == {"learned"} else "open"

    @property
    def _division_text(self) -> str:
        return self.division + " (declared)" * any(training.declared for training in self._trainings)

    @property
    def steps(self) -> int | None:
        """The most that a run took, if all can say."""
        counts = [one.steps for one in self._trainings]
        return None if None in counts else max(filter(None, counts), default=0 if counts else None)

    def costs(self, task: str) -> Array:
        """Shape (runs, seeds)."""
        return np.array([row.scores for row in self.rows(task)])

    def scores(self, track: str) -> Array:
        """Shape (runs, 1)."""
        return np.array([[self._score(track, cost)] for cost in self.costs(track).mean(axis=1)])

    def aggregates(self) -> Aggregates:
        raise TypeError("the challenge has a geometric mean instead; see estimates()")

    def estimates(self) -> dict[str, Estimate]:
        """The score on each task that it played, and if that is all of them, their "geometric mean"."""
        return dict(self._remembered(self._bootstrap))

    def _bootstrap(self) -> dict[str, Estimate]:
        if not (tasks := self.played):
            return {}
        references = np.array([scale.reference_costs(task, self.seeds) for task in tasks])
        found = _ratios(references, np.array([self.costs(task) for task in tasks]), list(map(list(TASKS).index, tasks)))
        return dict(zip([*tasks, *[RESULT] * self.is_complete], found, strict=False))

    def _estimates(self) -> tuple[dict[str, Estimate], str]:
        return self.estimates(), "runs and seeds" if self.runs > 1 else "seeds"

    def _further(self) -> dict[str, Any]:
        return {"division": self.division, "steps": self.steps}
