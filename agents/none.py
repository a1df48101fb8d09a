"""No control."""

from sync_gym.agent import CompiledAgent
from sync_gym.core.law import Control
from sync_gym.problem import Problem


class NoControl(CompiledAgent):
    """u = 0: the coupling alone."""

    def control(self, problem: Problem) -> Control:
        return Control()
