"""Print the convergence table of docs/optimum.md."""

import time

import numpy as np

from dp_oracle import greedy_penalty, level_set_spread, solve
from sync_gym import Problem, evaluate
from sync_gym.agents import make_agent
from sync_gym.benchmarks.board.reports import markdown_table

solve(Problem(N=3), 16, backend="numba")  # so that no row includes compilation
rows = [["N", "M", "solve, s", "grid mean", "spread", "worst penalty", "rollout mean", "median", "p90", "p99"]]
for N, resolutions in {3: (64, 128, 256, 512, 1024), 4: (48, 96, 160, 256), 5: (32, 48, 64)}.items():
    for M in resolutions:
        began = time.perf_counter()
        field = solve(Problem(N=N), M, backend="numba")
        seconds = time.perf_counter() - began
        worst = greedy_penalty(field, solve(Problem(N=N), M, greedy=True, backend="numba")).worst
        result = evaluate(make_agent("dp", field=field), Problem(N=N))
        assert result.reached.all()
        figures = [f"{field.values.mean():.4f}", f"{level_set_spread(field):.3f}", f"{worst:.3f}", f"{result.mean:.4f}"]
        quantiles = (f"{value:.3f}" for value in np.percentile(result.times, [50, 90, 99]))
        rows.append([str(N), str(M), f"{seconds:.1f}", *figures, *quantiles])
print(markdown_table(rows, 0))
