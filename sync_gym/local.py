"""Scoring a policy of the PettingZoo environment, in which each input has an agent of its own."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np

from sync_gym._scoring.adapter import Adapter
from sync_gym._scoring.rehearsal import reset_of, restarted
from sync_gym._support.checks import Array, floats
from sync_gym.envs._copies import Blueprint, snapshot
from sync_gym.envs._neighbourhoods import OWN, Neighbourhoods, agent_names, places_for, shares
from sync_gym.family import Family
from sync_gym.problem import Problem, UnsupportedProblem
from sync_gym.state import State
from sync_gym.systems._traits import PORTABLE

if TYPE_CHECKING:
    from pettingzoo import ParallelEnv

_Policy = Callable[[Array], Any]
_BATCH_NUMBERS = 2**17  # of agents times neighbours
_CHECKED_ROWS, _ROUNDING = 16, 1e-3
_USUAL_DT = 0.05


class LocalAgent(Adapter):
    """An agent made of a policy for `parallel_env`. The board shows that it sees only neighbours.

    Args:
        policy: one function for all agents, or a dict of them under the agents' names. It maps observations
            (rows, size) to an action for each row. It must answer each row by itself, which is checked.
        control_dt: as in the environment, or that environment itself. Without either, 0.05 is assumed with a warning.
        max_neighbours: as in the environment.
        batched: with False, it maps one observation to one action, and may have a memory. Each agent then gets its
            own copy for each episode, whose `reset()` is called if it has one. This is much slower.
        env: the `parallel_env` that the policy was trained in. It sets `control_dt` and `max_neighbours`.
    """

    saturate = False
    _features: tuple[str, ...] | None = None

    def __init__(
        self,
        policy: _Policy | Mapping[str, _Policy],
        control_dt: "float | ParallelEnv | None" = None,
        max_neighbours: int | None = None,
        batched: bool = True,
        *,
        env: "ParallelEnv | None" = None,
    ) -> None:
        super().__init__()
        for one in policy.values() if isinstance(policy, Mapping) else [policy]:
            if not callable(one):
                raise TypeError(f"policy must be a function of the observations, got {type(one).__name__}")
            if batched and reset_of(one):
                raise ValueError("a policy with reset() has a memory, so each agent needs a copy: pass batched=False")
        if hasattr(control_dt, "unwrapped"):
            env, control_dt = control_dt, None
        self.policy, self.control_dt, self.max_neighbours, self.batched = policy, control_dt, max_neighbours, batched
        if env is not None:
            for text in self._read(env):
                self._assume(text)
        elif control_dt is None:
            self.control_dt = _USUAL_DT
            self._assume(f"control_dt = {_USUAL_DT} was assumed; give LocalAgent its env, or a control_dt")
        self._views: Neighbourhoods | None = None
        self.episodes_per_batch: int | None = None if batched else 1

    def _read(self, env: "ParallelEnv") -> Iterator[str]:
        """Take the settings that were not given, and yield what the user must know."""
        base = getattr(env, "unwrapped", None)
        if not hasattr(base, "own_features"):
            raise TypeError(f"env must come from parallel_env, got {env!r:.60}; for gym.make's, use PolicyAgent")
        self._features = base.own_features  # type: ignore[union-attr]
        for name in ("control_dt", "max_neighbours"):
            if (given := getattr(self, name)) is None:
                setattr(self, name, getattr(base, name))
            elif given != getattr(base, name):
                yield f"{name} = {given} was used, but the environment has {getattr(base, name)}"
        while env is not base and getattr(type(env), "_only_adds_info", False):
            env = env.env
        if env is not base:
            yield f"{type(env).__name__} was NOT run: LocalAgent leaves wrappers to the policy"

    @contextmanager
    def _posed_as(self, posed: Problem | Family) -> Iterator[None]:
        given, self._views = self.max_neighbours, None
        self.max_neighbours = places_for(posed, given)
        try:
            yield
        finally:
            self.max_neighbours, self._views = given, None

    def _for_the_board(self) -> tuple[str, str]:
        """A subclass with one of these methods of its own could read the state for itself."""
        methods = "act", "reset", "_actions"
        own = (getattr(getattr(self, name), "__func__", None) is getattr(LocalAgent, name) for name in methods)
        return "", "neighbours" * all(own)

    def prepare(self, problem: Problem) -> None:
        problem.require_only("a local policy", PORTABLE)
        if isinstance(self.policy, Mapping) and self.policy.keys() != set(names := agent_names(problem)):
            raise UnsupportedProblem(f"the policies must be named {names[0]} to {names[-1]}, one for each input")
        if self._views is None or self._views.problem is not problem:
            self._views = Neighbourhoods(problem, self.max_neighbours)

    def _policies(self, problem: Problem) -> list[_Policy]:
        return (
            [self.policy[name] for name in agent_names(problem)] if isinstance(self.policy, Mapping) else [self.policy]
        )

    def reset(self, state: State) -> None:
        # With a memory, one object must never stand in for its copies.
        copier = snapshot if self.batched else Blueprint
        self._decisions, self._originals = 0, [copier(one).forked() for one in self._policies(state.problem)]
        if not self.batched:
            each = self._originals * (state.problem.actuation.size // len(self._originals))
            self._copies = {at: [restarted(one.copy()) for one in each] for at in state.episode.tolist()}

    def act(self, state: State) -> Array:
        if self._views is None or self._views.problem is not state.problem:
            self.prepare(state.problem)
        if not hasattr(self, "_originals"):
            self.reset(state)
        assert self._views is not None
        self._decisions += 1
        size = max(1, _BATCH_NUMBERS // (state.problem.actuation.size * (1 + self._views.slots)))
        parts = (state.take(slice(at, at + size)) for at in range(0, len(state.episode), size))
        actions = [self._actions(part, self._seen(self._views, part), at == 0) for at, part in enumerate(parts)]
        return state.problem.actuation.scale * shares(np.concatenate(actions), state.problem)

    def _seen(self, views: Neighbourhoods, state: State) -> Array:
        seen, further = views(state._episodes())
        if self._features not in (None, shown := OWN + further):
            raise ValueError(f"its environment's nodes show {self._features}, but this problem's show {shown}")
        return seen

    def _actions(self, state: State, seen: Array, is_first: bool) -> Array:
        if not self.batched:
            teams = zip((self._copies[at] for at in state.episode.tolist()), seen, strict=True)
            return np.array([[_answer(*pair, 1)[0] for pair in zip(*team, strict=True)] for team in teams])
        policies, columns = self._policies(state.problem), []
        for policy, original, own in zip(policies, self._originals, np.split(seen, len(policies), axis=1), strict=True):
            rows = own.reshape(-1, own.shape[2])
            answers = _answer(policy, rows.copy(), len(rows))
            if is_first and self._decisions.bit_count() == 1:
                _require_alone(original.copy(), rows, answers)
            columns.append(answers.reshape(len(seen), -1))
        return np.hstack(columns)


def _answer(policy: _Policy, observations: Array, count: int) -> Array:
    answers = floats("the policy's actions", policy(observations))
    if answers.size != count or not np.isfinite(answers).all():
        raise ValueError(f"the policy must give {count} finite actions, one for each agent asked; got {answers!r:.60}")
    return answers.reshape(count)


def _require_alone(fresh: _Policy, rows: Array, answers: Array) -> None:
    """A policy that compares the rows of a batch would see past the neighbours."""
    picked = np.unique(np.linspace(0, len(rows) - 1, _CHECKED_ROWS).astype(int))
    alone = np.concatenate([_answer(fresh, rows[at : at + 1].copy(), 1) for at in picked])
    # A steep law may tip on one row by rounding alone.
    if (np.abs(alone.clip(-1, 1) - answers[picked].clip(-1, 1)) > _ROUNDING).sum() > len(picked) // _CHECKED_ROWS:
        raise ValueError(
            "the policy answers an observation alone otherwise than among others. It may mix the rows of a batch, "
            "remember between calls or draw random numbers; pass batched=False to give each agent its own copy"
        )
