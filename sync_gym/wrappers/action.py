"""Wrappers that change what an action means. None can exceed the budget: the core enforces it."""

from typing import Any

from gymnasium.spaces import Box
from gymnasium.vector import VectorActionWrapper, VectorEnv
from gymnasium.vector.utils import batch_space

from sync_gym.envs.actions import ActionKind, HarmonicSeries, Residual, Saturated
from sync_gym.wrappers.base import EitherWrapper, VectorForm, simulation_of, with_vector_form


def _space(env: Any, kind: ActionKind) -> Box:
    inner = env
    while inner is not env.unwrapped:
        if "action_kind" in vars(inner):
            raise TypeError("the environment already has one of sync-gym's action wrappers; they do not stack")
        is_the_tracks = inner.env is env.unwrapped and "signal_noise" in simulation_of(env).made_as
        if "sensor" in vars(inner) and not is_the_tracks:
            raise TypeError("SignalObservation shows the last action, so it goes outside the action wrappers")
        inner = inner.env
    return simulation_of(env).space_of(kind)


class VectorAction(VectorForm, VectorActionWrapper):
    def __init__(self, env: VectorEnv, kind: ActionKind) -> None:
        super().__init__(env)
        self.action_kind, self.simulation = kind, simulation_of(env)
        self.single_action_space = _space(env, kind)
        self.action_space = batch_space(self.single_action_space, env.num_envs)

    def actions(self, actions: Any) -> Any:
        return self.simulation.control(self.action_kind, actions, self.action_space.shape)


class VectorSaturatedAction(VectorAction):
    def __init__(self, env: VectorEnv) -> None:
        super().__init__(env, Saturated())


class VectorHarmonicAction(VectorAction):
    def __init__(self, env: VectorEnv, order: int = 3, scale: float = 1.0) -> None:
        super().__init__(env, HarmonicSeries(order, scale))


class VectorResidualAction(VectorAction):
    def __init__(self, env: VectorEnv, agent: Any, scale: float = 1.0) -> None:
        super().__init__(env, Residual(agent, scale))


class _Action(EitherWrapper):
    kind: Any

    def __init__(self, env: Any, **arguments: Any) -> None:
        super().__init__(env, **arguments)
        self.action_kind = self.kind(**arguments)
        self.action_space = _space(env, self.action_kind)

    def step(self, action: Any) -> Any:
        return self.env.step(self.simulation.control(self.action_kind, action, self.action_space.shape))


@with_vector_form(VectorSaturatedAction)
class SaturatedAction(_Action):
    """The action is a direction: it is scaled to the full budget."""

    kind = Saturated


@with_vector_form(VectorHarmonicAction)
class HarmonicAction(_Action):
    """The action is (a_1 .. a_H, b_1 .. b_H), with H = `order`, in

        u_i ~ -sin(phi_i) + scale * sum_k a_k sin(k phi_i) + b_k cos(k phi_i).

    The coefficients are held while the law is evaluated at every RK stage, so a zero action is greedy.
    For the goal "desync" the whole direction is reversed. Few inputs do what they can along it.
    """

    kind = HarmonicSeries

    def __init__(self, env: Any, order: int = 3, scale: float = 1.0) -> None:
        super().__init__(env, order=order, scale=scale)


@with_vector_form(VectorResidualAction)
class ResidualAction(_Action):
    """u is `agent`'s control plus `scale * sqrt(P) * action`, shrunk into the power ball.

    `agent` is an agent or its name, as in "geometric(rho=0.7)".
    It is asked once a step, so a zero action is that agent held for `control_dt`.
    """

    kind = Residual

    def __init__(self, env: Any, agent: Any, scale: float = 1.0) -> None:
        super().__init__(env, agent=agent, scale=scale)


class _GivenAction(_Action):
    kind = staticmethod(lambda given: given)


def with_action_kind(env: Any, kind: ActionKind) -> Any:
    """`env`, with actions of any kind from `sync_gym.envs.actions`."""
    return _GivenAction(env, given=kind)
