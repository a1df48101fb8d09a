"""Scoring on seeds that nobody has seen. An agent can tell a seed from its start, and so look up what it learned."""

import secrets
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from sync_gym._support.checks import Array
from sync_gym.benchmarks.board.entrants import Entrant, parse_entrant
from sync_gym.benchmarks.board.results import Row
from sync_gym.benchmarks.board.scoring import Contest
from sync_gym.seeds import BLOCKS

_CHANCE = 1e-4
_RESAMPLES = 49_999
_SUSPECT = 2.5  # standard errors, below which the permutations are spared


def _first_seed() -> int:
    return 2**61 + secrets.randbits(61)


def try_fresh_seeds(row: Row, contest: Contest, entrant: Entrant, executor: Executor | None) -> tuple[str, bool]:
    """What fresh seeds give, and whether that agrees with `row`, which was scored in `contest`."""
    if contest.theta0 is not None:
        return "no fresh seeds, since the starts come from a file", True
    count = len(contest.seeds)
    fresh = replace(contest, seeds=_first_seed() + np.arange(max(count, min(25 * count, 200))))
    again = fresh.score(entrant, executor=executor)
    where = f"the fresh seeds {fresh.protocol.seeds}"
    if not again.scored:
        return f"it fails on {where}: {again.note}", False
    times = np.concatenate([row.scores, again.scores])
    greedy = np.concatenate([one.score(parse_entrant("greedy"), executor=executor).scores for one in (contest, fresh)])
    # What is left after a fit to greedy's times varies far less between seeds, and so shows a smaller advantage.
    slope = np.cov(times, greedy)[0, 1] / greedy.var(ddof=1) if np.ptp(greedy) else 0.0
    # A block is fixed, and its luck is no agent's fault. Other seeds may have been picked because they are easy.
    is_block = contest.protocol.seeds.partition(":")[0] in BLOCKS
    is_worse = any(_is_worse(one[:count], one[count:]) for one in (times - slope * greedy, *[times] * (not is_block)))
    return f"{again.scores.mean():.4f} on {where}" + ", which is worse than chance allows" * is_worse, not is_worse


def _is_worse(claimed: Array, fresh: Array) -> bool:
    """By a permutation test, which holds for few seeds and for times with many misses too."""
    from scipy.stats import permutation_test

    error = np.concatenate([claimed, fresh]).std() * (1 / len(claimed) + 1 / len(fresh)) ** 0.5
    if fresh.mean() - claimed.mean() <= _SUSPECT * error + 1e-9:
        return False
    found = permutation_test(
        (claimed, fresh),
        lambda first, _, axis: first.mean(axis=axis),
        n_resamples=_RESAMPLES,
        batch=max(1, 2_000_000 // len(fresh)),
        alternative="less",
        rng=0,
    )
    return bool(found.pvalue <= _CHANCE)
