"""Trying a system on a few starts before anything is scored. Most faults found here would be silent later."""

import warnings
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any

import numpy as np

from sync_gym._portable import steps
from sync_gym._portable.equations import Equations
from sync_gym._portable.libraries import NUMPY, Library
from sync_gym._portable.neglect import course, neglected, never_moves, uneven
from sync_gym._portable.roughness import rough_steps, trial_step
from sync_gym._portable.slopes import DEGREES, change_under, rise_along
from sync_gym._portable.traced import numbers_of, stand_in
from sync_gym._starts import parted, starts_of, variables_of, widened
from sync_gym._support.checks import Array, whole
from sync_gym.problem import Problem, ProblemWarning
from sync_gym.systems._instant import Instant, Tensor, Variables
from sync_gym.systems._traits import KURAMOTO, definer, overrides, own_classes, was_written_for
from sync_gym.systems.base import FaultySystem, further_names

MAX_NUMBERS = 100_000_000
"""Limit on the numbers in the variables of all the episodes that run together."""
DIVERGED = {"theta": 1e9, None: 1e30}
"""Past these sizes a phase means nothing, and another variable has run away."""
_BATCH_NUMBERS = 2**23  # with the histories
_STEPS = 8
_ROUNDING = 1e-5  # of an answer's largest entry; it allows for a part in float32
_FLATTEST = 1e-7  # slope of a margin; near it, rounding hides parts of greedy's direction
_MOST_KEPT = 16
Answers = dict[str, dict[str, Array]]
"""For each method, what it returned, by name."""


