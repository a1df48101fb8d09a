"""Seed blocks, and the start that each seed stands for."""

import re
from collections.abc import Iterable, Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from sync_gym._starts import drawn_starts, starts_of
from sync_gym._support.checks import Array
from sync_gym.problem import Problem

BLOCKS = {"train": range(800), "select": range(800, 1000), "frozen": range(20000, 25000)}
MAX_SEEDS = 10_000_000
Seeds = str | Iterable[int]


def parse_seeds(seeds: Seeds) -> Array:
    """Seeds from integers, or from text: `frozen`, `frozen:500` (its first 500), `0-99` (inclusive), `1,5,9`."""
    if isinstance(seeds, str):
        ranges = [_parse_range(part.strip()) for part in seeds.split(",")]
    elif isinstance(seeds, range):
        ranges = [seeds]
    else:
        return _listed(seeds)
    _check_count(sum(len(part[: MAX_SEEDS + 1]) for part in ranges))
    for part in ranges:
        if part and not 0 <= min(part[0], part[-1]) <= max(part[0], part[-1]) < 2**63:
            raise ValueError(f"seeds must be between 0 and 2**63 - 1, got {seeds!r}")
    return np.concatenate([np.arange(p.start, p.stop, p.step, dtype=np.int64) for p in ranges])


def _parse_range(text: str) -> range:
    name, colon, count = text.partition(":")
    if name in BLOCKS and not colon:
        return BLOCKS[name]
    if name in BLOCKS and count.isdecimal() and 0 < int(count) <= len(BLOCKS[name]):
        return BLOCKS[name][: int(count)]
    match = re.fullmatch(r"(\d+)(?:-(\d+))?", text)
    if match and int(match[1]) <= int(match[2] or match[1]):
        return range(int(match[1]), int(match[2] or match[1]) + 1)
    raise ValueError(
        f"bad seed range {text!r}: use {', '.join(BLOCKS)}, a block's first seeds as in frozen:500, "
        "FIRST-LAST with FIRST <= LAST, or a list such as 1,5,9"
    )


def _listed(seeds: Any) -> Array:
    if not isinstance(seeds, Iterable):
        raise ValueError(f"seeds must be a sequence such as range(100) or a block's name, got {seeds!r}")
    array = np.asarray(seeds if isinstance(seeds, np.ndarray) else list(islice(seeds, MAX_SEEDS + 1)))
    _check_count(array.size)
    if array.ndim != 1 or array.dtype.kind not in "iu" or array.min() < 0 or array.max() >= 2**63:
        raise ValueError("seeds must be a flat sequence of integers between 0 and 2**63 - 1")
    return array.astype(np.int64)


def _check_count(count: int) -> None:
    if count == 0:
        raise ValueError("seeds is empty")
    if count > MAX_SEEDS:
        raise ValueError(f"the number of seeds is past the limit of {MAX_SEEDS:,}")


def format_seeds(seeds: Array) -> str:
    """Text that `parse_seeds` turns back into `seeds`."""
    runs = np.split(seeds, np.flatnonzero(np.diff(seeds) != 1) + 1)
    text = ",".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs)
    for name, block in BLOCKS.items():
        if len(runs) == 1 and seeds[0] == block.start and len(seeds) <= len(block):
            return name if len(seeds) == len(block) else f"{name}:{len(seeds)}"
    return text


def refuse_frozen(seeds: Seeds) -> Array:
    """`parse_seeds` for anything that fits or chooses."""
    array = parse_seeds(seeds)
    frozen = BLOCKS["frozen"]
    if ((array >= frozen.start) & (array < frozen.stop)).any():
        raise ValueError(
            f"seeds {frozen.start}-{frozen.stop - 1} are the frozen block: nothing may be trained or chosen on them"
        )
    return array


class Starts(NamedTuple):
    theta: Array
    omega: Array
    """With `omega_mean`. Shape (B, 0) where all oscillators have just that frequency."""
    noise_key: Array


def draw_starts(problem: Problem, generators: Sequence[np.random.Generator]) -> Starts:
    """One start from each generator: the phases, then any frequencies, then the key of any noise."""
    return Starts(*drawn_starts(problem, generators)[:3])


def seeded_starts(problem: Problem, seeds: Seeds) -> Starts:
    return Starts(*starts_of(problem, parse_seeds(seeds))[:3])
