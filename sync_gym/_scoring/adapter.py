"""The one interface of the agents that wrap a policy: `EnvAgent`, `PolicyAgent`, `SB3Agent` and `LocalAgent`."""

import warnings
from collections.abc import Callable

from sync_gym._engines import AnyEpisodes, Engine
from sync_gym._scoring.rehearsal import PlainLoop
from sync_gym._scoring.stacks import Interface
from sync_gym._scoring.tapes import Decider
from sync_gym._support.checks import Array
from sync_gym.problem import Problem

NewLoop = Callable[[bool], PlainLoop]
"""Makes loops that each begin with the policy as it is now. Its argument is `PlainLoop`'s `fresh`."""


class InterfaceWarning(UserWarning):
    """A part of a policy's interface could not be read, and was assumed."""


class Adapter:
    """All that scoring asks of one. The answers here are those for any other agent, whose `act` is simply called."""

    _keeps_its_rate = False
    """Its `control_dt` is its environment's, so it cannot be asked at another."""
    _uses_original = False
    """The fast path runs on the user's own object."""

    def __init__(self) -> None:
        self.assumptions: list[str] = []

    def _assume(self, text: str) -> None:
        if text not in self.assumptions:
            self.assumptions.append(text)
            warnings.warn(text, InterfaceWarning, stacklevel=3)

    def _for_the_board(self) -> tuple[str, str]:
        """Its interface, and what it sees, in words. Either may be empty."""
        return "", ""

    def _connection(self) -> Interface | None:
        """What its policy sees and what the actions mean, if it has an environment."""
        return None

    def _fast(self, episodes: AnyEpisodes, seeds: Array, on_copy: bool = False) -> Decider | None:
        """What decides for this batch in the place of `act`."""
        return None

    def _plain_loops(self, problem: Problem, engine: Engine) -> NewLoop | None:
        """What `_fast` must agree with, if there is anything to compare it with."""
        return None

    def _unchecked(self, episodes: AnyEpisodes, seeds: Array) -> Decider | None:
        """What decides for this batch where nothing will check it."""
        new_loop = self._plain_loops(episodes.problem, episodes.engine)
        return new_loop(True).play(episodes, seeds) if new_loop else self._fast(episodes, seeds)


def adapter_of(agent: object) -> Adapter:
    return agent if isinstance(agent, Adapter) else Adapter()
