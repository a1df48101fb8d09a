"""Reading a controller: what it does, in the basis of circular harmonics."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sync_gym import Problem, UnsupportedProblem, evaluate
from sync_gym._engines import started_episodes
from sync_gym._profile import Profile
from sync_gym._scoring.runner import Runner
from sync_gym._starts import starts_of
from sync_gym._support.checks import Array, whole
from sync_gym.agent import as_agent
from sync_gym.agents.affine import MOMENTS
from sync_gym.agents.greedy import Greedy
from sync_gym.baselines.law import Law
from sync_gym.laws import MAX_ORDER
from sync_gym.seeds import Seeds, refuse_frozen
from sync_gym.state import State

ABLATIONS = ((), ("r",), ("r", "w"), ("r", "w", "v"), MOMENTS)
MAX_SAMPLED = 30_000_000
_SPACING = 0.05
_MIN_STATES = 10


@dataclass
class Behaviour:
    """States along an agent's trajectories, with the unit control it applied at each."""

    phi: Array
    u: Array

    def __getitem__(self, rows: Any) -> "Behaviour":
        return Behaviour(self.phi[rows], self.u[rows])

    @property
    def r(self) -> Array:
        return np.cos(self.phi).mean(axis=1)

    def moments(self) -> Array:
        """Rows of (1, r, w, v, c3, s3)."""
        higher = (wave(k * self.phi).mean(axis=1) for k in (2, 3) for wave in (np.cos, np.sin))
        return np.column_stack([np.ones(len(self.phi)), self.r, *higher])

    def products(self, order: int) -> tuple[Array, Array]:
        """For each state, B B^T and B u, where B holds the mean-free sines, then cosines."""
        grams, overlaps = [], []
        for rows in np.array_split(np.arange(len(self.phi)), 1 + self.phi.size * order // 2**20):
            angles = np.arange(1, order + 1)[:, None] * self.phi[rows, None]
            basis = np.concatenate([np.sin(angles), np.cos(angles)], axis=1)
            basis -= basis.mean(axis=2, keepdims=True)
            grams.append(basis @ basis.mT)
            overlaps.append(np.einsum("skn,sn->sk", basis, self.u[rows]))
        return np.concatenate(grams), np.concatenate(overlaps)


def observe_agent(agent: Any, problem: Problem, seeds: Seeds = "train:200") -> Behaviour:
    """Sample the realized control about every 0.05. Laws get fitted to it, so frozen seeds are refused."""
    agent, chosen = as_agent(agent), refuse_frozen(seeds)
    problem.require_sync("a law read in harmonics")
    if not problem.actuation.is_plain:
        raise UnsupportedProblem("harmonics describe a push on every oscillator; this problem has inputs or a response")
    whole("seeds * N", len(chosen) * problem.N, 1, MAX_SAMPLED // 100)
    size = Profile.of(agent).episodes_per_batch or len(chosen)
    parts = [
        _observe_batch(agent, problem, chosen[first : first + size], first, MAX_SAMPLED * size // len(chosen))
        for first in range(0, len(chosen), size)
    ]
    behaviour = Behaviour(*map(np.concatenate, zip(*parts, strict=True)))
    if len(behaviour.phi) < _MIN_STATES:
        raise ValueError("the agent applied next to no control on these seeds, so there is nothing to read")
    return behaviour


def _observe_batch(agent: Any, problem: Problem, seeds: Array, first: int, most: int) -> tuple[Array, Array]:
    episodes = started_episodes(problem, starts_of(problem, seeds), None, first)
    runner = Runner(agent, episodes, seeds)
    hold, phases, controls = runner.hold or 1, [np.empty((0, problem.N))], [np.empty((0, problem.N))]
    phi = State._of(episodes).phi
    while episodes.status.running.any() and sum(part.size for part in phases) < most:
        before = phi
        runner.run(hold * max(1, round(_SPACING / problem.dt / hold)))
        u, phi = runner.latest_control(), State._of(episodes).phi
        # A direction held over the whole spacing was chosen for the state at its start.
        seen = before if runner.holds_direction and hold * problem.dt >= _SPACING * 0.99 else phi
        kept = episodes.status.running & u.any(axis=1)
        phases.append(seen[kept])
        controls.append(u[kept] / np.linalg.norm(u[kept], axis=1, keepdims=True))
    return np.concatenate(phases), np.concatenate(controls)


def _align(gram: Array, overlap: Array, features: Array, free: Array) -> tuple[Array, Array]:
    """The matrix C, zero outside `free`, whose control B^T C f has the highest mean cosine with u; and each cosine.

    The agent's scale is lost when it saturates the budget, so only directions are compared.
    """
    from scipy.optimize import minimize

    matrix = np.zeros(free.shape)

    def cosines(values: Array) -> tuple[Array, Array]:
        matrix[free] = values
        coefficients = features @ matrix.T
        pushed = np.einsum("skl,sl->sk", gram, coefficients)
        length = np.sqrt((pushed * coefficients).sum(axis=1, keepdims=True).clip(1e-300))
        cosine = (coefficients * overlap).sum(axis=1, keepdims=True) / length
        return cosine[:, 0], (overlap - cosine * pushed / length) / length

    def loss(values: Array) -> tuple[float, Array]:
        cosine, slope = cosines(values)
        return 1 - cosine.mean(), -(slope.T @ features)[free] / len(gram)

    # The linear problem, least control across u for a fixed total along it, is exact for an agent of this form.
    across, weight = gram - overlap[:, :, None] * overlap[:, None, :], 1 / np.sqrt(gram[:, 0, 0] + 1e-12)
    pairs = np.einsum("s,skl,sf,sg->kflg", weight**2, across, features, features, optimize=True)[free][:, free]
    start = np.linalg.solve(pairs + 1e-11 * len(gram) * np.eye(len(pairs)), ((overlap.T * weight) @ features)[free])
    found = minimize(loss, start / np.abs(start).max(), jac=True, method="L-BFGS-B", options={"maxiter": 500})
    cosine = cosines(found.x)[0]
    first, largest = abs(matrix[0, 0]), np.abs(matrix).max()
    return matrix / (first if first > 1e-6 * largest else largest), cosine


class Projection(NamedTuple):
    r: float
    """The mean r of the bin's states."""
    states: int
    sin: Array
    cos: Array
    """Coefficients for k = 1 .. H, scaled so that |a_1| = 1."""
    residual: float
    """The share of the control's power that these coefficients miss."""
    basis_residual: float
    """The share that lies outside the H harmonics, even with coefficients fitted to each state."""


def project(behaviour: Behaviour, order: int = 3, bins: int = 9) -> list[Projection]:
    """The realized control as one harmonic series for each bin of r."""
    whole("order", order, 1, MAX_ORDER)
    whole("states * (2 order)^2", len(behaviour.phi) * 4 * order**2, 1, 4 * MAX_SAMPLED)
    r = behaviour.r
    which = np.digitize(r, np.linspace(0, r.max(), whole("bins", bins, 1, 1000) + 1)[1:-1])
    found = []
    for rows in (which == index for index in range(bins)):
        if rows.sum() >= _MIN_STATES:
            gram, overlap = behaviour[rows].products(order)
            matrix, cosine = _align(gram, overlap, np.ones((len(gram), 1)), np.ones((2 * order, 1), bool))
            inside = np.einsum("sk,skl,sl->s", overlap, np.linalg.pinv(gram, 1e-14, hermitian=True), overlap)
            residuals = (max(0.0, float(1 - share.mean())) for share in (cosine**2, inside))
            found.append(Projection(float(r[rows].mean()), len(gram), matrix[:order, 0], matrix[order:, 0], *residuals))
    return found


def imitate(behaviour: Behaviour, order: int = 3, moments: Sequence[str] = MOMENTS) -> Law:
    """The law, with coefficients affine in `moments`, that is closest to the realized control."""
    law = Law.harmonic(order, moments)
    free = law.free.copy()
    free[0, 0] = True
    return Law(law.architecture, _align(*behaviour.products(order), behaviour.moments(), free)[0], law.free)


class Ablation(NamedTuple):
    moments: Sequence[str]
    law: Law
    mean: float
    share: float
    """Of the agent's gain over greedy; NaN if it has none."""


def ablate(
    agent: Any, problem: Problem, behaviour: Behaviour, order: int = 3, seeds: Seeds = "select"
) -> list[Ablation]:
    """Imitate the agent with ever more moments, and score each law by measured time on the held-out `seeds`."""
    greedy, own = (evaluate(one, problem, seeds).mean for one in (Greedy(), agent))
    rows = []
    for moments in ABLATIONS:
        law = imitate(behaviour, order, moments)
        mean = evaluate(law.agent, problem, seeds).mean
        rows.append(Ablation(moments, law, mean, (greedy - mean) / (greedy - own) if own < greedy else np.nan))
    return rows