@dataclass
class Findings:
    sample: dict[str, Array]
    """A few episodes' variables, some steps after their start, where a push acts. They show each shape and kind."""
    histories: dict[str, Array]
    """The same for the histories, whose values are not kept."""
    observation_size: int
    measures: tuple[str, ...]
    """Their names, in the order of the sums."""
    normals: int
    """Those that one step's noise takes. It is 0 without noise."""
    runs_on_numpy: bool
    is_periodic: bool
    """Adding 2 pi to a phase changes nothing."""
    rough_steps: list[str]
    """Cautions about `dt`."""
    unused: Callable[[], list[str]]
    """The push, or fields that the problem sets, where they change nothing. That takes long to be sure of."""
    never_moves: Callable[[str], bool]
    """Of the "phases" or the "signal"."""
    discards_phases: bool
    """`after_step` sets the phases anew, whatever they were."""
    starts_at_goal: bool
    """The goal holds at each of the trial starts."""
    is_flat: bool
    """Greedy must find the margin's slope, and a push gives it none."""
    later: dict[Hashable, Any] = field(default_factory=dict)
    """What others found out about this system when they first needed it."""

    @property
    def numbers(self) -> int:
        """In one episode's variables, with its histories."""
        return sum(value[0].size for value in (self.sample | self.histories).values())

    def episodes_in_a_batch(self, library: Library) -> int:
        moving = sum(value[0].size for value in self.sample.values())
        return max(
            1, min(max(library.batch_numbers // moving, library.fewest_episodes), _BATCH_NUMBERS // self.numbers)
        )


_found: dict[tuple[str, type], Findings] = {}


def examined(problem: Problem, library: Library = NUMPY) -> Findings:
    """On NumPy, which compiles nothing; or on `library`, for a system that is written for that one alone."""
    if findings := problem._memo.get(Findings):
        return findings
    if (findings := _found.get(key := (repr(problem._described), type(problem.system)))) is None:
        try:
            findings = _examine(Equations(problem, NUMPY))
        except FaultySystem:
            if library.arrays == "numpy":
                raise
        findings = findings or _examine(Equations(problem, library))
        if len(_found) >= _MOST_KEPT:
            _found.clear()
        _found[key] = findings
    problem._memo[Findings] = findings  # callers that name no library must still find it
    return findings


def grave_cautions(problem: Problem) -> Iterator[str]:
    """Those that spoil training too, and so are given when an environment is made."""
    if problem.goal == "none" and not problem._has_cost:
        yield "there is no goal and no cost, so every agent scores t_max; give the system a cost"
    if problem.system is not None:
        findings, name = examined(problem), type(problem.system).__name__
        yield from findings.rough_steps
        if problem._aims_at_r and findings.never_moves("phases"):
            yield f"the goal is set by r, but the equations of {name} never move its phases; override phases, or margin"


def warn_before_training(problem: Problem) -> None:
    for text in grave_cautions(problem):
        warnings.warn(text, ProblemWarning, stacklevel=3)


def own_observation(problem: Problem) -> str:
    """What a system shows in place of the usual observation or beside it, in words. Empty if nothing."""
    if overrides(system := problem._system, "observe"):
        return f"the observation of {definer(system, 'observe').__name__}"
    variables = examined(problem).sample if overrides(system, "start", "after_start") else ()
    further = further_names(system, dict(variables))
    return f"the phases and {', '.join(further)}" if further else ""


def has_diverged(name: str, values: Array) -> Array:
    """For each row."""
    sizes = np.abs(values.reshape(len(values), -1)).max(axis=1, initial=0)
    return np.asarray(~(sizes <= DIVERGED.get(name, DIVERGED[None])))


def require_priced(equations: Equations, prices: Array, measures: tuple[str, ...], where: str) -> None:
    """For one episode's `Equations.prices`, or their sums."""
    if not np.isfinite(prices[0]):
        how = "negative" if prices[0] < 0 else "NaN or inf"
        raise equations.fault("cost", f"is {how}{where}; a cost must be finite and at least 0")
    if not np.isfinite(prices).all():
        raise equations.fault("measures", f'gave NaN or inf for "{measures[np.isfinite(prices[1:]).argmin()]}"{where}')


def measures_of(problem: Problem) -> tuple[str, ...]:
    return examined(problem).measures if overrides(problem._system, "measures") else ()


def trial_starts(equations: Equations) -> dict[str, Array]:
    problem = equations.problem
    first = variables_of(problem, starts_of(problem, [0]))
    whole("the numbers in one episode's variables", sum(value.size for value in first.values()), 0, MAX_NUMBERS // 4)
    starts = starts_of(problem, range(4 if problem.N == 3 else 3))  # B = N could hide a fault
    variables = variables_of(problem, starts)
    for name, value in first.items():
        if name in ("theta", *starts.further) and not np.array_equal(value[0], variables[name][0]):
            raise equations.fault("start", "gives another start each time for one seed; draw only from rng")
        if not _agree({name: value}, {name: variables[name][:1]}):
            raise equations.fault("after_start", f'gives another "{name}" for an episode alone than in a batch')
    return variables


def _examine(equations: Equations) -> Findings:
    problem, library, rng = equations.problem, equations.library, np.random.default_rng(0)
    sample, trials = trial_starts(equations), []
    with library.working(), np.errstate(all="ignore"):
        v = steps.budget(problem.actuation, _trial_directions(problem, rng, len(sample["omega"])), True)
        u = steps.push(problem, sample, v)
        starts, first_margins = sample, check_rows(equations, sample, u)["margin"][""]
        first = library.instant(parted(equations.system, sample)[0])
        for prices in library.host(equations.prices(first, library.array(u))):
            require_priced(equations, prices, equations.measured or (), " at a trial start")
        for _ in range(0 if problem._has_only(KURAMOTO) else _STEPS):
            after, trial = trial_step(equations, sample, u)
            trials.append(trial)
            sample = {name: value.astype(after[name].dtype, copy=False) for name, value in sample.items()}
            if any(has_diverged(name, value).any() for name, value in after.items()):
                break  # the episodes that are scored will say so, with their own seeds
            sample = after
        if (is_users := bool(own_classes(equations.system))) and not _feels_push(equations, sample):
            sample = widened(_where_pushed(equations, starts, u) or sample, sample)
        answers = check_rows(equations, sample, u)
        is_periodic, discards_phases = (
            _about_theta(equations, sample, u, answers, rng) if "theta" in sample else (False, False)
        )
        cautions = list(rough_steps(problem, trials)) if trials else []
        is_flat = not has_ascent(equations) and _is_flat(equations, sample, u)
    sample, histories = parted(equations.system, sample)
    return Findings(
        sample,
        {name: np.broadcast_to(np.zeros((), value.dtype), value.shape) for name, value in histories.items()},
        answers["observe"][""].shape[1],
        measures=tuple(answers["measures"]),
        normals=sum(share[0].size for share in answers["diffusion"].values()) if problem.noise else 0,
        runs_on_numpy=library.name == "numpy",
        is_periodic=is_periodic,
        rough_steps=cautions,
        unused=cache(partial(neglected, equations, u)) if is_users else list,  # ours refuse what they would ignore
        never_moves=cache(partial(never_moves, equations, u)) if is_users else lambda _: False,
        discards_phases=discards_phases,
        starts_at_goal=bool(problem.objective._is_met(first_margins).all()),
        is_flat=is_flat,
    )


def _trial_directions(problem: Problem, rng: np.random.Generator, count: int) -> Array:
    """Each input that has one side only is turned to that side, so that it pushes."""
    directions, (low, high) = rng.standard_normal((count, problem.actuation.size)), problem.actuation._box
    return np.where(low == 0, abs(directions), np.where(high == 0, -abs(directions), directions))


def _about_theta(
    equations: Equations, sample: dict[str, Array], u: Array, own: Answers, rng: np.random.Generator
) -> tuple[bool, bool]:
    """`is_periodic` and `discards_phases`. `own` are the answers for `sample`; their angles are overwritten."""
    shifts = 2 * np.pi * rng.integers(-3, 4, u.shape), 0.3 * rng.standard_normal(u.shape)
    turned, kicked = (_answers(equations, sample | {"theta": sample["theta"] + shift}, u) for shift in shifts)
    for answers in (own, turned, kicked):
        for angles, name in ((answers["after_step"], "theta"), (answers["phases"], "")):
            angles[name] = np.exp(1j * angles[name])
    return all(_agree(own[method], turned[method]) for method in own), _agree(own["after_step"], kicked["after_step"])


def _is_flat(equations: Equations, sample: dict[str, Array], u: Array) -> bool:
    library = equations.library
    state = library.instant(parted(equations.system, sample)[0])
    for degree in DEGREES:
        change = change_under(equations, state, library.array(u), degree)
        size = max((np.abs(library.host(value)).max(initial=0) for value in change.values()), default=0)
        if not (np.abs(library.host(rise_along(equations, state, change))) <= _FLATTEST * size).all():
            return False
    return bool(u.any())


def _feels_push(equations: Equations, variables: Mapping[str, Array]) -> bool:
    library = equations.library
    state = library.instant(parted(equations.system, variables)[0])
    change = change_under(equations, state, library.array(uneven(variables) + 2), 1)
    return any(library.host(value).any() for value in change.values())


def _where_pushed(equations: Equations, starts: dict[str, Array], u: Array) -> dict[str, Array] | None:
    """The first state in which a push acts. A system may take one only now and then."""
    with suppress(FaultySystem):  # the episodes that are scored will say so, with their own seeds
        for now in course(equations, starts, u):
            if any(has_diverged(name, value).any() for name, value in parted(equations.system, now)[0].items()):
                break
            if _feels_push(equations, now):
                return now
    return None


def _jumped(equations: Equations, state: Instant, histories: Mapping[str, Array]) -> dict[str, Tensor]:
    """`after_step`, with the histories' rows in another order and a stranger's among them. Each is summed up."""
    library, count = equations.library, len(state["omega"])
    row = np.arange(count, 0, -1)
    shuffled = library.instant({name: value[[0, *(row - 1)]] for name, value in histories.items()})
    after, written = equations.after_step(state, shuffled, library.array(row))
    sums = {}
    for name, value in written.items():
        flat = library.host(value).reshape(count + 1, -1)
        if not np.array_equal(flat[0], histories[name][0].ravel()):
            raise equations.fault("after_step", f'changes "{name}" outside the rows state["row"]')
        sums[name] = (flat @ np.linspace(1, 2, flat.shape[1]))[row]
    return after | sums


def _answers(equations: Equations, variables: Mapping[str, Array], u: Array) -> Answers:
    """Only `after_step` may change its arguments."""
    library, (variables, histories) = equations.library, parted(equations.system, variables)
    calls: dict[str, Callable[[Instant, Any], Variables]] = {
        "phases": lambda state, _: {"": equations.for_each_node("phases", state)},
        "signal": lambda state, _: {"": equations.for_each_node("signal", state)},
        "rate": equations.rate,
        "cost": lambda state, push: {"": equations.cost(state, push)},
        "measures": equations.measures,
        "margin": lambda state, _: {"": equations.margin(state)},
        "observe": lambda state, push: {"": equations.observe(state, 0 * push[:, 0])},
        "after_step": lambda state, _: _jumped(equations, state, histories),
    }
    if has_ascent(equations):
        calls["ascent"] = lambda state, _: {"": equations.for_each_node("ascent", state)}
    if equations.problem.noise:
        calls["diffusion"] = lambda state, _: equations.diffusion(state)
    answers = {}
    for method, call in calls.items():
        state, push = (
            library.instant({name: value.copy() for name, value in variables.items()}),
            library.array(u.copy()),
        )
        answers[method] = {name: library.host(value) for name, value in call(state, push).items()}
        pairs = {"u": (u, push)} | {
            f'state["{name}"]': (value, state.get(name, np.nan)) for name, value in variables.items()
        }
        for name, (before, after) in pairs.items() if method != "after_step" else ():
            if not np.array_equal(before, library.host(after)):
                raise equations.fault(method, f"changes {name}, which RK4 uses again; write a = a + b for a += b")
    return answers


def has_ascent(equations: Equations) -> bool:
    """Whether the system's `ascent` was written for its `rate` and its `margin`."""
    return equations.problem.goal != "none" and was_written_for(equations.system, "ascent", "rate", "margin", "phases")


def _agree(first: Mapping[str, Array], second: Mapping[str, Array]) -> bool:
    return first.keys() == second.keys() and all(
        value.shape == second[name].shape
        and np.allclose(value, second[name], 0, _ROUNDING * np.abs(np.nan_to_num(value)).max(initial=0) + 1e-10, True)
        for name, value in first.items()
    )


def check_rows(equations: Equations, variables: Mapping[str, Array], u: Array) -> Answers:
    """Each method must answer for an episode alone as it does for that episode in a batch. Returns the answers."""
    together, again = _answers(equations, variables, u), _answers(equations, variables, u)
    for method in together:
        if not _agree(together[method], again[method]):
            cause = "answers one state differently each time; it may not draw random numbers or remember earlier calls"
            raise equations.fault(method, cause)
    for row in range(len(u)):
        alone = _answers(equations, {name: value[row : row + 1] for name, value in variables.items()}, u[row : row + 1])
        for method, answer in together.items():
            if not _agree({name: value[row : row + 1] for name, value in answer.items()}, alone[method]):
                raise equations.fault(
                    method,
                    "mixes the episodes of a batch: it answers otherwise for one row alone. The first axis runs over "
                    "the episodes, so give each sum, mean or max an axis, such as axis=-1"
                    + ', and index a history by state["row"]'
                    * bool(equations.system.histories),
                )
    return together


def moves_the_start(problem: Problem, name: str) -> bool:
    """Whether a start depends on this number."""
    if problem.burn_in:
        return name != "P"
    if not overrides(problem._system, "start", "after_start"):
        return False
    value = numbers_of(problem)[name]
    try:
        trials = [stand_in(problem, {name: one}) for one in (value, 0.99 * value + 1e-3)]
        first, second = (variables_of(trial, starts_of(trial, [0])) for trial in trials)
    except ValueError:
        return False
    return not all(np.array_equal(first[name], second[name]) for name in first)
