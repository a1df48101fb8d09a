"""Scoring on a `Family`: each seed by itself, on its own plain problem."""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor, as_completed

import numpy as np

from sync_gym._scoring.batches import Report
from sync_gym._support.checks import Array
from sync_gym._support.shipping import Parcel, Travelling
from sync_gym.policy import _PolicyBase

_Outcome = tuple[float, bool, float]
Score = Callable[[object, int], _Outcome]
"""From an agent and a place among the seeds, to the time, whether the goal was reached, and the last r."""
_TASKS = 64


def _shipped(parcel: Parcel, score: Travelling, places: Array) -> tuple[Array, list[_Outcome], list[str]]:
    agent = parcel.open()
    scores = [score.thing(agent, place) for place in places.tolist()]
    return places, scores, agent.assumptions if isinstance(agent, _PolicyBase) else []


def _on_executor(agent: object, score: Score, count: int, executor: Executor) -> Iterator[tuple[int, _Outcome]]:
    task = Parcel(agent), Travelling(score)
    futures = [executor.submit(_shipped, *task, part) for part in np.array_split(np.arange(count), min(count, _TASKS))]
    try:
        for future in as_completed(futures):
            places, scores, assumptions = future.result()
            for text in assumptions:
                agent._assume(text)  # type: ignore[attr-defined]
            yield from zip(places.tolist(), scores, strict=True)
    finally:
        for future in futures:
            future.cancel()


def score_members(agent: object, score: Score, count: int, executor: Executor | None, report: Report) -> Array:
    """The scores of all the places, as three rows."""
    here = ((place, score(agent, place)) for place in range(count))
    scores = np.empty((count, 3))
    for done, (place, found) in enumerate(_on_executor(agent, score, count, executor) if executor else here, 1):
        scores[place] = found
        report(done)
    return scores.T.copy()
