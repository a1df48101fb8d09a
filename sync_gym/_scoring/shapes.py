"""Noticing an agent that JAX compiles. It would compile again for each number of rows, so it is shown them all."""

import sys
import threading
from dataclasses import dataclass
from functools import cache

from sync_gym._engines import Engine

_counts = threading.local()


def _count(event: str, duration: float, **details: object) -> None:
    if event.startswith("/jax/core/compile/"):
        _counts.traces = getattr(_counts, "traces", 0) + 1


@cache
def _listen() -> None:
    sys.modules["jax"].monitoring.register_event_duration_secs_listener(_count)


@dataclass
class Shapes:
    """Shared by the batches of one evaluation."""

    are_fixed: bool = False

    @classmethod
    def on(cls, engine: Engine) -> "Shapes":
        return cls(engine is not None and engine.keeps_shapes)

    @staticmethod
    def traces() -> int:
        """A count that rises as JAX compiles in this thread. An agent's answer cannot tell: it may be in NumPy."""
        if not hasattr(sys.modules.get("jax"), "monitoring"):
            return 0
        _listen()
        return getattr(_counts, "traces", 0)
