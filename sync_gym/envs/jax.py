"""The environment as pure JAX functions, for training without leaving the accelerator."""

import math
import numbers
import warnings
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np
from gymnasium import spaces

from sync_gym._engines import choose_engine
from sync_gym._portable import drawn, steps, traced
from sync_gym._portable.episodes import PortableEpisodes
from sync_gym._portable.equations import Equations
from sync_gym._portable.examination import DIVERGED, MAX_NUMBERS, examined, moves_the_start, warn_before_training
from sync_gym._portable.jax_library import Jax
from sync_gym._portable.jax_loops import kept
from sync_gym._portable.loops import Carry, is_running, judged, stepped
from sync_gym._portable.numba_library import Numba
from sync_gym._starts import Drawn, parted, starts_of, variables_of, widened
from sync_gym._support.checks import Array, finite, require, whole
from sync_gym.envs._graph import GraphView, of_one
from sync_gym.envs.observations import phase_space
from sync_gym.envs.registration import interface_of, problem_from, split_task
from sync_gym.family import Family
from sync_gym.network import MAX_EDGES
from sync_gym.problem import Problem, ProblemWarning, UnsupportedProblem
from sync_gym.sensors import Sensor
from sync_gym.systems._instant import Instant, Tensor, Variables
from sync_gym.systems.base import MeanField, System

require("jax", "jax")

import jax  # noqa: E402
import jax.numpy as jnp  # noqa: E402

from sync_gym._lanes.jax_trigonometry import with_fast_sines  # noqa: E402

__all__ = ["Box", "Env", "EnvParams", "EnvState", "make"]

_FIRST_SEED = 2**40  # of the pool of starts, far above every block
_POOL_STARTS, _POOL_NUMBERS = 2**12, 2**24
_SHOWN = f"{drawn.PREFIX}shown."  # before the parts of a graph observation that do not move


@dataclass(frozen=True, eq=False)
class Box:
    """A space, with the members that libraries made for gymnax read."""

    low: Array
    high: Array
    shape: tuple[int, ...]
    dtype: type = np.float32

    def sample(self, key: Tensor) -> Tensor:
        middle, reach = self.low / 2 + self.high / 2, self.high / 2 - self.low / 2
        drawn = middle + reach * jax.random.uniform(key, self.shape, np.float32, -1, 1)
        return drawn if self.dtype is np.float32 else drawn.round().astype(self.dtype)

    def contains(self, x: Tensor) -> Tensor:
        return jnp.all((x >= self.low) & (x <= self.high))


def _box(space: Any) -> Box:
    flat = cast(spaces.Box, spaces.flatten_space(space))
    low, high = (bound.reshape(space.shape) for bound in (flat.low, flat.high))
    return Box(low, high, space.shape, space.dtype.type)


class EnvState(NamedTuple):
    """One episode: its system's `variables` by name, its RK4 `steps`, and for how many the goal has `held`.

    What differs between a family's problems is among the variables too, as in "problem.K" and "problem.coupling".
    """

    variables: dict[str, Tensor]
    steps: Tensor
    held: Tensor


class _Static(NamedTuple):
    problem: Problem
    max_steps_in_episode: int
    in_start: frozenset[str]


