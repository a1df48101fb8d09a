"""Networks, noise and the tracks, on one core. `measure` runs this module in a process that is held to that core."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from sync_gym import ENV_ID, Problem, functional, get_track
from sync_gym._engines import started_episodes
from sync_gym._scoring.runner import Runner
from sync_gym._starts import Drawn, starts_of
from sync_gym._support.checks import Array
from sync_gym.agents.greedy import Greedy
from sync_gym.benchmarks.speed._one_core import on_one_core
from sync_gym.benchmarks.speed.peers import eager
from sync_gym.benchmarks.speed.races import Race, installed
from sync_gym.benchmarks.speed.timing import best_seconds, peak_flops, read_bandwidth
from sync_gym.network import named_graph
from sync_gym.systems._traits import KURAMOTO
from sync_gym.tracks import TRACKS

_AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma,+bmi,+bmi2,+sse4.2,+popcnt"}
_HELD_FLOPS = 62
"""For each oscillator and step, without the neighbours: 12 at each stage, and 14 to end the step."""
_NOISE_FLOPS = 55
"""For each normal, rejected words and the rotation included."""


class Path(NamedTuple):
    """Ten RK4 steps of some environments under held random actions."""

    kind: str
    N: int
    episodes: int

    @property
    def name(self) -> str:
        return f"{self.kind}, {self.episodes} episode{'s' * (self.episodes > 1)}"

    def problem(self) -> Problem:
        endless: dict[str, Any] = {"r_target": 1 - 1e-12, "t_max": 100_000.0}
        if self.kind == "dense":
            return Problem(coupling=np.random.default_rng(0).random((self.N, self.N)), **endless)
        if self.kind == "sparse":
            return Problem(coupling=named_graph("small-world", self.N), normalization="degree", **endless)
        return Problem(N=self.N, noise=0.3, **endless)


PATHS = (
    Path("dense", 94, 256),
    *(Path("dense", N, episodes) for episodes in (64, 1) for N in (512, 1000)),
    Path("sparse", 100_000, 1),
    Path("noisy", 100, 256),
)


def _peers(path: Path, problem: Problem, theta: Array, u: Array) -> Iterator[tuple[str, str, Callable[[], Any]]]:
    """Each peer in each of its settings, as a function that takes ten steps. That returns one that gives the phases."""
    matrix: Any = problem.coupling and problem.edge_gain * problem.coupling.matrix
    matrix = matrix.toarray() if path.kind == "dense" else matrix

    def run(steps: Any, arrays: list[Any], axis: int, **options: Any) -> Any:
        x, y = map(np.asarray, steps(*arrays, steps=10, axis=axis, noise=problem.noise, **options))
        return lambda: np.arctan2(y, x) if axis else np.arctan2(y, x).T

    for axis, stacked in product((0,) if path.kind == "sparse" else (0, 1), (False, True)):
        arrays = [np.ascontiguousarray(part if axis else part.T) for part in (np.cos(theta), np.sin(theta), u)]
        arrays.append(matrix.T.copy() if axis and path.kind == "dense" else matrix)
        tuning = f"layout {('(N, B)', '(B, N)')[axis]}"
        products = f", {'one product' if stacked else 'two products'}" * (matrix is not None)
        if matrix is not None or not stacked:
            name = "SciPy" if path.kind == "sparse" else "NumPy"
            yield name, tuning + products, partial(run, eager.held_steps, arrays, axis, stacked=stacked)
        if installed("jax") and path.kind != "sparse":
            from sync_gym.benchmarks.speed.peers import jitted

            generator, placed = "rbg" if stacked else "threefry2x32", jitted.jax.device_put(arrays)
            steps = partial(run, jitted.held_steps, placed, axis, stacked=stacked, generator=generator)
            yield "JAX", tuning + (products or f", {generator}"), steps


def _share(path: Path, problem: Problem, ns: float, peak: float, budget: float) -> str:
    """A lone episode uses each weight only twice, so reading the weights bounds it. Arithmetic bounds the others."""
    edges = problem.coupling.edges / path.N if problem.coupling else 0
    if path.episodes > 1:
        return f"{(_HELD_FLOPS + 16 * edges + _NOISE_FLOPS * (problem.noise > 0)) / ns / peak * 1e9:.0%} of peak"
    size = 8 * path.N if path.kind == "dense" else 12 * edges + 100  # bytes that a stage touches for each node
    return f"{4 * size / ns * 1e9 / read_bandwidth(int(size * path.N), budget):.0%} of bandwidth"


def race_path(path: Path, budget: float, with_peers: bool = True) -> tuple[float, list[Race]]:
    """Our cost in nanoseconds for each oscillator and step, and a race with each peer at its best setting."""
    problem, work = path.problem(), path.N * path.episodes * 10 / 1e9
    lone = path.episodes == 1
    env: Any = gym.make(ENV_ID, problem=problem) if lone else gym.make_vec(ENV_ID, path.episodes, problem=problem)
    env.reset(seed=100_000)
    env.action_space.seed(0)
    theta, ours = np.atleast_2d(env.unwrapped.theta), partial(env.step, actions := env.action_space.sample())
    ours()
    after, u = np.atleast_2d(env.unwrapped.theta), functional.budget(problem, np.atleast_2d(actions).astype(float))
    settings = list(_peers(path, problem, theta, u)) if with_peers else []
    seconds = best_seconds([run for _, _, run in settings], budget / 8)
    best = {settings[index][0]: settings[index] for index in np.argsort(seconds)[::-1]}
    our_cost, *costs = np.array(best_seconds([ours, *(run for _, _, run in best.values())], 3 * budget)) / work
    races = []
    for (name, tuning, run), cost in zip(best.values(), costs, strict=True):
        gaps = np.angle(np.exp(1j * (run()() - after)))
        # Another generator draws other noise, so the two differ by the sum of both.
        agrees = abs(gaps.std() - problem.noise * 0.1**0.5) < 0.03 * problem.noise * 0.1**0.5 + 1e-9
        races.append(Race(path.name, path.N, name, tuning, our_cost, cost, bool(agrees and abs(gaps.mean()) < 0.01)))
    return our_cost, races


def _roll_out(problem: Problem, seeds: Array, starts: Drawn) -> float:
    """Greedy's oscillator steps, in billions."""
    episodes = started_episodes(problem, starts, None)
    Runner(Greedy(), episodes, seeds).run(problem.max_steps)
    return float(episodes.status.steps.sum() * problem.N / 1e9)


