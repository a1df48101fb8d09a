"""The optimal feedback of dynamic programming, rolled out on the true dynamics."""

from functools import lru_cache

from dp_oracle import ValueField, cached_solve
from dp_oracle.feedback import descend_table
from dp_oracle.field import defining_parameters
from sync_gym._support.files import PathLike
from sync_gym.agents.greedy import Greedy
from sync_gym.laws import CompiledAgent, Control
from sync_gym.problem import Problem, UnsupportedProblem


@lru_cache(maxsize=2)
def _field(problem: Problem, M: int | None) -> ValueField:
    return cached_solve(problem, M, backend="numba")


class DPRollout(CompiledAgent):
    """u ~ -grad T*, for N up to 5. It solves on first use at resolution `M`, unless given a `field` or its file."""

    def __init__(
        self,
        M: int | None = None,
        field: ValueField | PathLike | None = None,
        control_dt: float | None = None,
    ) -> None:
        self.M, self.control_dt = M, control_dt
        self.field = field if field is None or isinstance(field, ValueField) else ValueField.load(field)
        if self.field and self.field.kind != "optimal":
            raise ValueError("dp needs a field of the minimum time, not of greedy's time")

    def control(self, problem: Problem) -> Control:
        problem.require_identical("dynamic programming")
        if self.field and defining_parameters(self.field.problem) != defining_parameters(problem):
            raise UnsupportedProblem(f"the field was solved for {defining_parameters(self.field.problem)}")
        if problem.N == 2 or (problem.P == 0 and problem.N <= 5):
            return Greedy().control(problem)  # exactly optimal for a pair, and as good as anything without power
        return Control(descend_table, (self.field or _field(problem, self.M)).table)
