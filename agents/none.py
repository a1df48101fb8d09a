"""No control."""

from sync_gym.laws import CompiledAgent, Control
from sync_gym.problem import Problem


class NoControl(CompiledAgent):
    """u = 0: the coupling alone."""

    def control(self, problem: Problem) -> Control:
        return Control()