def greedy_costs(problems: dict[str, Problem], budget: float) -> dict[str, float]:
    """The starts are drawn beforehand, so that no track is charged for seeding its generators."""
    runs = []
    for problem in problems.values():
        seeds = np.arange(100_000, 100_000 + 12_800 // problem.N)
        runs.append(partial(_roll_out, problem, seeds, starts_of(problem, seeds)))
    works = [run() for run in runs]
    return dict(zip(problems, np.divide(best_seconds(list(runs), budget), works).tolist(), strict=True))


def _blas(budget: float) -> str:
    """A BLAS that does not know the processor falls back on slow kernels, and would flatter us."""
    square = np.random.default_rng(0).random((1000, 1000))
    turns = [
        (2e9 / best_seconds([lambda: square @ square], budget / 4)[0], peak_flops(1, budget / 4)) for _ in range(8)
    ]
    rate, peak = np.max(turns, axis=0)
    share = rate / peak
    kernels = ""
    if installed("threadpoolctl"):
        from threadpoolctl import threadpool_info

        kernels = next((f" ({one['architecture']} kernels)" for one in threadpool_info() if "architecture" in one), "")
    return (
        f"NumPy's BLAS{kernels} multiplies large matrices at {share:.0%} of one core's peak of {peak / 1e9:.0f} GFLOP/s"
    )


def _core_problems() -> dict[str, Problem]:
    problems = {f"{name}, N = 100": track.problem() for name, track in TRACKS.items()}
    problems = {name: problem for name, problem in problems.items() if problem._has_only(KURAMOTO)}
    return problems | {f"{name}, N = 10": get_track(name).problem(10) for name in ("paper", "noisy")}


def _measure_here(budget: float, with_peers: bool) -> dict[str, Any]:
    peak, found = peak_flops(1, budget), {path: race_path(path, budget, with_peers) for path in PATHS}
    report: dict[str, Any] = {"costs": {f"{path.name}, N = {path.N:,}": found[path][0] for path in PATHS}}
    report["costs"] |= {f"greedy on {name}": ns for name, ns in greedy_costs(_core_problems(), 3 * budget).items()}
    if with_peers:
        shares = [_share(path, path.problem(), found[path][0], peak, budget / 4) for path in PATHS]
        report |= {"races": [race for path in PATHS for race in found[path][1]], "blas": _blas(budget)}
        report["shares"] = dict(zip(report["costs"], shares, strict=False))
    return report


def measure(budget: float, avx2_alone: bool = False) -> dict[str, Any]:
    """Our "costs" by name; and unless `avx2_alone`, the "races", our "shares" of the machine, and a word on "blas"."""
    return dict(on_one_core(_measure_here, budget, not avx2_alone, **(_AVX2 if avx2_alone else {})))