@jax.tree_util.register_pytree_node_class
class EnvParams:
    """The numbers that JAX may trace, as attributes: `K`, `P`, `noise`, and each float field of the system.

    A field that shares one of the first three names is `params.system.K`, and is set by `replace(system=...)`.
    """

    def __init__(self, static: _Static, values: Mapping[str, Tensor]) -> None:
        self._static, self._values = static, dict(values)

    def tree_flatten(self) -> tuple[Iterable[Tensor], tuple[_Static, tuple[str, ...]]]:
        return tuple(self._values.values()), (self._static, tuple(self._values))

    @classmethod
    def tree_unflatten(cls, fixed: tuple[_Static, tuple[str, ...]], leaves: Iterable[Tensor]) -> "EnvParams":
        return cls(fixed[0], dict(zip(fixed[1], leaves, strict=True)))

    @property
    def max_steps_in_episode(self) -> int:
        """Calls of `step` up to `t_max`."""
        return self._static.max_steps_in_episode

    @property
    def system(self) -> System | None:
        return traced.stand_in(self._static.problem, self._values).system

    def _full_name(self, name: str) -> str | None:
        return next((one for one in (name, traced.OWN + name) if one in vars(self).get("_values", ())), None)

    def __getattr__(self, name: str) -> Tensor:
        if (full := self._full_name(name)) is None:
            raise AttributeError(name)
        return self._values[full]

    def __repr__(self) -> str:
        return f"EnvParams({', '.join(f'{name}={value}' for name, value in self._values.items())})"

    def replace(self, **changes: Tensor) -> "EnvParams":
        """A copy with other numbers. Plain numbers are checked as `Problem` checks them; traced ones cannot be."""
        problem, values = self._static.problem, {}
        if "system" in changes:
            values = self._fields_of(changes.pop("system"))
        if "max_steps_in_episode" in changes:
            raise ValueError("max_steps_in_episode follows from t_max and control_dt; give t_max to make")
        for name, value in changes.items():
            if (full := self._full_name(name)) is None:
                names = ", ".join(one.removeprefix(traced.OWN) for one in self._values)
                raise ValueError(
                    f"only {names} can be replaced, not {name}; give that to make. A system's field must be a float, "
                    "which its methods use only in array arithmetic"
                )
            values[full] = value
        plain = {name: float(value) for name, value in values.items() if isinstance(value, numbers.Real)}
        own = {name.removeprefix(traced.OWN): value for name, value in plain.items() if name.startswith(traced.OWN)}
        changes = {name: plain[name] for name in plain.keys() & {"K", "P", "noise"}}
        changes |= {"system": replace(problem._system, **own)} if own else {}
        if changes:
            warn_before_training(replace(problem, **changes))
        for name in values.keys() & self._static.in_start:
            warnings.warn(
                f"the starts depend on {name}, and were drawn with the value that make was given",
                ProblemWarning,
                stacklevel=2,
            )
        return EnvParams(self._static, self._values | values | plain)

    def _fields_of(self, system: object) -> dict[str, Tensor]:
        own = self._static.problem.system
        if own is None or type(system) is not type(own):
            raise ValueError("replace takes a system of the class that make was given")
        given = {traced.OWN + one.name: getattr(system, one.name) for one in fields(own) if one.init}
        for name in given.keys() - self._values.keys():
            if not np.array_equal(given[name], getattr(own, name.removeprefix(traced.OWN))):
                raise ValueError(f"{name} cannot be traced, so give its value to make")
        return {name: value for name, value in given.items() if name in self._values}


def _drawn_of(variables: Variables) -> dict[str, Tensor]:
    return {name: value for name, value in variables.items() if name.startswith(drawn.PREFIX)}


def _with_drawn(values: Mapping[str, Tensor], variables: Variables) -> dict[str, Tensor]:
    own = (name for name in _drawn_of(variables) if not name.startswith(_SHOWN))
    return {**values, **{name.removeprefix(drawn.PREFIX): variables[name] for name in own}}


