"""What the claims share: a check, the paper's table, and measurements that are made once."""

import csv
import math
from dataclasses import dataclass, field, replace
from functools import cache
from importlib import import_module
from importlib.resources import files
from pathlib import Path
from typing import Any, NamedTuple

from sync_gym import Problem, Result, evaluate, get_num_threads
from sync_gym._command.options import ProblemOptions
from sync_gym.agents import make_agent
from sync_gym.agents.constants import data_file

SIZES = (3, 4, 10, 20, 50, 100)
NETWORK = "learned-paper"
"""The paper's network, trained with the paper's own settings. The board's `learned` has a longer third stage."""
_PAPERS_SETTINGS: dict[str, Any] = {
    "N": [10],
    "horizon": 3.0,
    "delta": 0.02,
    "tau": 0.02,
    "batch": 32,
    "tune_rate": 1e-4,
}


class Chance(NamedTuple):
    """The range over which one source of chance moves our figure."""

    source: str
    low: float
    high: float


@dataclass(frozen=True)
class Check:
    """The paper's figure beside ours. It holds if `low <= ours <= high`."""

    what: str
    paper: str
    ours: float
    tolerance: str
    low: float
    high: float
    cause: str = ""
    """A cause that was tested, shown only if the check fails. Or why the two figures cannot be compared."""
    comparable: bool = True
    chances: tuple[Chance, ...] = ()

    @property
    def holds(self) -> bool:
        return self.low <= self.ours <= self.high

    @property
    def is_within_chance(self) -> bool:
        """The paper's own figure lies in one of the ranges. The tolerance adds nothing to them."""
        return any(one.low <= float(self.paper) <= one.high for one in self.chances)


def near(what: str, paper: float, ours: float, within: float, cause: str = "") -> Check:
    return replace(between(what, paper, paper, ours, within, cause), paper=f"{paper:g}")


def between(what: str, low: float, high: float, ours: float, within: float, cause: str = "") -> Check:
    ends = low - within - 1e-12, high + within + 1e-12
    return Check(what, f"{low:g} to {high:g}", float(ours), f"+-{within:.2g}", *ends, cause)


def at_most(what: str, paper: float, ours: float, limit: float, cause: str = "") -> Check:
    return Check(what, f"{paper:g}", float(ours), f"<= {limit:g}", -math.inf, limit, cause)


def at_least(what: str, paper: float, ours: float, limit: float, cause: str = "") -> Check:
    return Check(what, f"{paper:g}", float(ours), f">= {limit:g}", limit, math.inf, cause)


def not_comparable(what: str, paper: float, ours: float, reason: str) -> Check:
    return Check(what, f"{paper:g}", float(ours), "", -math.inf, math.inf, reason, comparable=False)


def near_excess(what: str, paper: float, ours: float, cause: str = "") -> Check:
    """For ratios near 1, where the excess over 1 is what is claimed. It must be within a fifth of the paper's."""
    return near(f"{what}, excess over 1, %", round(100 * (paper - 1), 6), 100 * (ours - 1), 20 * (paper - 1), cause)


@cache
def paper_table() -> dict[tuple[str, int], dict[str, float]]:
    lines = files("sync_gym.benchmarks").joinpath("data/paper_table.csv").read_text().splitlines()
    rows = csv.DictReader(lines)
    return {(row.pop("agent"), int(row.pop("N"))): {key: float(value) for key, value in row.items()} for row in rows}


@dataclass
class Lab:
    """Laws are fitted on `fit_seeds` and measured on the frozen block."""

    folder: Path
    quick: bool = False
    retrain: bool = False
    _results: dict[tuple[str, Problem], Result] = field(default_factory=dict)
    _trained: set[str] = field(default_factory=set)
    training_seed: int = 0
    """Of NETWORK and of `learned`."""

    @property
    def fit_seeds(self) -> str:
        return "train:200" if self.quick else "train"

    def result(self, name: str, problem: Problem) -> Result:
        """A named agent on the frozen block."""
        if (key := (self._file_name(name), problem)) not in self._results:
            self._results[key] = evaluate(self.agent(name), problem)
        return self._results[key]

    def _file_name(self, name: str) -> str:
        return f"{name}-{self.training_seed}" if self.training_seed and name in (NETWORK, "learned") else name

    def mean(self, agent: Any, problem: Problem) -> float:
        return (self.result(agent, problem) if isinstance(agent, str) else evaluate(agent, problem)).mean

    def gain(self, agent: Any, problem: Problem) -> float:
        """Percent below greedy."""
        return 100 * (1 - self.mean(agent, problem) / self.mean("greedy", problem))

    def share(self, agent: Any, N: int) -> float:
        """The agent's gain, as a percentage of the gain of the paper's network in its table."""
        greedy, network = (paper_table()[name, N]["mean"] for name in ("greedy", "learned"))
        return self.gain(agent, Problem(N=N)) / (1 - network / greedy)

    def agent(self, name: str) -> Any:
        """A shipped agent; `learned-h1` and `learned-h2` are NETWORK at lower orders. With `retrain`, a fresh one."""
        if name == "harmonic-paper":  # the only constants that it gives for one N, which is 10
            return make_agent("harmonic", a2=0.65, a3=-0.25)
        file = self._file_name(name)
        if not (self.retrain and name.startswith(("learned", "ppo", "affine"))):
            return make_agent(data_file(f"{file}.safetensors") if file.startswith("learned-") else name)
        path = self.folder / f"{file}.safetensors"
        if file not in self._trained:
            recipe = import_module("sync_gym.baselines." + {"affine": "law", "ppo": "ppo"}.get(name, "learned"))
            order = int(name[-1]) if name.startswith("learned-h") else 3
            sizes = {"problem": ProblemOptions(N=[3, 6, 100])} if name == "affine" else {}
            seed = self.training_seed if file != name else 0
            config = recipe.Config(out=path, order=order, seed=seed, threads=get_num_threads(), **sizes)
            if name.startswith("learned-"):
                config = replace(config, tune_steps=min(config.tune_steps, 500), **_PAPERS_SETTINGS)
            recipe.main(config)
            self._trained.add(file)
        return make_agent(path)
