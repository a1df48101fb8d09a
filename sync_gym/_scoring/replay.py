"""The one check of a policy's score: replay a few episodes in the plain loop, and compare their controls."""

from concurrent.futures import Executor
from contextlib import closing

import numpy as np

from sync_gym._scoring.adapter import NewLoop, adapter_of
from sync_gym._scoring.batches import Report, Scored, SeedBatch, score_batches, score_on_copy
from sync_gym._scoring.rehearsal import PlainLoop
from sync_gym._scoring.runner import Watched, blamed
from sync_gym._support.checks import Array
from sync_gym.agent import AgentError
from sync_gym.envs._copies import snapshot

_ROUNDING = 1e-3  # of an action's largest entry. A float32 network moves by about 1e-6 with the size of its batch.
_PLAIN_BATCH, _MOST_TAPED, _OPENING = 128, 4_000_000, 6
_UNREPEATABLE = "the policy or a wrapper answers one start differently: it is random, or remembers earlier episodes"
_NO_RESET = "the policy has a memory but no reset(), so each episode gets a copy of it as it is now"
_NOT_ALONE = (
    "the policy acts otherwise among many episodes than on one alone. It may remember between calls, draw random "
    "numbers, or mix the rows of a batch, as a torch module can without eval()"
)


def score_checked(
    agent: object, whole: SeedBatch, size: int, executor: Executor | None, report: Report
) -> list[Scored]:
    """The fast path's scores, unless there is a plain loop that does not confirm them. Then they are that loop's."""
    adapter, batches = adapter_of(agent), whole.split(size)
    if (new_loop := adapter._plain_loops(whole.problem, whole.engine)) is None:
        return list(score_batches(agent, batches, executor, report))
    loop, watched = new_loop(False), _watched(whole, size)
    before = snapshot(loop.policy).data if adapter._uses_original and not executor else None
    _play(agent, loop, whole.part(0, 1), [])  # one decision, after which no count of calls agrees by luck

    def has_changed() -> bool:
        return before is not None and snapshot(loop.policy).data != before

    def first_difference(scored: Scored) -> int | None:
        for at, guide in scored.taped.items():
            if not _follows(agent, loop, whole.part(at, 1), guide, len(guide) < watched[at]):
                return at
        return None

    parts, suspect = [], None
    try:
        # A policy that changes as it is asked may only keep a log. A copy must show that before the original is used.
        if (is_lone := before is not None and len(whole.seeds) == 1) or has_changed():
            trial = score_on_copy(batches[0], watched, agent)
            if (suspect := first_difference(trial)) is None and is_lone:
                if not has_changed():
                    report(1)
                    return [trial]
                suspect = first_difference(trial)  # again, since only a second episode shows what the first has left
        with closing(score_batches(agent, batches, executor, report, watched)) as run:
            while suspect is None and (scored := next(run, None)):
                parts.append(scored)
                suspect = first_difference(scored)
    except AgentError as error:
        suspect = int((whole.seeds == error.seed).argmax())
    if suspect is None:
        return parts
    reason = _reason(agent, new_loop, whole.part(suspect, 1))
    loop = new_loop(True)
    parts = [batch.score(agent, report, loop.play) for batch in whole.split(min(size, _PLAIN_BATCH))]
    adapter._assume(f"{reason}. So the episodes were played one at a time, in order and in this process")
    return parts


def _watched(whole: SeedBatch, size: int) -> Watched:
    """The first batch's last episode, and others at even steps. A run of many batches affords more of them.

    Most faults show at once, so where a replay is costly beside the run, it covers only the opening of the others.
    """
    count, most = len(whole.seeds), _MOST_TAPED // whole.problem.N
    samples = min(8, 3 + count // size // 8)
    others = _OPENING if count > 1000 and count // size < 8 else most
    return {step * count // samples: min(others, most) for step in range(1, samples)} | {min(size, count) - 1: most}


def _play(agent: object, loop: PlainLoop, episode: SeedBatch, guide: list[Array] | None = None) -> list[Array]:
    with blamed(agent, episode.seeds):
        return [row[0] for row in loop.play(episode.episodes(), episode.seeds, guide).table]


def _follows(agent: object, loop: PlainLoop, episode: SeedBatch, guide: list[Array], is_whole: bool = True) -> bool:
    """Whether, in each state that the controls of `guide` lead to, the loop chooses the same."""
    try:
        played = _play(agent, loop, episode, guide)
    except AgentError:
        return False
    return (len(played) == len(guide) if is_whole else len(played) >= len(guide)) and all(
        np.abs(own - given).max() <= _ROUNDING * np.abs(given).max() + 1e-6
        for own, given in zip(played, guide, strict=False)
    )


def _reason(agent: object, new_loop: NewLoop, episode: SeedBatch) -> str:
    """From playing one episode twice. If it fails alone too, that error is raised."""
    for fresh, reason in ((True, _UNREPEATABLE), (False, _NO_RESET)):
        loop = new_loop(fresh)
        if not _follows(agent, loop, episode, _play(agent, loop, episode)):
            return reason
    return _NOT_ALONE