class Env:
    """One environment, to be used under `jax.jit`, `vmap`, `scan` and `grad`. `make` returns it.

    Its actions, observations and rewards are those of `KuramotoSync-v0`. It computes in JAX's default precision.
    With a `signal_noise` it shows only the latest sample of the signal, then the last action.
    With `max_edges` it shows the dict of `GraphObservation`. That holds K, P and the noise, so they cannot be replaced.
    """

    def __init__(
        self,
        problem: Problem | Family,
        control_dt: float = 0.05,
        starts: int | None = None,
        signal_noise: float | None = None,
        max_edges: int | None = None,
    ) -> None:
        if signal_noise is not None and max_edges is not None:
            raise ValueError("an environment that shows only a signal cannot show the graph, so it takes no max_edges")
        self._view = None if max_edges is None else GraphView(whole("max_edges", max_edges, 0, MAX_EDGES), ())
        self.problem, problem = problem, problem._sample
        self._sample, self.control_dt, self._hold = problem, control_dt, problem.steps_in(control_dt)
        engine, findings = choose_engine(problem, "jax"), examined(problem)
        warn_before_training(problem)
        self._burning = Numba() if findings.runs_on_numpy else cast(Jax, engine)
        # Each of a family's starts may bring its own coupling and inputs.
        size = findings.numbers + isinstance(self.problem, Family) * problem.N * (problem.N + problem.actuation.size)
        size += sum(value.size for value in self._shown(problem).values())
        if starts is None:
            starts = min(_POOL_STARTS, max(2, _POOL_NUMBERS // size))
        whole("starts * the numbers in an episode's variables", whole("starts", starts, 1) * size, 1, MAX_NUMBERS)
        self._wraps, self._measures = findings.is_periodic, findings.measures
        self._example = {name: value[0] for name, value in (findings.sample | findings.histories).items()}
        self._sensor = None if signal_noise is None else Sensor(1, noise=signal_noise)
        self._varied: set[str] = set()
        self._pool = self._filled_pool(range(_FIRST_SEED, _FIRST_SEED + starts))
        self._on_device: dict[object, Variables] = {}
        inputs = problem.actuation.size
        shown = self._sensor.space(problem, inputs) if self._sensor else phase_space(self.problem)
        self._observation_space = self._view.space(problem)[0] if self._view else shown
        fixed = self._varied | (set() if "theta" in self._example or problem.noise else {"noise"})  # it has no target
        fixed |= {"K", "P", "noise"} if self._view else set()
        values = {name: value for name, value in traced.numbers_of(problem).items() if name not in fixed}
        if not self._can_trace(values, self._varied):
            self._trace({})  # raises what is wrong whatever the numbers
            values = {name: value for name, value in values.items() if self._can_trace({name: value}, self._varied)}
        in_start = frozenset(name for name in values if moves_the_start(problem, name))
        self.default_params = EnvParams(_Static(problem, -(-problem.max_steps // self._hold), in_start), values)

    def _shown(self, problem: Problem) -> dict[str, Array]:
        return {_SHOWN + key: value for key, value in self._view.fixed(problem).items()} if self._view else {}

    def _variables(self, problem: Problem, starts: Drawn) -> dict[str, Array]:
        given = variables_of(problem, starts)
        own = {name: value[None] for name, value in drawn.arrays_of(problem, self._varied).items()}
        own |= {name: np.repeat(value[None], len(starts.theta), 0) for name, value in self._shown(problem).items()}
        shapes = {(name, x.shape[1:]) for name, x in given.items()}
        if odd := shapes ^ {(name, x.shape) for name, x in self._example.items()}:
            raise drawn.declined(f'the shape of "{min(odd)[0]}"')
        if problem.burn_in:
            episodes = PortableEpisodes(problem, len(starts.theta), self._burning)
            given = episodes._burned_in(widened(given, self._example), starts)
        return widened(given, self._example) | own

    def _filled_pool(self, seeds: range) -> dict[str, Array]:
        groups = [(self.problem._of_seed(seeds[rows][0]), seeds[rows]) for rows in self.problem._groups(len(seeds))]
        self._varied = set().union(*(drawn.differences(problem, self._sample) for problem, _ in groups))
        if self._varied and not self._can_trace({}, self._varied):
            self._trace({})  # raises what is wrong whatever differs
            names = [name for name in sorted(self._varied) if not self._can_trace({}, {name})] or sorted(self._varied)
            raise drawn.declined(
                f"{' and '.join(names)}, which {type(self._sample._system).__name__} needs as constants"
            )
        parts = [self._variables(problem, starts_of(problem, own)) for problem, own in groups]
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def _trace(self, values: Mapping[str, float], varied: Collection[str] = ()) -> None:
        def step(values: Mapping[str, Tensor], variables: Variables) -> Any:
            equations = self._equations(values := _with_drawn(values, variables))
            carry = self._advanced(
                values, self._fresh(equations, variables), jnp.zeros(self.action_space().shape), None
            )
            return self._observed(equations, carry, variables, jax.random.key(0))

        jax.eval_shape(step, values, self._example | drawn.arrays_of(self._sample, varied) | self._shown(self._sample))

    def _can_trace(self, values: Mapping[str, float], varied: Collection[str] = ()) -> bool:
        """A number that a system gives to `math` or to `if` must stay a constant."""
        try:
            self._trace(values, varied)
        except Exception:
            return False
        return True

    def action_space(self, params: EnvParams | None = None) -> Box:
        low, high = self._sample.actuation._box
        return Box(low, high, low.shape)

    def observation_space(self, params: EnvParams | None = None) -> Any:
        """A `Box`, or for a graph a dict of them."""
        space = self._observation_space
        return {key: _box(part) for key, part in space.items()} if isinstance(space, spaces.Dict) else _box(space)

    def _equations(self, values: Mapping[str, Tensor]) -> Equations:
        return Equations(traced.stand_in(self._sample, values), Jax())

    def _checked(self, params: EnvParams | None) -> Mapping[str, Tensor]:
        params = self.default_params if params is None else params
        if params._static != self.default_params._static:
            raise ValueError("these params belong to another problem; use those that make returned with this env")
        if shaped := [name for name, value in params._values.items() if jnp.ndim(value)]:
            raise ValueError(f"{shaped[0]} must be one number; for several, put params.replace inside jax.vmap")
        return params._values

    def _starts(self) -> Variables:
        if (precision := jnp.result_type(float)) not in self._on_device:
            with jax.ensure_compile_time_eval():
                self._on_device[precision] = {name: jnp.asarray(value) for name, value in self._pool.items()}
        return self._on_device[precision]

    def _carry(self, state: EnvState) -> Carry:
        """A batch of one, as the engine takes it."""
        given = {name: jnp.asarray(state.variables[name])[None] for name in self._example}
        variables, histories = parted(self._sample._system, given)
        zero = jnp.zeros(1, variables["omega"].dtype)
        count = jnp.asarray(state.steps, "int32")[None]
        sums = jnp.zeros((1, 1 + len(self._measures)), zero.dtype)  # of one call, so that float32 loses nothing
        return Carry(Instant(variables), count, zero + state.held, zero, zero, sums, jnp.arange(1), histories)

    @staticmethod
    def _state(carry: Carry, start: Variables) -> EnvState:
        variables = {name: value[0] for name, value in (carry.variables | carry.histories).items()}
        return EnvState(variables | _drawn_of(start), carry.steps[0], carry.held[0])

    def _fresh(self, equations: Equations, variables: Variables) -> Carry:
        before = self._carry(EnvState(dict(variables), 0, self._sample.objective.held_at_start - 1))
        return judged(equations, before)

    @staticmethod
    def _drawn(key: Tensor, pool: Variables) -> Variables:
        index = jax.random.randint(key, (), 0, len(pool["omega"]))
        return {name: value[index] for name, value in pool.items()}

    def _observed(
        self, equations: Equations, carry: Carry, start: Variables, key: Tensor, action: Tensor = 0.0
    ) -> Tensor:
        if self._view:
            fixed = {name.removeprefix(_SHOWN): value for name, value in start.items() if name.startswith(_SHOWN)}
            return of_one(fixed, equations, carry.variables, carry.held)
        if self._sensor is None:
            return equations.observe(carry.variables, carry.held)[0].astype("float32")
        error = self._sensor.noise * jax.random.normal(jax.random.fold_in(key, 2))
        sample, last = equations.for_each_node("signal", carry.variables).mean() + error, jnp.clip(action, -1, 1)
        return jnp.append(sample, jnp.broadcast_to(last, self.action_space().shape)).astype("float32")

    @partial(jax.jit, static_argnums=0)
    def _begin(self, key: Tensor, variables: Variables, values: Mapping[str, Tensor]) -> tuple[Tensor, EnvState]:
        carry = self._fresh(equations := self._equations(_with_drawn(values, variables)), variables)
        return self._observed(equations, carry, variables, key), self._state(carry, variables)

    def reset(self, key: Tensor, params: EnvParams | None = None) -> tuple[Tensor, EnvState]:
        """The observation and the state of a start, which `key` picks from the pool."""
        return self._begin(key, self._drawn(key, self._starts()), self._checked(params))

    def reset_to(self, seed: int, params: EnvParams | None = None, theta: Any = None) -> tuple[Tensor, EnvState]:
        """The start that Gymnasium's `reset(seed=seed, options={"theta": theta})` gives. Neither can be traced."""
        seed = whole("seed", seed, 0)
        problem = self.problem._of_seed(seed)
        if unseen := drawn.differences(problem, self._sample) - self._varied:
            raise UnsupportedProblem(f"seed {seed} has another {min(unseen)} than all in the pool; give more starts")
        if theta is not None:
            theta = finite("theta", problem.in_node_order("theta", theta), (self._sample.N,))[None]
        starts = starts_of(problem, [seed], theta)
        variables = {name: value[0] for name, value in self._variables(problem, starts).items()}
        return self._begin(jax.random.key(seed % 2**31), variables, self._checked(params))

    def step(
        self, key: Tensor, state: EnvState, action: Tensor, params: EnvParams | None = None
    ) -> tuple[Tensor, EnvState, Tensor, Tensor, dict[str, Tensor]]:
        """The observation, the state, the reward, `done` and the info. `key` gives the noise, and any new start.

        When `done`, the observation and the state are already a new episode's. The info is always of the step that
        was taken: `r`, `margin`, `t`, `power`, `dwell_done`, `is_success`, `truncated`, `diverged`, and `final_obs`,
        the observation before any restart; and for each of a system's measures `step_NAME`, its mean over the step.
        An episode that diverges, or whose cost is negative, is done, with the reward NaN.
        """
        values, action = self._checked(params), jnp.atleast_1d(jnp.asarray(action))  # rejax squeezes a lone input
        if action.shape != (shape := self.action_space().shape):
            raise ValueError(f"action must have shape {shape}, got {action.shape}; for a batch, use jax.vmap")
        noise = values.get("noise", self._sample.noise)
        is_noisy = "noise" in self._varied or not isinstance(noise, float) or noise > 0
        return self._step(key, state, action, values, self._starts(), is_noisy)

    def _advanced(self, values: Mapping[str, Tensor], carry: Carry, action: Tensor, normals: Tensor | None) -> Carry:
        dtype = carry.variables["omega"].dtype
        v = steps.budget(self._equations(values).problem.actuation, action[None].astype(dtype))

        def step(carry: Carry, normals: Tensor | None) -> tuple[Carry, None]:
            equations = self._equations(values)  # its own, since what a problem or a system caches must stay in here
            after = stepped(equations, carry, lambda *_: v, normals)
            if self._wraps and dtype == "float32":  # phases that keep growing would lose their precision
                after = after._replace(
                    variables=Instant({**after.variables, "theta": after.variables["theta"] % math.tau})
                )
            return kept(is_running(self._sample, carry), judged(equations, after), carry), None

        return jax.lax.scan(with_fast_sines(step), carry, normals, self._hold)[0]

    @partial(jax.jit, static_argnums=(0, 6))
    def _step(
        self,
        key: Tensor,
        state: EnvState,
        action: Tensor,
        values: Mapping[str, Tensor],
        pool: Variables,
        is_noisy: bool,
    ) -> tuple[Tensor, EnvState, Tensor, Tensor, dict[str, Tensor]]:
        given, values = values, _with_drawn(values, state.variables)
        problem, equations, before = self._sample, self._equations(values), self._carry(state)
        dtype, (noise_key, start_key) = before.variables["omega"].dtype, jax.random.split(key)
        size = sum(share.size for share in equations.diffusion(before.variables).values()) if is_noisy else 0
        normals = jax.random.normal(noise_key, (self._hold, 1, size), dtype) if size else None
        before = before._replace(margin=equations.margin(before.variables))
        after = self._advanced(values, before, action, normals)
        sound = [jnp.all(abs(x * 1.0) <= DIVERGED.get(name, DIVERGED[None])) for name, x in after.variables.items()]
        diverged = ~(jnp.all(jnp.array(sound)) & jnp.isfinite(after.margin[0]) & jnp.isfinite(after.sums).all())
        done = ~is_running(problem, after)[0] | diverged
        is_met = problem.objective.is_done(after.held[0])
        reward = jnp.where(diverged, jnp.nan, 0 - after.sums[0, 0] * problem.dt)
        means = after.sums[0, 1:] / jnp.maximum(after.steps - before.steps, 1)[0]
        info = {
            **{f"step_{name}": mean for name, mean in zip(self._measures, means, strict=True)},
            "r": MeanField(equations.for_each_node("phases", after.variables)).r[0, 0],
            "margin": after.margin[0],
            "t": after.steps[0].astype(dtype) * problem.dt,
            "power": after.power[0],
            "dwell_done": problem.objective.share_done(after.held[0]),
            "is_success": (done if problem.goal == "none" else is_met) & ~diverged,
            "truncated": done & ~is_met & ~diverged,
            "diverged": diverged,
            "final_obs": self._observed(equations, after, state.variables, noise_key, action),
        }
        start = self._drawn(start_key, pool)
        fresh = self._fresh(self._equations(_with_drawn(given, start)), start)
        pairs = (fresh, _drawn_of(start)), (after, _drawn_of(state.variables))
        following, posed = jax.tree.map(partial(jnp.where, done), *pairs)
        shown = self._observed(self._equations(_with_drawn(given, posed)), following, posed, start_key)
        observation = jnp.where(done, shown, info["final_obs"]) if self._sensor else shown
        return observation, self._state(following, posed), reward, done, info


def make(
    control_dt: float | None = None, starts: int | None = None, *, max_edges: int | None = None, **problem: Any
) -> tuple[Env, EnvParams]:
    """An environment and its parameters.

    Args:
        control_dt: the time for which an action is held; a multiple of `dt`. By default 0.05, or the track's.
        starts: the size of the pool that episodes start from. A system's `start` is NumPy, so the pool is drawn now,
            from seeds outside every block. By default it has 4,096 starts, or fewer where they are large.
        max_edges: show the graph, as `GraphObservation` does with this argument.
        problem: as for `gym.make`: any fields of `Problem`, a `track`, a whole `problem`, or a `task` of the
            challenge. For a `Family`, each start in the pool has its own problem.
    """
    task, problem = split_task(problem | {"control_dt": control_dt})
    control_dt, signal_noise = interface_of(problem.pop("control_dt"), problem.get("track"))
    max_edges = task.max_edges if task and max_edges is None else max_edges
    env = Env(problem_from(problem), control_dt, starts, signal_noise, max_edges)
    return env, env.default_params
