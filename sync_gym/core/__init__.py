"""The one compiled integrator behind the environments and `evaluate`.

`sync_gym.functional` states the same task plainly. Read the core in this order:

    layout                          where the numbers live
    physics, actuation, goal        the three parts of the task
    rk4                             one step
    rollout, staged                 many steps: under a compiled control, and under a Python agent
    model, status, episodes         the Python face of all that

The rest serves those: `law`, `ascent` and `harmonics` make controls, `slots` copies episodes in and out, `sensing`
measures a signal, `fused` is greedy's own step, and `streamed` is the step for a very large N.
"""

from pathlib import Path

from sync_gym._lanes.caching import offer_helpers

offer_helpers(Path(__file__).parent)
